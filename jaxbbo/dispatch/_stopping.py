"""When `hybrid` ends: the duration that `_effort` sets from the shape, adapted to what the search meets."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbbo.dispatch._effort import is_rugged
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._program import Controls
from jaxbbo.dispatch._slots import Frame, Members
from jaxbbo.model._layout import Layout

_LOCAL_OPTIMA_PATIENCE = 12
_NEAR_MISS = 3e-4
# While nothing is feasible: the generations to wait for less violation, and the most in all.
_RESCUE_PATIENCE, _RESCUE = 40, 400


class Signs(NamedTuple):
    """What a search has met so far. Fields are ()."""

    wasteful: Array  # the batteries' steps in which a polish has wanted to charge and discharge at once
    infeasible: Array  # nothing is feasible yet
    gaps: Array  # between the front's points: 1 on an even front, and 0 on a point
    counts_times: Array | None  # whether the screening counts every minimum time; None without a screening


def gain_between(
    layout: Layout, controls: Controls, frame: Frame, before: Members, after: Members, coarse: Array
) -> Array:
    """How far a generation moved the slots' front or an end, or toward a first feasible schedule. 1 counts.

    Where the slots `before` had only a `coarse` polish, much of the gain is precision, and counts for less.
    """

    def area(slots: Members) -> Array:
        u, v = frame.scaled(slots.f)
        if any(layout.committed):  # under the front's staircase, since its gaps must be searched
            return u[0] + (jnp.diff(u) * v[:-1]).sum() + (1 - u[-1]) * v[-1]
        return (jnp.diff(u - v) * ((u + v)[1:] + (u + v)[:-1])).sum() / 4  # under its chords

    size = before.f.shape[1]
    ends = ((before.f - after.f)[[0, 1], [0, size - 1]] / frame.typical)[: layout.objectives]
    moved = jnp.maximum((area(before) - area(after)) * (size > 1), 10 * ends.max()) / controls.gain
    moved = jnp.where(coarse, moved / 4, moved)
    was, now = (slots.violation[:, 0].sum() for slots in (before, after))
    # Without local optima the constraints are convex, so a large violation that stays is there for good.
    nearer = (now < 0.99 * was) | ((now <= _NEAR_MISS) & (not is_rugged(layout)))
    return jnp.where(was > 0, 1.0 * nearer, jnp.maximum(moved, 0))


def stopping_rule(model: Model, layout: Layout, controls: Controls, signs: Signs) -> tuple[Array, Array]:
    """The generations to wait for a gain, and the most in all."""
    patience, most, sources = controls.patience, controls.generations, model.plant.sources
    if signs.counts_times is None:
        # Selling above the buying price, a gain from wasting energy and the time at which a battery enters
        # its band all make local optima.
        arbitrage = ((sources.sell_price > sources.price) & (sources.low < 0)).any()
        doubtful = arbitrage | (signs.wasteful > 0) | layout.outside_band
        if not is_rugged(layout):  # where waste earns money, the direction in each such step matters
            storage = model.plant.batteries
            paid = (storage.charge_cost + storage.discharge_cost < 0).any() | (sources.price < 0).any()
            patience = jnp.maximum(patience, 2 * signs.wasteful * paid)
    else:
        # Without a grid to fall back on, paths that ignore a minimum time run into dead ends.
        doubtful = ~signs.counts_times & (not layout.grid)
        if layout.objectives == 2:  # gaps may hide commitments that take many tries to find
            patience *= jnp.where(signs.gaps > 0.1, jnp.clip(signs.gaps / 1.2, 0.7, 3), 2.5) ** 2
    patience = jnp.maximum(patience, _LOCAL_OPTIMA_PATIENCE * doubtful)
    if any(layout.committed):
        rescue = signs.infeasible & controls.early_stop
        patience = jnp.where(rescue, jnp.maximum(controls.patience // 4, _RESCUE_PATIENCE), patience)
        most = jnp.where(rescue, jnp.maximum(most, _RESCUE), most)
    return patience, most
