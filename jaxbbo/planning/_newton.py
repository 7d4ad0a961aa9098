"""Newton steps on N days at once, which may share one battery schedule. In float64.

This is the polish of `dispatch._interior` with one lane a day. To share the batteries, the days leave them
to further lanes that hold nothing else, and the total battery power of each step links all lanes: a dense
system of T + 1 unknowns. The last is the value at risk, since CVaR weighs each day's cost by a dual variable.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve

from jaxbbo._xla import kept, largest, total
from jaxbbo.dispatch._convex import Convex, convexify, power_of, rows_of
from jaxbbo.dispatch._interior import _Boxed, _centred, _Coupling, _right_side
from jaxbbo.dispatch._model import Model
from jaxbbo.model._physics import network_loss, wide
from jaxbbo.model._plant import Array, Layout
from jaxbbo.planning._chains import eliminate

_MAX_ITERATIONS = 120
_END, _BALANCED = 1e-9, 2e-8
_PROXIMAL = 1e-3  # bounds the conditioning, without which the last steps leave too much imbalance
_TO_BOUNDARY = 0.995
_THIN = 1e-11
_WEAR = 1e-4  # breaks ties against charging and discharging at once
_LEAST_WEIGHT = 1e-3  # on the cost of a day outside the tail


class Lanes(NamedTuple):
    """What each of N lanes solves. Fields are (N,) unless stated."""

    supplying: Array  # whether the lane is a day
    storing: Array  # whether it moves the batteries; if not, they stay as in `power` or follow the link
    power: Array  # (U, T, N): the schedule to start from
    on: Array  # (G, T, N)
    locked: Array  # (B, T, N): +1 or -1 where a battery may only discharge or only charge
    cost: Array  # of `power`


class Goal(NamedTuple):
    """What is minimised."""

    weights: Array  # (2,): on cost and on emission, such that prices come out near 1
    penalty: Array  # the price of an imbalance
    tail: Array  # the share of the days, dearest first, whose cost counts
    linked: Array  # whether the days share the batteries of the other lanes


class Solved(NamedTuple):
    """The optimum of each lane."""

    power: Array  # (U, T, N); the battery rows mean something only where the lane is storing
    both_ways: Array  # (B, T, N): power that is charged and discharged at once
    price: Array  # (T, N): of one more unit of load, in the goal's terms


class _State(NamedTuple):
    y: _Boxed  # (V, T, N)
    weight: _Boxed  # (N,): on a day's cost
    dual: Array  # (n + 1, T, N)
    link: Array  # (T + 1,): battery power, then the value at risk
    active: Array  # (N,)
    iteration: Array


def _problems(models: Model, model: Model, layout: Layout, lanes: Lanes, goal: Goal) -> tuple[Convex, Array]:
    """Each lane's convex problem and right-hand side, with no room in the rows that it does not move."""

    def one(day: Model, *schedule: Array) -> tuple[Convex, Array]:
        power, on, locked = (part[..., None] for part in schedule)
        problem = convexify(day, layout, power, on, locked, jnp.zeros(1))
        return jax.tree.map(lambda part: part[..., 0], (problem, _right_side(day, layout, problem)))

    problem, right = jax.vmap(one, (0, -1, -1, -1), -1)(models, lanes.power, lanes.on, lanes.locked)
    rows, index = rows_of(layout), np.arange(len(problem.width))

    def among(*parts: slice) -> np.ndarray:
        return wide(np.isin(index, np.concatenate([index[part] for part in parts])))

    flows, slack = among(layout.battery_rows, rows.battery_fall), among(rows.ramp, rows.energy)
    moved = jnp.where(flows | among(rows.energy), lanes.storing, lanes.supplying)
    width = jnp.where(moved & (problem.width > 2e-8), problem.width, jnp.where(slack & ~moved, 1, _THIN))
    is_generator = wide(np.arange(len(right) - 1) < layout.generators)
    idle = _Coupling(model, layout, 1.0).apply(width / 2)[:-1]
    chains = jnp.where(jnp.where(is_generator, lanes.supplying, lanes.storing), right[:-1], idle)
    given = lanes.power[layout.battery_rows].sum(0) * ~(lanes.storing | goal.linked)
    slope = problem.slope.at[0].add(flows * _WEAR * goal.weights[0] / (goal.weights**2).sum())
    problem = problem._replace(width=width, slope=moved * slope, curvature=moved * problem.curvature)
    return problem, jnp.concatenate([chains, ((right[-1] - given) * lanes.supplying)[None]])


