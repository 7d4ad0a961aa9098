"""The first schedules of `hybrid`, from the dynamic program over stored energy.

A weighting of cost and emission gives only a corner of the front's convex hull. Paths that change from one
weighting to its neighbour for a run of steps fill the hollows between those corners.
"""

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
from jaxbbo.dispatch._stages import battery_powers, schedules, stages_of, step_values, with_steady_loads
from jaxbbo.dispatch._storage_dp import StorageProgram, counted_states, plain_states
from jaxbbo.dispatch._supply import Prices, all_patterns, priority_patterns, tabulate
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
    shares = jnp.clip(shares, 1e-3, 1 - 1e-3)
    weights = jnp.stack([1 - shares, shares]) / model.levels.typical[:, None]
    penalty = 10 + 3 * (weights * model.levels.highest[:, None]).sum(0)
    return Prices(weights.at[1].add(weights[0] * model.emission_price), bias, penalty)


def follow_values(
    model: Model, layout: Layout, size: Seeding, prices: Prices, fee: Array, weighting: Array, noise: Array
) -> Schedules:
    """Repaired schedules along the paths that `weighting` (T, N) and `noise` (T, G, N) lead to.

    `fee` (W,) is a factor on start and stop costs. The noise is added in each step in which a unit runs.
    """
    steady, patterns = with_steady_loads(model, layout), _patterns(model, layout)
    table = tabulate(steady, layout, prices, patterns)
    flow = battery_powers(map_arrays(lambda part: part[None], steady), layout, table)
    stages = stages_of(
        steady, layout, prices, patterns, flow, *step_values(steady, layout, prices, table, flow)
    )
    states = (
        counted_states(model, layout, size.states)
        if size.states > len(patterns)
        else plain_states(len(patterns))
    )
    program = StorageProgram(
        steady,
        layout,
        stages,
        states,
        size.levels,
        fee * prices.weights[0],
        prices.weights[0],
        prices.penalty,
    )
    paths = program.paths(weighting, jnp.einsum("kg,tgn->tkn", patterns, noise, precision="highest"))
    totals = program.along(paths, stages.flow), program.along(paths, stages.generated, weighting)
    power = schedules(steady, layout, prices, table, (paths.pattern, weighting), *totals)
    return mended(model, layout, power, patterns.T[:, paths.pattern])


def _weightings(layout: Layout, size: Seeding, seed: Array) -> Array:
    """The weighting (T, N) of each path in each step. The first W paths keep one throughout."""
    lane, step = np.arange(size.paths), np.arange(layout.steps)[:, None]
    own = lane % size.weightings
    if layout.objectives == 1 or size.paths == size.weightings:
        return jnp.asarray(own + 0 * step)
    draws = uniform(seed, (3, size.paths))
    start, length = draws[0] * layout.steps, draws[1] * layout.steps
    inside = ((step - start) % layout.steps < length) & (lane >= size.weightings)
    other = own + jnp.where(draws[2] < 0.8, 1, 2)
    return jnp.where(inside, jnp.where(other < size.weightings, other, own - 1), own)


def seed_schedules(model: Model, layout: Layout, size: Seeding, seed: Array) -> Schedules:
    """Repaired schedules along the whole front, and near its cheap end under disturbed prices."""
    count, disturbed, committed = size.weightings, size.disturbed, any(layout.committed)
    spread = np.pad(np.linspace(0, 1, disturbed, dtype=np.float32) ** 2, (0, count - disturbed))
    draws = uniform(fold(seed, 0), (layout.generators + 1, count)) - 0.5
    bias, fee = 1 + (0.4 if committed else 0.02) * spread * draws[1:], jnp.exp(4 * spread * (draws[0] + 0.2))
    weighting, lane = _weightings(layout, size, fold(seed, 1)), np.arange(size.paths)
    # Noise, in typical prices, tips near ties between patterns, which the grid of energy cannot judge.
    loudness = (lane >= count) * 0.003 * 30 ** uniform(fold(seed, 2), lane.shape) * committed
    top = model.high[layout.generator_rows].max(1, keepdims=True)
    noise = top * loudness * (uniform(fold(seed, 3), (layout.steps, layout.generators, size.paths)) - 0.5)
    even = np.linspace(0, 1, count - disturbed, dtype=np.float32)

    def seed_round(shares: Array, _: None) -> tuple[Array, Schedules]:
        prices = kept(priced(model, jnp.concatenate([jnp.zeros(disturbed), shares]), bias))
        found = follow_values(model, layout, size, prices, fee, weighting, noise)
        if size.rounds == 1:
            return shares, found
        # Even weights bunch up on the front: spread the next ones by the ground covered between these.
        moves = jnp.abs(
            jnp.diff(objectives(model, layout, *(part[..., disturbed:count] for part in found)), axis=1)
        )
        ground = (moves / jnp.maximum(moves.sum(1, keepdims=True), 1e-30)).sum(0) + 0.2 / len(even)
        ground = jnp.concatenate([jnp.zeros(1), jnp.cumsum(ground) / ground.sum()])
        return jnp.interp(even, ground, shares), found

    power, on = jax.lax.scan(seed_round, jnp.asarray(even * (layout.objectives - 1)), length=size.rounds)[1]
    return (
        (jnp.concatenate(power[::-1], -1), jnp.concatenate(on[::-1], -1))
        if committed
        else (power[-1], on[-1])
    )
