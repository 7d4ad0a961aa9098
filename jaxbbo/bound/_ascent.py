"""Raise the dual, in float32: a restarted primal-dual hybrid gradient method with Halpern's anchor.

The flows take proximal steps on the convex hull of the plant, and the multipliers climb their residuals.
Nothing here needs to be exact, since any multipliers give a bound.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxbbo._traces import kept_jit
from jaxbbo._xla import compiler_options, kept
from jaxbbo.bound._curves import Hull
from jaxbbo.bound._lagrangian import Flows, Multipliers, Relaxation, earlier, later, reduced_costs, residuals
from jaxbbo.model._physics import emission_rate, wide
from jaxbbo.model._plant import Array, Layout

ROUND = 64  # iterations between restarts


class Point(NamedTuple):
    """Where the ascent stands. In `flows`, `output` is each generator's power when it is on."""

    flows: Flows
    prices: Multipliers
    switching: Array  # (G, T, M): the price of a start, between -stop_cost and start_cost per hour


class Task(NamedTuple):
    """One plant's ascent, with M columns."""

    problem: Relaxation
    hull: Hull
    cap: Array  # (M,): emission, summed over the steps' hourly rates
    start: Point
    pace: Point  # step sizes at a balance of 1
    balance: Array  # (M,), money per unit energy: multiplies the prices' steps and divides those of the flows


def _generators(task: Task, layout: Layout, point: Point, slopes: Flows, pace: Flows) -> tuple[Array, Array]:
    """The proximal step of each generator's output, and of the share of it that is on."""
    hull, units, weight = task.hull, task.problem.plant.generators, point.prices.abatement
    first, slope, bend = (cost + weight * fumes for cost, fumes in zip(hull.cost, hull.emission, strict=True))
    bend = jnp.maximum(bend, 0)
    aim = point.flows.output - pace.output * slopes.output
    onset, give = hull.left + pace.output * slope, 1 / (1 + pace.output * bend)
    aim, onset, give, slope, bend = kept((aim, onset, give, slope, bend))
    fills = [jnp.clip((aim - onset[k]) * give[k], 0, hull.width[k]) for k in range(len(onset))]
    output = wide(units.p_min) + sum(fills)
    if not any(layout.committed):
        return output, point.flows.on
    running = first + sum(fill * (slope[k] + fill * bend[k] / 2) for k, fill in enumerate(fills))
    running += slopes.output * output + slopes.on + point.switching - later(point.switching)
    held = jnp.arange(layout.steps)[:, None] < wide(units.hold)
    return output, jnp.where(
        held, wide(units.initially_on), jnp.clip(point.flows.on - pace.on * running, 0, 1)
    )


def _links(problem: Relaxation, flows: Flows, slopes: Flows, pace: Flows) -> tuple[Array, Array]:
    """The proximal step of the links, onto the triangle of giving, taking and resting."""
    given, taken = flows.given - pace.given * slopes.given, flows.taken - pace.taken * slopes.taken
    give, take = problem.give.limit, problem.take.limit
    pull = give * pace.taken * given + take * pace.given * (take - taken)
    share = jnp.clip(pull / jnp.maximum(give**2 * pace.taken + take**2 * pace.given, 1e-30), 0, 1)
    given, taken = jnp.clip(given, 0, give), jnp.clip(taken, 0, take)
    both = given * take + taken * give > give * take
    return jnp.where(both, share * give, given), jnp.where(both, (1 - share) * take, taken)


def _gradient(task: Task, layout: Layout, flows: Flows) -> tuple[Multipliers, Array]:
    """The Lagrangian's slope in the prices and in the price of a start."""
    units = task.problem.plant.generators
    fumes = flows.on * emission_rate(units, flows.output)
    slope = residuals(task.problem, layout, flows._replace(output=flows.on * flows.output), fumes)
    starts = flows.on - earlier(flows.on, wide(units.initially_on))
    return slope._replace(abatement=slope.abatement - task.cap), starts


def _step(task: Task, layout: Layout, pace: Point, point: Point, before: tuple) -> tuple[Point, tuple]:
    """One iteration. The prices climb along the gradient as extrapolated from the one `before`."""
    problem, flows, plant = task.problem, point.flows, task.problem.plant
    slopes = kept(reduced_costs(problem, layout, point.prices, flows.on * flows.output))
    stored = jnp.clip(flows.stored - pace.flows.stored * slopes.stored, problem.floor, problem.ceiling)
    running = _generators(task, layout, point, slopes, pace.flows)
    flows = kept(Flows(*running, *_links(problem, flows, slopes, pace.flows), stored))
    gradient = kept(_gradient(task, layout, flows))
    updates = jax.tree.map(lambda size, new, old: size * (2 * new - old), pace[1:], gradient, before)
    prices, switching = optax.apply_updates(point[1:], updates)
    rise, fall, abatement = optax.projections.projection_non_negative(prices[2:])
    fees = -wide(plant.generators.stop_cost), wide(plant.generators.start_cost)
    switching = jnp.clip(switching, *(fee / plant.step_hours for fee in fees))
    prices = prices._replace(rise=rise, fall=fall, abatement=abatement)
    return Point(flows, prices, switching), gradient


def _distance(new: tuple, old: tuple, pace: tuple) -> Array:
    """How far each column moved (M,), in the metric of the step sizes."""
    parts = zip(*map(jax.tree.leaves, (new, old, pace)), strict=True)
    squares = (jnp.where(size > 0, (a - b) ** 2 / size, 0) for a, b, size in parts)
    return jnp.sqrt(sum(square.sum(tuple(range(square.ndim - 1))) for square in squares))


def _ascend(layout: Layout, task: Task, rounds: Array) -> Point:
    def restart(_: Array, carry: tuple) -> tuple:
        anchor, balance = carry
        pace = jax.tree.map(lambda size: size * balance, task.pace)
        pace = pace._replace(flows=jax.tree.map(lambda size: size / balance, task.pace.flows))

        def iterate(count: Array, state: tuple) -> tuple:
            # The last iteration is a plain step, so that the round ends within every limit.
            last = count == ROUND - 1
            reflect, pull = kept((jnp.where(last, 1.0, 2.0), jnp.where(last, 0.0, 1 / (count + 2))))
            moved = optax.incremental_update(_step(task, layout, pace, *state), state, reflect)
            return optax.incremental_update(anchor, moved, pull)

        reached = jax.lax.fori_loop(0, ROUND, iterate, anchor)
        # Balance the steps, so that flows and prices move equally far in their own metrics.
        primal = _distance(reached[0].flows, anchor[0].flows, task.pace.flows)
        dual = _distance(reached[0][1:], anchor[0][1:], task.pace[1:])
        ratio = jnp.clip((dual + 1e-30) / (balance * primal + 1e-30), 1 / 3, 3)
        return reached, jnp.clip(balance * jnp.sqrt(ratio), task.balance / 30, task.balance * 10)

    start = task.start, optax.tree.zeros_like(task.start[1:])
    (end, _), _ = jax.lax.fori_loop(0, rounds, restart, (start, task.balance))
    return end


@functools.lru_cache(maxsize=64)
def ascent(layout: Layout, platform: str) -> Callable[[Task, Array], Point]:
    """The compiled ascent: it takes a batch of tasks and a number of rounds."""
    batched = jax.vmap(functools.partial(_ascend, layout), in_axes=(0, None))
    return kept_jit(batched, ("ascent", layout), platform, compiler_options=compiler_options(platform))
