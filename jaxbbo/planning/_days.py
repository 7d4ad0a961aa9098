"""A block of days on a device: run its programs, and judge what they return in float64."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbbo._xla import compiler_options
from jaxbbo.dispatch._model import from_models, search_layout, to_models
from jaxbbo.model._build import take
from jaxbbo.model._check import excess, feasible, power_limits, tolerances
from jaxbbo.model._physics import cost_rate, emission_rate, shortfall, step_objectives, wide
from jaxbbo.model._plant import Layout, Plant, Sources
from jaxbbo.model._settle import settle
from jaxbbo.planning._newton import Goal, Lanes, solve_lanes
from jaxbbo.planning._patterns import patterns_near
from jaxbbo.planning._risk import tail_mean
from jaxbbo.planning._stages import first_dispatch, supply_table

_BOTH_WAYS = 1e-4
_LOCKING_ROUNDS = 3


class Outcome(NamedTuple):
    """How n days went. Fields are (n,) unless stated, in the case's units."""

    power: np.ndarray  # (n, U, T)
    on: np.ndarray  # (n, G, T), 0.0 or 1.0
    cost: np.ndarray
    emission: np.ndarray
    feasible: np.ndarray
    missing: np.ndarray  # energy by which a failed day falls short of its balance
    surplus: np.ndarray  # and by which it exceeds it
    price: np.ndarray  # (n, T): of one more unit of power for a step, in the terms of the weights


class Aim(NamedTuple):
    """One weighting of cost and emission, scaled so that a unit of power for a step is worth about 1."""

    weights: np.ndarray  # (2,)
    mild: float  # a price of imbalance above that of any supply
    hard: float  # one that no gain on all the other days outweighs
    tail: float  # the share of the days, dearest first, whose cost counts


@functools.cache
def _compiled(function: Callable[..., Any], platform: str) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=0, compiler_options=compiler_options(platform))


def unit_rates(plants: Plant, layout: Layout) -> np.ndarray:
    """The cost and emission (2, G + S) of a unit of energy from each generator at full output, and source."""
    units, sources = take(plants.generators, 0), plants.sources
    full = wide(np.maximum(units.p_max, 1e-30))
    with np.errstate(all="ignore"):
        rates = np.stack([cost_rate(units, full, valves=False), emission_rate(units, full)]) / full
    prices = np.maximum(np.abs(sources.price), np.abs(sources.sell_price))
    linear = np.stack([prices, np.abs(sources.emission)]).mean(1).max(-1)
    return np.concatenate([np.where(units.p_max > 0, np.abs(rates[..., 0, 0]), 0), linear], axis=1)


def _snapped(values: np.ndarray, edges: tuple[Any, ...], size: Any) -> np.ndarray:
    """`values`, put on the edges that only the barrier and float32 inputs keep them from."""
    for edge in edges:
        values = np.where(np.abs(values - edge) < 1.2e-7 * np.abs(edge) + 2e-8 * size, edge, values)
    return values


