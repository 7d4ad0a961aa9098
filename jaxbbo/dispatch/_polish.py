"""Carry schedules to the nearest optimum for their place on the front.

Each minimises max(u - a/2, v + a/2), where u and v are its scaled cost and emission and `a` is its place.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbbo._arrays import wide
from jaxbbo._xla import kept, total
from jaxbbo.convex._interior import Iterate, Quadratic, Stop, purify, solve_convex, unsolved
from jaxbbo.dispatch._convex import Convex
from jaxbbo.dispatch._effort import is_smooth
from jaxbbo.dispatch._evaluate import objectives
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._slots import Frame, weight_range
from jaxbbo.model._layout import Layout

_ITERATIONS = 40
_LAGGING = 8  # lanes between the ends that may be left unsolved
_BALANCED = 1e-5
_PENALTY = 200  # in typical prices
# The barrier alone keeps both directions open, by less than this many times its parameter.
_BOTH_WAYS = 3000


def before_any_polish(model: Model, layout: Layout, lanes: int) -> Iterate | None:
    """What the first `polish` takes as `earlier`. None where a warm start would not pay."""
    if not is_smooth(layout):
        return None

    def sides() -> tuple[Array, Array]:
        power, on, locked = (
            jnp.zeros((rows, layout.steps, 1)) for rows in (layout.units, layout.generators, layout.batteries)
        )
        convex = Convex(model, layout, power, on, locked, jnp.zeros(1))
        return convex.width, convex.right

    variables, rows = jax.eval_shape(sides)
    return unsolved(len(variables), len(rows), layout.steps, lanes)


def polish(
    model: Model,
    layout: Layout,
    frame: Frame,
    places: Array,
    power: Array,
    on: Array,
    locked: Array,
    margin: Array,
    barrier: Array,
    earlier: Iterate | None,
) -> tuple[Array, Array, Iterate | None]:
    """Polish `power` (U, T, N) for the slots at `places` (N,), keeping the states `on` (G, T, N).

    `locked` and `margin` are those of `Convex`; a lower last `barrier` gives a finer optimum.
    Also returns where (B, T, N) the optimum charges and discharges at once, which no battery can, and
    what the next polish of the same lanes takes as `earlier`.
    """
    convex = Convex(model, layout, power, on, locked, margin)
    low, high = weight_range(places, layout.objectives)
    shares = jnp.stack([(low + high) / 2, 1 - (low + high) / 2])
    price = (shares * (model.levels.typical / frame.extent)[:, None]).sum(0)
    # The objective is v + w (u - v - a), scaled so that prices come out near 1.
    u, v = (
        Quadratic(*(part / (extent * price) for part in f))
        for f, extent in zip(convex.objectives, frame.extent, strict=True)
    )
    offset = (frame.place(objectives(model, layout, power, on)) - places) / price
    difference = Quadratic(u.slope - v.slope, u.curvature - v.curvature)
    problem = convex.problem(v, difference, offset, (low, high, shares[0], convex.reach), _PENALTY)
    importance: Array | float = 1.0
    if is_smooth(layout):  # where blends can stand in for a few that lag behind
        importance = jnp.where(jnp.abs(places) >= 1, 1, 1 / (_LAGGING + 0.5))
    stop = Stop(barrier, _BALANCED * convex.reach, _ITERATIONS, importance)
    end = solve_convex(problem, stop, None, earlier)
    # The repair restores the balance, but it knows no rule.
    y = purify(problem, end, restore=bool(layout.rules))
    storage, better = model.plant.batteries, convex.power(y)
    lossy = storage.charge_efficiency * storage.discharge_efficiency < 1
    wasteful = wide(lossy | (storage.charge_cost + storage.discharge_cost < 0))
    both = convex.both_ways(y) > _BOTH_WAYS * (
        jnp.maximum(barrier, end.barrier) if is_smooth(layout) else barrier
    )
    better = kept(jnp.where(jnp.isfinite(total(better)), better, power))
    return better, both & wasteful, None if earlier is None else end