def solve_lanes(layout: Layout, models: Model, lanes: Lanes, goal: Goal) -> Solved:
    """Solve the convex problems round `lanes`. `models` has one day a lane along its first axis."""
    models = jax.tree.map(lambda part: part.astype(jnp.float64), models)
    model = jax.tree.map(lambda part: part[0], models)
    problem, right = kept(_problems(models, model, layout, lanes, goal))
    rows, days = rows_of(layout), lanes.supplying
    elastic = wide(np.isin(np.arange(len(problem.width)), [rows.unserved, rows.dumped]))
    cost_slope, slope = (w * part for w, part in zip(goal.weights, problem.slope, strict=True))
    cost_bend, bend = (w * part for w, part in zip(goal.weights, problem.curvature, strict=True))
    slope = jnp.where(elastic & days, goal.penalty, slope)
    pairs = 2 * (problem.width[..., 0].size + 1)
    # The batteries' lanes together count as much as all the days.
    side = jnp.where(days, 1.0, -1.0) * goal.linked
    mass = jnp.where(days, 1.0, days.sum() / jnp.maximum((~days).sum(), 1))
    # A day's weight acts on all its steps, and needs a barrier to match.
    heft = layout.steps / 2
    at_risk = days & goal.linked & (goal.tail < 1)

    def cost_of(y: Array) -> Array:
        return total(y * (cost_slope + cost_bend * y / 2))

    cost_at_zero = goal.weights[0] * (lanes.cost - lanes.cost.mean()) - cost_of(problem.anchor)

    def shared(own: Array, common: Array) -> Array:
        return jnp.where(goal.linked, common, own)

    def iterate(state: _State) -> _State:
        y, weight, dual, link = state[:4]
        w = _LEAST_WEIGHT + weight.below
        curvature = bend + w * cost_bend
        residual = right - _Coupling(model, layout, 1.0).apply(y.below)
        residual = residual.at[-1].add(-side * link[:-1, None])
        worth: Array | float = 1.0
        damping: Array | float = _PROXIMAL
        if layout.losses:
            losses, output = model.plant.losses, power_of(layout, problem, y.below)[layout.generator_rows]
            worth = 1 - 2 * jnp.einsum("ij,jtn->itn", losses.quadratic, output) - wide(losses.linear)
            residual = residual.at[-1].add(network_loss(model.plant, output) * days)
            own = jnp.zeros(len(bend)).at[layout.generator_rows].set(jnp.abs(losses.quadratic).sum(1))
            damping = damping + 2 * wide(own) * jnp.abs(dual[-1])
        coupling = _Coupling(model, layout, worth)
        give = kept(1 / (curvature + y.stiffness() + damping))
        factors = eliminate(coupling.normal(give))
        downhill = coupling.transpose(dual) - slope - w * cost_slope - curvature * y.below
        excess, gradient = cost_at_zero + cost_of(y.below) - link[-1], cost_slope + cost_bend * y.below

        # How a lane answers a change of its weight, beside the predictor.
        pushes = [residual - coupling.apply(give * downhill), coupling.apply(give * gradient)]
        plain, by_weight = factors.solve(jnp.stack(pushes))
        response = give * (coupling.transpose(by_weight) - gradient)
        yielding = at_risk / (weight.stiffness() + jnp.maximum(-total(gradient * response), 0))
        lever = jnp.concatenate([by_weight[-1], jnp.ones_like(w)[None]])

        def link_matrix() -> Array:
            matrix = jnp.pad(factors.price_response(mass), (0, 1)) + (lever * yielding) @ lever.T
            matrix = matrix.at[-1, -1].add(1.0 - at_risk.any())
            return cho_factor(matrix + jnp.diag(1e-12 * jnp.diagonal(matrix)), lower=True)[0]

        if layout.batteries:
            triangle = jax.lax.cond(goal.linked, link_matrix, lambda: jnp.eye(len(link)))

        def complete(force: Array, change: Array, targets: tuple, weight_targets: tuple) -> tuple:
            pull = excess + total(gradient * give * (force + coupling.transpose(change)))
            turn, shift = (pull + weight.push(weight_targets)) * yielding, jnp.zeros_like(link)

            def follow_link() -> tuple[Array, Array, Array]:
                unmet = jnp.append((mass * side * (dual + change)[-1]).sum(1), (at_risk * (w - 1)).sum())
                shift = cho_solve((triangle, True), unmet + (lever * turn).sum(1))
                load = jnp.zeros_like(change).at[-1].set(side * shift[:-1, None])
                turned = turn - yielding * (lever * shift[:, None]).sum(0)
                return shift, turned, change - factors.solve(load[None])[0]

            if layout.batteries:
                shift, turn, change = jax.lax.cond(goal.linked, follow_link, lambda: (shift, turn, change))
            move = give * (force + coupling.transpose(change)) + turn * response
            dy, dw = y.direction(move, targets), weight.direction(turn, weight_targets)
            # The weights are dual variables, and so their multipliers are primal ones.
            reach = [
                jnp.maximum(largest(a), b) for a, b in zip(y.reach(dy), weight.reach(dw)[::-1], strict=True)
            ]
            lengths = [1 / jnp.maximum(shared(r, r.max()) / _TO_BOUNDARY, 1) for r in reach]
            return dy, dw, change + turn * by_weight, shift, lengths

        def barrier_of(y: _Boxed, weight: _Boxed) -> Array:
            own = (total(y.gap()) + weight.gap() / heft) / pairs
            return shared(own, own.mean())

        barrier = barrier_of(y, weight)
        dy, dw, _, _, lengths = complete(downhill, plain, (0.0, 0.0), (0.0, 0.0))
        promised = barrier_of(y.moved(dy, *lengths), weight.moved(dw, *lengths[::-1]))
        target = jnp.maximum(barrier * jnp.minimum(promised / barrier, 1) ** 3, _END / 3)
        # The second-order term misleads where the predictor could barely move.
        trust = jnp.minimum(4 * lengths[0] * lengths[1], 1)
        targets, weight_targets = (
            (aim - trust * d.below * d.lower, aim - trust * d.above * d.upper)
            for aim, d in ((target, dy), (heft * target, dw))
        )
        force = downhill + y.push(targets)
        change = factors.solve((residual - coupling.apply(give * force))[None])[0]
        dy, dw, change, shift, lengths = complete(force, change, targets, weight_targets)

        new = y.moved(dy, *lengths), weight.moved(dw, *lengths[::-1]), dual + lengths[1] * change
        barrier = barrier_of(*new[:2])
        moving = state.active & jnp.isfinite(barrier)
        y, weight, dual = jax.tree.map(lambda a, b: jnp.where(moving, a, b), new, (y, weight, dual))
        link = jnp.where(moving[0], link + lengths[0][0] * shift, link)
        left = largest(jnp.abs(residual))
        settled = (barrier < _END) & (shared(left, left.max()) < _BALANCED)
        return _State(y, weight, dual, link, moving & ~settled, state.iteration + 1)

    dual = jnp.zeros_like(right).at[-1].set(1.0)
    reduced = slope + cost_slope - _Coupling(model, layout, 1.0).transpose(dual)
    ones = jnp.ones(len(days))
    room = ones - _LEAST_WEIGHT, jnp.where(at_risk, 1 / goal.tail - 1, 1)
    weight = _Boxed(*room, *(0.1 * heft / distance for distance in room))
    link = jnp.zeros(layout.steps + 1)
    state = _State(_centred(problem.width, reduced), weight, dual, link, ones > 0, jnp.int32(0))
    state = jax.lax.while_loop(lambda s: s.active.any() & (s.iteration < _MAX_ITERATIONS), iterate, state)
    y = state.y.below
    both_ways = jnp.minimum(y[layout.battery_rows], y[rows.battery_fall]) * lanes.storing
    return Solved(power_of(layout, problem, y), both_ways, state.dual[-1])
