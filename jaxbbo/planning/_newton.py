"""The convex problems of N days at once, which may share a first stage. In float64.

Each lane is a day. To share the batteries and the flexible loads, the days leave them to further lanes that
hold nothing else, and a border links the two.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbbo._arrays import Array, wide
from jaxbbo.convex._border import TwoStage
from jaxbbo.convex._interior import NO_WIDTH, Quadratic, Stop, solve_convex
from jaxbbo.dispatch._convex import Convex
from jaxbbo.dispatch._model import Model
from jaxbbo.model._layout import Layout
from jaxbbo.planning._scenarios import FIRST_STAGE

_STOP = Stop(barrier=2e-9, residual=2e-8, iterations=120)
_LEAST_WEIGHT = 1e-3  # on the cost of a day outside the tail


class Lanes(NamedTuple):
    """What each of N lanes solves. Fields are (N,) unless stated."""

    day: Array  # whether the lane is a day
    first_stage: (
        Array  # whether it moves the first stage; if not, that stays as in `power` or follows the border
    )
    power: Array  # (U, T, N): the schedule to start from
    on: Array  # (G, T, N)
    locked: Array  # (B, T, N): +1 or -1 where a battery may only discharge or only charge
    cost: Array  # of `power`


class Goal(NamedTuple):
    """What is minimised."""

    weights: Array  # (2,): on cost and on emission, such that prices come out near 1
    penalty: Array  # the price of an imbalance
    tail: Array  # the share of the days, dearest first, whose cost counts
    linked: Array  # whether the days share the first stage of the other lanes


class Solved(NamedTuple):
    """The optimum of each lane."""

    power: Array  # (U, T, N); the first stage's rows mean something only where the lane moves them
    both_ways: Array  # (B, T, N): the share of its power at which a battery charges and discharges at once
    price: Array  # (T, N): of one more unit of load, in the goal's terms


def _stages_of(convex: Convex, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each variable (V,) is of the first stage, and whether each row (m,) holds any of each stage."""
    matrix, first = convex.matrix, np.append(layout.mask(*FIRST_STAGE), False)[convex.form.owners]
    own = matrix.columns < len(first)
    in_first, in_second = (
        np.isin(np.arange(matrix.shape[0]), matrix.rows[own][first[matrix.columns[own]] == stage])
        for stage in (True, False)
    )
    in_second[-1] = True  # the balance holds each day's load, even where nothing else can follow it
    return np.append(first, ~in_second[convex.row_of_added]), in_first, in_second


def solve_lanes(layout: Layout, models: Model, lanes: Lanes, goal: Goal) -> Solved:
    """Solve the convex problems round `lanes`. `models` has one day a lane along its first axis."""
    models = jax.tree.map(lambda part: part.astype(jnp.float64), models)
    convex = Convex(models, layout, lanes.power, lanes.on, lanes.locked, jnp.zeros(len(lanes.day)))
    first, in_first, in_second = _stages_of(convex, layout)
    moved = jnp.where(wide(first), lanes.first_stage, lanes.day)
    # Variables are counted from their lower bounds, which differ between days. The border counts from zero.
    given = wide(first) * jnp.where(goal.linked, -convex.low, convex.anchor * ~lanes.first_stage)
    right = jnp.where(
        wide(in_second),
        convex.right * lanes.day - convex.matrix.times(given) * jnp.where(lanes.day, 1, -1),
        convex.right * lanes.first_stage,
    )
    convex.right, convex.width = right, jnp.where(moved, convex.width, NO_WIDTH)
    convex.scale, convex.anchor = jnp.minimum(convex.scale, convex.width), convex.anchor * moved

    cost, emission = (
        Quadratic(weight * f.slope, weight * f.curvature)
        for weight, f in zip(goal.weights, convex.objectives, strict=True)
    )
    at_risk = lanes.day & goal.linked & (goal.tail < 1)
    # A day's weight acts on all its steps, and needs a barrier to match.
    weights = (
        jnp.where(at_risk, _LEAST_WEIGHT, 1),
        jnp.where(at_risk, 1 / goal.tail, 1),
        jnp.ones_like(lanes.cost),
        layout.steps / 4,
    )
    problem = convex.problem(
        emission,
        cost,
        goal.weights[0] * (lanes.cost - lanes.cost.mean()) * at_risk,
        weights,
        goal.penalty,
        lanes.day,
    )
    border = TwoStage(np.flatnonzero(in_first & in_second), right.shape[:2], lanes.day, at_risk, goal.linked)
    end = solve_convex(problem, _STOP, border if first.any() else None)
    return Solved(convex.power(end.y.below), convex.both_ways(end.y.below) * lanes.first_stage, end.dual[-1])
