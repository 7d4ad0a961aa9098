"""The windows of a rolling horizon, as plants that start from the state which the last window left."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxbbo._arrays import map_arrays, recur
from jaxbbo.model._battery import SOC_TOLERANCE, Batteries, state_of_charge
from jaxbbo.model._commitment import Commitment
from jaxbbo.model._demand_charge import DemandCharges
from jaxbbo.model._flexible_load import Needs
from jaxbbo.model._generator import Generators
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import Plant
from jaxbbo.simulation._batch import Batch, Timeline, viable_band
from jaxbbo.simulation._calendar import Calendar
from jaxbbo.simulation._daily import daily_sums

# How far a state may be moved to undo rounding. With the check's own leeway it stays within the tolerance.
_SOC_ROUNDING, _POWER_ROUNDING = 5e-7, 1e-7


class Window(NamedTuple):
    """It sees the steps from `first` up to `end`, and keeps those before `kept`."""

    first: int
    kept: int
    end: int


class State(NamedTuple):
    """Of n runs, before a step. Times are in steps from there, as in `Commitment`."""

    soc: np.ndarray  # (n, B)
    on: np.ndarray  # (n, G), 0 or 1
    power: np.ndarray
    tied: np.ndarray  # whether `power` binds the next step's ramp
    hold: np.ndarray
    warm_until: np.ndarray


def windows_of(steps: int, every: int, size: int) -> list[Window]:
    """Windows of `size` steps. The last one begins early enough to have that size too, and keeps them all."""
    last = steps - size
    found = [Window(first, min(first + every, last), first + size) for first in range(0, last, every)]
    return [*found, Window(last, steps, steps)]


def window_layout(layout: Layout, calendar: Calendar, windows: list[Window]) -> Layout:
    """A demand charge comes once for each month that a window can touch."""
    months = 1 + max(int(calendar.month[w.end - 1] - calendar.month[w.first]) for w in windows)
    rules = tuple(
        (name, shape * months if name == "demand_charge" else shape) for name, shape in layout.rules
    )
    return layout._replace(steps=windows[0].end, rules=rules)


def _cut(table: Any, window: Window, *series: str) -> Any:
    return table._replace(
        **{key: getattr(table, key)[..., window.first : window.end].copy() for key in series}
    )


class Horizon:
    """Cuts the windows of a batch out of its period. `timeline` holds the steps that have been kept."""

    def __init__(self, batch: Batch, layout: Layout, timeline: Timeline) -> None:
        """`layout` is that of a window."""
        self._batch, self._layout, self._timeline, plants = batch, layout, timeline, batch.plants
        self._floor, self._ceiling = viable_band(plants.batteries)
        targets = [
            [unit.soc_initial if unit.soc_final is None else unit.soc_final for unit in run.case.battery]
            for run in batch.runs
        ]
        self._targets = np.reshape(targets, plants.batteries.capacity.shape)
        self._flexible, self._totals = daily_sums(plants, batch.layout)

    def initial_state(self) -> State:
        plants = self._batch.plants
        units, rules = plants.generators, plants.commitment
        return State(
            plants.batteries.soc_initial,
            rules.initially_on,
            units.initial_power,
            units.ramps_from_initial,
            rules.hold,
            rules.warm_until,
        )

    def after(self, state: State, window: Window, power: np.ndarray, on: np.ndarray) -> State:
        """The state that the kept steps of a window's `power` (n, U, T) and `on` (n, G, T) leave."""
        plants, count = self._batch.plants, window.kept - window.first
        power, on, rules, step = power[..., :count], on[..., :count], plants.commitment, np.arange(count)
        storage = plants.batteries._replace(soc_initial=state.soc)
        soc = state_of_charge(storage, power[:, self._layout.battery_rows, :, None])[..., -1, 0]
        now = on[..., -1].astype(float)
        switched = np.where(on != np.concatenate([state.on[..., None], on[..., :-1]], -1), step, -1).max(-1)
        hold = np.where(switched < 0, state.hold, switched + np.where(now, rules.min_up, rules.min_down))
        warm = np.where(on, step + 1 + rules.warm_steps[..., None], state.warm_until[..., None]).max(-1)
        output = power[:, self._layout.generator_rows, -1]
        return State(soc, now, output, now, np.maximum(hold - count, 0), np.maximum(warm - count, -1))

    def stranded(self, state: State, step: int) -> np.ndarray:
        """Which generators (n, G) cannot, from `state` before `step`, follow `available` and `must_run`."""
        units, rules = self._batch.plants.generators, self._batch.plants.commitment
        excess = state.on * (state.power - units.stop_power - _POWER_ROUNDING * units.p_max)
        winding_down = np.ceil(excess / np.maximum(units.ramp_down, 1e-9 * units.p_max))
        wait = np.maximum(state.hold, winding_down)[..., None]
        steps = slice(step, step + int(wait.max(initial=0)))
        barred = np.where(
            state.on[..., None], rules.available[..., steps] == 0, rules.must_run[..., steps] == 1
        )
        return (barred & (np.arange(barred.shape[-1]) < wait)).any(-1)

    def plants(self, state: State, window: Window, *, lenient: bool = False) -> Plant:
        """The plants of one window. `lenient` is as in `DailySum.in_window`."""
        plants, steps = self._batch.plants, slice(window.first, window.end)
        return plants._replace(
            load=plants.load[:, steps],
            generators=self._generators(state),
            commitment=self._commitment(state, window),
            batteries=self._batteries(state, window),
            sources=map_arrays(lambda series: series[..., steps], plants.sources),
            rules={
                name: getattr(self, f"_{name}")(rule, window, lenient) for name, rule in plants.rules.items()
            },
        )

    def _generators(self, state: State) -> Generators:
        units = self._batch.plants.generators
        # A unit that has ramped down to stop must not miss its stop by a rounding error.
        above = np.maximum(state.power - units.stop_power, 0) % np.maximum(
            units.ramp_down, 1e-9 * units.p_max
        )
        power = state.power - above * (above < _POWER_ROUNDING * units.p_max)
        return units._replace(initial_power=power, ramps_from_initial=state.tied)

    def _commitment(self, state: State, window: Window) -> Commitment:
        rules = _cut(self._batch.plants.commitment, window, "must_run", "available")
        rules = rules._replace(initially_on=state.on, hold=state.hold, warm_until=state.warm_until)
        times = ("min_up", "min_down", "warm_steps", "warm_until", "hold")
        return rules._replace(**{key: np.minimum(getattr(rules, key), self._layout.steps) for key in times})

    def _batteries(self, state: State, window: Window) -> Batteries:
        whole, last = self._batch.plants.batteries, window.end - 1
        storage = _cut(whole, window, "charge_max", "discharge_max", "soc_min", "soc_max")
        before = max(window.first - 1, 0)
        inside = np.clip(state.soc, whole.soc_min[..., before], whole.soc_max[..., before])
        soc = state.soc + np.clip(inside - state.soc, -_SOC_ROUNDING, _SOC_ROUNDING) * (window.first > 0)
        if window.end == self._batch.layout.steps:
            return storage._replace(soc_initial=soc)

        storage.soc_max[..., -1] = self._ceiling[..., last]
        if self._layout.outside_band:
            # Where the band narrows, the next window must not take the battery for one that began outside.
            kept, was_inside = window.kept - window.first - 1, np.abs(inside - state.soc) <= SOC_TOLERANCE
            band = storage.soc_min[..., kept], storage.soc_max[..., kept]
            for edge, series in zip(band, (whole.soc_min, whole.soc_max), strict=True):
                np.copyto(edge, np.clip(series[..., window.kept], *band), where=was_inside)
        gain = storage.charge_max * (storage.charge_efficiency / storage.capacity)[..., None]
        retention = 1 - storage.leak[..., None]
        fullest = recur(
            lambda soc, gain, top: np.minimum(retention * soc + gain, np.maximum(top, retention * soc)),
            soc[..., None, None],
            gain[..., None],
            storage.soc_max[..., None],
        )[..., -1, 0]
        final = np.maximum(self._targets, np.maximum(self._floor[..., last], storage.soc_min[..., -1]))
        final = np.minimum(final, np.minimum(fullest, storage.soc_max[..., -1]))
        # Only a battery that has not reached its band yet may end below it.
        final = np.where(soc < inside - SOC_TOLERANCE, final, np.maximum(final, storage.soc_min[..., -1]))
        return storage._replace(soc_initial=soc, soc_final=final)

    # Each rule of the model has a method of its name, which cuts a window out of its data.

    def _flexible_load(self, needs: Needs, window: Window, lenient: bool) -> Needs:
        needs, (power, on, *_) = _cut(needs, window, "closes", "energy"), self._timeline
        for index, daily in enumerate(self._flexible):
            energy, _ = daily.in_window(
                self._batch.calendar, power, on, window.first, window.end, lenient=lenient
            )
            opens = max(
                self._batch.calendar.day_edges[self._batch.calendar.day[window.end - 1]], window.first
            )
            energy[:, -1] = np.maximum(energy[:, -1], daily.least[:, opens : window.end].sum(-1))
            needs.energy[:, index] = energy
        needs.closes[..., -1] = 1
        return needs

    def _limit(self, limits: dict[int, Any], window: Window, lenient: bool) -> dict[int, Any]:
        limits = {index: _cut(limit, window, "low", "high", "closes") for index, limit in limits.items()}
        (power, on, *_), calendar = self._timeline, self._batch.calendar
        for index, daily in self._totals.items():
            low, high = daily.in_window(calendar, power, on, window.first, window.end, lenient=lenient)
            limits[index] = limits[index]._replace(low=low, high=high)
        for limit in limits.values():
            limit.closes[..., -1] = 1
        return limits

    def _reserve(self, reserve: Any, window: Window, _: bool) -> Any:
        return _cut(reserve, window, "power")

    def _demand_charge(self, charges: DemandCharges, window: Window, _: bool) -> DemandCharges:
        calendar, count = self._batch.calendar, self._layout.rule("demand_charge") // charges.price.shape[1]
        month = calendar.month[window.first : window.end]
        past = slice(calendar.month_edges[month[0]], window.first)
        imports = self._timeline.power[:, self._layout.rows("grid"), past]
        so_far = np.maximum(charges.paid_peak, (imports * charges.during[..., past]).max(-1, initial=0))
        during = charges.during[..., window.first : window.end]
        return DemandCharges(
            np.tile(charges.price, count),
            np.concatenate([so_far, *[charges.paid_peak] * (count - 1)], 1),
            np.concatenate([during * (month == month[0] + k) for k in range(count)], 1),
        )
