"""Schedules from the dynamic program over stored energy, for weightings of cost and emission."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import map_arrays, wide
from jaxbbo._xla import kept
from jaxbbo.dispatch._effort import MOST_PATTERNS, Seeding, lists_all_patterns
from jaxbbo.dispatch._evaluate import objectives
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._repair import keep_minimum_times, repair
from jaxbbo.dispatch._stages import (
    Stages,
    battery_powers,
    schedules,
    stages_of,
    step_values,
    with_steady_loads,
)
from jaxbbo.dispatch._storage_dp import Paths, StorageProgram, Weights, counted_states, plain_states
from jaxbbo.dispatch._supply import Prices, Table, all_patterns, priority_patterns, tabulate
from jaxbbo.model._generator import rates
from jaxbbo.model._layout import Layout
from jaxbbo.search._random import fold, uniform

Schedules = tuple[Array, Array]  # power (U, T, N) and on (G, T, N)


def mended(model: Model, layout: Layout, power: Array, on: Array) -> Schedules:
    """The schedules after both sweeps of the repair."""
    on = keep_minimum_times(model, on) if any(layout.committed) else on
    return kept(repair(model, layout, kept(power), on)), on


def random_schedules(model: Model, layout: Layout, count: int, seed: Array) -> Schedules:
    """`count` random schedules, repaired."""
    low, high = model.low[..., None], model.high[..., None]
    wanted = uniform(fold(seed, 0), (layout.generators, 1, count)) + jnp.zeros((layout.steps, 1)) < 0.8
    on = (wanted | ~wide(np.array(layout.committed, bool))).astype(float)
    return mended(
        model, layout, low + (high - low) * uniform(fold(seed, 1), (layout.units, *on.shape[1:])), on
    )


def _patterns(model: Model, layout: Layout) -> Array:
    if lists_all_patterns(layout):
        return jnp.asarray(all_patterns(layout))
    top = wide(jnp.maximum(model.high[layout.generator_rows].max(1), 1e-9))
    cost, emission = (rates(model.plant.generators, top) / top)[..., 0, 0]
    merits = [cost + model.emission_price * emission, emission][: layout.objectives]
    return jnp.concatenate(
        [priority_patterns(layout, merit, MOST_PATTERNS // len(merits)) for merit in merits]
    )


def priced(model: Model, shares: Array, bias: Array) -> Prices:
    """The prices of lanes that give emission these `shares` (W,), in units of the typical price."""
    shares = jnp.clip(shares, 1e-4, 1 - 1e-4)
    weights = jnp.stack([1 - shares, shares]) / model.levels.typical[:, None]
    penalty = 10 + 3 * (weights * model.levels.highest[:, None]).sum(0)
    return Prices(weights.at[1].add(weights[0] * model.emission_price), bias, penalty)


class Tables(NamedTuple):
    """What the dynamic program reads, for W weightings."""

    prices: Prices
    generators: Table
    stages: Stages

    def weights(self, fee: Array | float) -> Weights:
        """`fee` (W,) is a factor on start and stop costs."""
        return kept(Weights(self.prices.weights[0], fee * self.prices.weights[0], self.prices.penalty))


class Planner:
    """The dynamic program of one plant, and the way from its paths to schedules."""

    def __init__(self, model: Model, layout: Layout, size: Seeding) -> None:
        self.model, self.layout, self.size = model, layout, size
        self.steady, self.patterns = with_steady_loads(model, layout), _patterns(model, layout)
        counts = size.states > len(self.patterns)
        self.states = (
            counted_states(model, layout, size.states) if counts else plain_states(len(self.patterns))
        )

    def program(self, stages: Stages, weights: Weights) -> StorageProgram:
        return StorageProgram(self.steady, self.layout, stages, self.states, weights, self.size.levels)

    def tables(self, prices: Prices) -> Tables:
        model, layout = self.steady, self.layout
        table = tabulate(model, layout, prices, self.patterns)
        flow = battery_powers(map_arrays(lambda part: part[None], model), layout, table)
        return Tables(
            prices,
            table,
            stages_of(
                model, layout, prices, self.patterns, flow, *step_values(model, layout, prices, table, flow)
            ),
        )

    def schedules(self, tables: Tables, paths: Paths) -> Schedules:
        """The schedules along `paths`, nearly balanced."""
        totals = kept((paths.along(tables.stages.flow), paths.along(tables.stages.generated)))
        power = schedules(
            self.steady,
            self.layout,
            tables.prices,
            tables.generators,
            (paths.pattern, paths.weighting),
            *totals,
        )
        return kept((power, self.patterns.T[:, paths.pattern]))

    def best(self, prices: Prices, fee: Array | float) -> Schedules:
        """The best schedule of each weighting, repaired. `fee` is as in `Tables.weights`."""
        tables, steps = self.tables(prices), self.layout.steps
        program = self.program(tables.stages, tables.weights(fee))
        weighting, noise = (
            jnp.arange(len(prices.penalty)) + jnp.zeros((steps, 1), int),
            jnp.zeros((steps, len(self.patterns), 1)),
        )
        return mended(
            self.model,
            self.layout,
            *self.schedules(tables, program.paths(program.values(), weighting, noise)),
        )

    def seeds(self, disturbed: int, seed: Array) -> tuple[Array, Array, Array]:
        """Schedules and their objectives (2, W): a few at `disturbed` prices, and then along the front."""
        count, model, layout = self.size.weightings, self.model, self.layout
        spread = np.pad(np.linspace(0, 1, disturbed, dtype=np.float32) ** 2, (0, count - disturbed))
        draws = uniform(seed, (layout.generators + 1, count)) - 0.5
        bias, fee = (
            1 + (0.4 if any(layout.committed) else 0.02) * spread * draws[1:],
            jnp.exp(4 * spread * (draws[0] + 0.2)),
        )
        even = np.linspace(0, layout.objectives - 1, count - disturbed, dtype=np.float32)

        def seed_round(shares: Array, _: None) -> tuple[Array, tuple[Array, Array, Array]]:
            power, on = self.best(kept(priced(model, jnp.pad(shares, (disturbed, 0)), bias)), fee)
            f = objectives(model, layout, power, on)
            if layout.objectives == 2:
                # Even weightings bunch up on the front: spread the next by the ground covered between these.
                moves = jnp.abs(jnp.diff(f[:, disturbed:], axis=1))
                ground = (moves / jnp.maximum(moves.sum(1, keepdims=True), 1e-30)).sum(0) + 0.2 / len(even)
                shares = jnp.interp(even, jnp.pad(jnp.cumsum(ground) / ground.sum(), (1, 0)), shares)
            return shares, (power, on, f)

        power, on, f = jax.lax.scan(seed_round, jnp.asarray(even), length=layout.objectives)[1]
        return power[-1], on[-1], f[-1]