class Days:
    """n days of one plant, in `lanes` lanes and in units of the power `base`."""

    def __init__(self, plants: Plant, layout: Layout, lanes: int, base: float, device: Any) -> None:
        self.plants, self.layout, self.lanes, self.base, self.device = plants, layout, lanes, base, device
        self.count = len(plants.load)
        self.units = take(plants.generators, 0)
        self._padding = np.minimum(np.arange(lanes), self.count - 1)
        self._free = np.flatnonzero(
            [True] * (layout.units - len(layout.fixed)) + [not f for f in layout.fixed]
        )
        # A model's unit of power is its peak load. A fixed source under a level load gives all days one unit.
        filler = (base - plants.load)[:, None]
        sources = Sources(*(np.concatenate([part, filler], axis=1) for part in plants.sources))
        level = plants._replace(load=np.full_like(plants.load, base), sources=sources)
        self._level = level, layout._replace(fixed=(*layout.fixed, True))
        models = take(to_models(*self._level), self._padding)
        self._limits = [base * limit[: self.count].astype(float) for limit in (models.low, models.high)]
        self.models = jax.device_put(models, device)
        units, sources = self.units, plants.sources
        # Whether the convex problem round a schedule only approximates the true one.
        self.curved = bool(
            layout.valves
            or layout.exp_terms
            or layout.efficiency_terms > 1
            or (units.cost[:, 2] < 0).any()
            or (units.emission[:, 2] < 0).any()
            or ((sources.low < 0) & ((sources.sell_price > sources.price) | (sources.emission < 0))).any()
        )

    def run(self, function: Callable[..., Any], *arguments: Any, wide_floats: bool = False) -> Any:
        """Call a jitted `function` of the layout, the models and `arguments`, whatever JAX's settings."""
        with (
            jax.enable_x64(wide_floats),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            program = _compiled(function, self.device.platform)
            return program(search_layout(self.layout), self.models, *arguments)

    def in_lanes(self, values: np.ndarray) -> np.ndarray:
        """(n, ...) as (..., lanes)."""
        return np.ascontiguousarray(np.moveaxis(values[self._padding], 0, -1))

    def whole(self, power: Any) -> np.ndarray:
        """The models' schedules (lanes, U, T) as the days' own (n, U, T)."""
        return from_models(*self._level, np.asarray(power, float)[: self.count, ..., None])[:, :-1, :, 0]

    def table(self, aim: Aim, patterns: np.ndarray) -> Any:
        """The generators' table for `aim`, in each of `patterns` (K, G)."""
        return self.run(supply_table, aim.weights, np.float32(aim.mild), patterns)

    def first_dispatch(self, aim: Aim, on: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Schedules (n, U, T) to start from, given `on` (G, T) and the batteries' total power (T,)."""
        table = self.table(
            aim, patterns_near(self.layout, self.units.p_max, [on], None, np.random.default_rng(0))
        )
        plan = on.astype(np.float32), flow / self.base
        power = self.run(first_dispatch, table, aim.weights, np.float32(aim.mild), *plan)
        return self.whole(np.moveaxis(np.asarray(power), -1, 0))

    def follow(self, aim: Aim, on: np.ndarray, flow: np.ndarray) -> Outcome:
        """Each day's best recourse to the plan `on` (G, T), `flow` (B, T)."""
        power = self.first_dispatch(aim, on, flow.sum(0))
        power[:, self.layout.battery_rows] = flow
        return self.improve(aim, power, on, "fixed", rounds=3)

    def improve(self, aim: Aim, power: np.ndarray, on: np.ndarray, batteries: str, rounds: int) -> Outcome:
        """The optimum near `power` (n, U, T) with the states `on` (n, G, T) or (G, T).

        The `batteries` stay "fixed", are "shared" by the days, or are "free" on each day. Curves that are
        not quadratic are approximated afresh for up to `rounds` times.
        """
        on = np.broadcast_to(on, (self.count, self.layout.generators, self.layout.steps)).astype(float)
        sides = np.sign(power[:, self.layout.battery_rows])
        first, locked = self._descend(aim, power, on, 0 * sides, batteries, rounds)
        if not locked:
            return first
        # The optimum wanted to waste energy. The start may do that better, by charging in other steps.
        second = self._descend(aim, power, on, sides, batteries, rounds)[0]
        if batteries == "free":
            return better_days(self, aim, first, second)
        return min(first, second, key=lambda outcome: self.standing(aim, outcome))

    def _descend(
        self, aim: Aim, power: np.ndarray, on: np.ndarray, locked: np.ndarray, batteries: str, rounds: int
    ) -> tuple[Outcome, bool]:
        """`improve` with batteries `locked` (n, B, T) to a side. Also tells whether it took more locks."""
        layout, rows = self.layout, self.layout.battery_rows
        linked = batteries == "shared" and layout.batteries > 0
        supplying = (np.arange(self.lanes) < self.count) | (not linked)
        storing = ~supplying | (batteries == "free")
        goal = Goal(aim.weights, np.float64(aim.hard), np.float64(aim.tail), np.bool_(linked))
        running = np.pad(on, ((0, 0), (0, len(self._free) - layout.generators), (0, 0)), constant_values=1)
        rounds, locks = rounds if self.curved else 1, 0
        while True:
            power = power.copy()
            inside = np.clip(power[:, self._free], *(limit * running for limit in self._limits))
            power[:, self._free] = np.where(self._is_battery, power[:, self._free], inside)
            start = power[:, self._free] / self.base, on, locked, self._objectives(power, on)[0]
            lanes = Lanes(supplying, storing, *map(self.in_lanes, start))
            solved = self.run(solve_lanes, lanes, goal, wide_floats=True)
            found, both_ways, price = (np.moveaxis(np.array(part), -1, 0) for part in solved)
            if linked:
                found[:, rows], both_ways[:] = found[-1, rows], both_ways[-1]
            before, power, both_ways = power, self.whole(found), both_ways[: self.count]
            power[:, rows] = before[:, rows] if batteries == "fixed" else self._tidy(power[:, rows])
            outcome = self._judge(power, on, price[: self.count] / self.base)
            rounds, power = rounds - 1, outcome.power
            if locks < _LOCKING_ROUNDS and self._wastes(outcome, both_ways):
                locks += 1
                wasting = (both_ways > 1e-2 * both_ways.max((1, 2), keepdims=True)) | (
                    locks == _LOCKING_ROUNDS
                )
                locked = np.where(wasting & (locked == 0), np.where(power[:, rows] > 0, 1.0, -1.0), locked)
            elif rounds <= 0 or np.abs(power - before).max() < 1e-4 * self.base:
                return outcome, locks > 0

    def standing(self, aim: Aim, outcome: Outcome) -> tuple[bool, float]:
        """Whether any day fails, and the value of all the days together. Less is better."""
        figures = tail_mean(outcome.cost, aim.tail), outcome.emission.mean()
        return not outcome.feasible.all(), float(aim.weights @ figures + self.faults(aim, outcome).mean())

    def values(self, aim: Aim, outcome: Outcome) -> np.ndarray:
        """What each day (n,) comes to under `aim`; a failed day is dearer than any other."""
        return aim.weights[0] * outcome.cost + aim.weights[1] * outcome.emission + self.faults(aim, outcome)

    def faults(self, aim: Aim, outcome: Outcome) -> np.ndarray:
        """The penalty (n,) of each failed day."""
        off = (outcome.missing + outcome.surplus) / (self.base * self.plants.step_hours)
        # A day that fails although it balances breaks a ramp or a state of charge, by an unknown amount.
        return aim.hard * np.where(outcome.feasible, 0, np.where(off > 1e-6, off, 1))

    @property
    def _is_battery(self) -> np.ndarray:
        return np.isin(self._free, np.arange(self.layout.units)[self.layout.battery_rows])[:, None]

    def _objectives(self, power: np.ndarray, on: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            steps = step_objectives(self.plants, self.layout, power[..., None], on[..., None])
        return [part.sum((1, 2)) for part in steps]

    def _tidy(self, flow: np.ndarray) -> np.ndarray:
        storage = take(self.plants.batteries, 0)
        limits = -storage.charge_max[:, None], storage.discharge_max[:, None]
        size = np.minimum(storage.capacity[:, None] / self.plants.step_hours[0], self.base)
        return _snapped(np.clip(flow, *limits), (0, *limits), size)

    def _wastes(self, outcome: Outcome, both_ways: np.ndarray) -> bool:
        """Whether the optimum leans on charging and discharging at once, which no battery can."""
        if both_ways.max(initial=0) > _BOTH_WAYS:
            return True
        if outcome.feasible.all() or not both_ways.any():
            return False
        soc = excess(self.plants, self.layout, outcome.power[..., None], outcome.on[..., None]).soc
        return bool((soc.max((1, 2, 3)) > tolerances(self.plants).soc).any())

    def _judge(self, power: np.ndarray, on: np.ndarray, price: np.ndarray) -> Outcome:
        plants, layout, rows = self.plants, self.layout, self.layout.battery_rows
        power, states = power[..., None].copy(), on[..., None]
        flow, power[:, rows] = power[:, rows].copy(), 0
        with np.errstate(all="ignore"):  # a diverged schedule fails the check
            # The batteries are part of the plan, so they take no share of the rounding.
            rest = plants._replace(load=plants.load - flow.sum(1)[..., 0])
            power = settle(
                rest, layout, _snapped(power, (0, *power_limits(plants, states)), self.base), states
            )
            power[:, rows] = flow
            valid = feasible(plants, layout, power, states)[:, 0]
            gap = shortfall(plants, layout, power)[..., 0]
        gap = np.where(np.abs(gap) > tolerances(plants).balance[:, None], gap, 0) * plants.step_hours[:, None]
        cost, emission = self._objectives(power[..., 0], on)
        missing, surplus = np.maximum(gap, 0).sum(1), np.maximum(-gap, 0).sum(1)
        return Outcome(power[..., 0], on, cost, emission, valid, missing, surplus, price)


def better_days(days: Days, aim: Aim, first: Outcome, second: Outcome) -> Outcome:
    """For each day the better of two outcomes: feasible if either is."""
    cheaper = days.values(aim, second) < days.values(aim, first)
    wins = np.where(first.feasible == second.feasible, cheaper, second.feasible)
    pairs = zip(first, second, strict=True)
    return Outcome(*(np.where(wins.reshape(-1, *[1] * (a.ndim - 1)), b, a) for a, b in pairs))
