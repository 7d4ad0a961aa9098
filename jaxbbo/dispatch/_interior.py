"""The polish: primal-dual Newton steps (Mehrotra's interior-point method) on a convex problem.

Each member minimises max(u - a/2, v + a/2), where u and v are its scaled cost and emission and `a` is its
place on the front. The weight between the two is one more dual variable, found with the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import add_rows, kept, largest, total
from jaxbbo.dispatch._convex import Convex, power_of, rows_of
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._normal import Normal, factor
from jaxbbo.model._physics import network_loss, wide
from jaxbbo.model._plant import Layout

MAX_ITERATIONS = 30
_START = 0.1  # first barrier parameter, for prices and powers near 1
_PROXIMAL = 1e-3  # bounds the conditioning at what float32 can solve
_TO_BOUNDARY = 0.995
_BALANCED = 1e-5


class Aim(NamedTuple):
    """What each member minimises. Fields are (N,) unless stated."""

    scale: Array  # (2, N): turns cost and emission into u and v, such that prices come out near 1
    tilt: Array  # u - v - a at the anchor, in the same units
    weight_low: Array  # range of the weight on u
    weight_high: Array
    penalty: Array  # price of an imbalance


class _Boxed(NamedTuple):
    """Variables between bounds: the distance to each bound, and that bound's multiplier."""

    below: Array
    above: Array
    lower: Array
    upper: Array

    def stiffness(self) -> Array:
        return self.lower / self.below + self.upper / self.above

    def push(self, targets: Sequence[Array | float]) -> Array:
        return targets[0] / self.below - targets[1] / self.above

    def direction(self, move: Array, targets: Sequence[Array | float]) -> "_Boxed":
        lower = (targets[0] - self.lower * move) / self.below - self.lower
        return _Boxed(move, -move, lower, (targets[1] + self.upper * move) / self.above - self.upper)

    def moved(self, step: "_Boxed", primal: Array, dual: Array) -> "_Boxed":
        lengths = primal, primal, dual, dual
        return _Boxed(*(x + a * dx for x, a, dx in zip(self, lengths, step, strict=True)))

    def gap(self) -> Array:
        return self.below * self.lower + self.above * self.upper

    def reach(self, step: "_Boxed") -> tuple[Array, Array]:
        """The inverse of the longest primal and dual steps that stay inside."""
        primal = jnp.maximum(-step.below / self.below, -step.above / self.above)
        return primal, jnp.maximum(-step.lower / self.lower, -step.upper / self.upper)


def _centred(width: Array, slope: Array) -> _Boxed:
    """The point of the central path for a linear cost, at the first barrier parameter."""
    force = jnp.abs(slope) * width / (2 * _START)
    near = width / (1 + force + jnp.sqrt(1 + force**2))
    below, above = jnp.where(slope > 0, near, width - near), jnp.where(slope > 0, width - near, near)
    return _Boxed(below, above, _START / below, _START / above)


def _earlier(rows: Array) -> Array:
    return jnp.pad(rows[..., :-1, :], [(0, 0)] * (rows.ndim - 2) + [(1, 0), (0, 0)])


def _later(rows: Array) -> Array:
    return jnp.pad(rows[..., 1:, :], [(0, 0)] * (rows.ndim - 2) + [(0, 1), (0, 0)])


def _stacked(parts: list[Array]) -> Array:
    return kept(jnp.concatenate(kept(parts)))


class _Coupling:
    """The equalities A y = b: a chain for each generator's ramp and each battery's energy, then the balance.

    `worth` (G, T, N) is what a generator's next unit of power adds to the balance after losses.
    """

    def __init__(self, model: Model, layout: Layout, worth: Array | float) -> None:
        storage = model.plant.batteries
        self.layout, self.rows, self.worth = layout, rows_of(layout), worth
        self.drain, self.fill = wide(1 / storage.discharge_efficiency), wide(storage.charge_efficiency)
        self.retention = wide(storage.retention)

    def _parts(self, y: Array, sign: int) -> tuple[Array, Array]:
        """The generators' output, and the sum of all other rows, with falling segments signed."""
        layout, rows = self.layout, self.rows
        output = y[layout.generator_rows]
        if layout.valves:
            output = output + sign * y[rows.generator_fall]
        falling = y[rows.dumped] + add_rows(y[rows.battery_fall.start : rows.export.stop])
        return output, add_rows(y[layout.generators : rows.dumped]) + sign * falling

    def apply(self, y: Array) -> Array:
        """A y: (V, T, N) to (n + 1, T, N)."""
        rows, y = self.rows, kept(y)
        output, others = self._parts(y, -1)
        energy = y[rows.energy] - self.retention * _earlier(y[rows.energy])
        energy = energy + self.drain * y[self.layout.battery_rows] - self.fill * y[rows.battery_fall]
        balance = add_rows(self.worth * output) + others
        return _stacked([output - _earlier(output) - y[rows.ramp], energy, balance[None]])

    def transpose(self, dual: Array) -> Array:
        """Aᵀ dual: (n + 1, T, N) to (V, T, N)."""
        layout = self.layout
        ramp, energy, price = dual[layout.generator_rows], dual[layout.battery_rows], dual[-1:]
        output = ramp - _later(ramp) + self.worth * price
        parts = [
            output,
            price + self.drain * energy,
            jnp.repeat(price, len(layout.fixed) + 1, axis=0),
            -price,
        ]
        parts += [-output] * layout.valves + [-price - self.fill * energy] + [-price] * layout.grid
        return _stacked([*parts, -ramp, energy - self.retention * _later(energy)])

    def normal(self, give: Array) -> Normal:
        """A diag(give) Aᵀ."""
        rows = self.rows
        output, others = self._parts(give, 1)
        out, into, energy = give[self.layout.battery_rows], give[rows.battery_fall], give[rows.energy]
        flows = self.drain**2 * out + self.fill**2 * into
        chain = [
            output + _earlier(output) + give[rows.ramp],
            energy + self.retention**2 * _earlier(energy) + flows,
        ]
        return Normal(
            chain=_stacked(chain),
            chain_next=_stacked([-output, -self.retention * energy]),
            cross=_stacked([self.worth * output, self.drain * out + self.fill * into]),
            cross_next=_stacked([-self.worth * output, jnp.zeros_like(energy)]),
            balance=add_rows(self.worth**2 * output) + others,
        )


def _right_side(model: Model, layout: Layout, problem: Convex) -> Array:
    """b (n + 1, T, N) without losses: what the variables must add to their bases."""
    storage, first = model.plant.batteries, (np.arange(layout.steps) == 0)[:, None]
    output = problem.base[layout.generator_rows]
    before = jnp.where(first, wide(model.plant.generators.initial_power), _earlier(output))
    energy = jnp.where(first, wide(model.energy_initial), _earlier(problem.energy_base))
    balance = model.plant.load[:, None] - problem.base.sum(0)
    chains = [problem.ramp_base - output + before, wide(storage.retention) * energy - problem.energy_base]
    return jnp.concatenate([*chains, balance[None]])


class _State(NamedTuple):
    y: _Boxed  # (V, T, N)
    weight: _Boxed  # (N,)
    dual: Array  # (n + 1, T, N)
    barrier: Array  # (N,): the mean product of a distance and its multiplier
    active: Array  # (N,)
    iterations: Array


def _lengths(reach: Sequence[Array], weight_reach: Sequence[Array]) -> list[Array]:
    """The primal and the dual step length (N,), from the inverse of the longest that stay inside."""
    return kept(
        [
            1 / jnp.maximum(jnp.maximum(a, b) / _TO_BOUNDARY, 1)
            for a, b in zip(reach, weight_reach, strict=True)
        ]
    )


def minimise(model: Model, layout: Layout, problem: Convex, aim: Aim, last: Array) -> Array:
    """The optimal variables (V, T, N), found by lowering the barrier parameter to `last`."""
    rows = rows_of(layout)
    elastic = np.isin(np.arange(len(problem.width)), [rows.unserved, rows.dumped])[:, None, None]
    slope, curvature = (aim.scale[:, None, None] * part for part in (problem.slope, problem.curvature))
    # The objective is v + w (u - v).
    tilt_slope, tilt_curvature = kept((slope[0] - slope[1], curvature[0] - curvature[1]))
    slope, curvature = kept((jnp.where(elastic, aim.penalty, slope[1]), curvature[1]))
    right = kept(_right_side(model, layout, problem))
    proximal = kept(_PROXIMAL / jnp.maximum(problem.width.max(2, keepdims=True), 1) ** 2)
    pairs = 2 * (problem.width[..., 0].size + 1)
    lossless = _Coupling(model, layout, 1.0)

    def tilt_of(y: Array) -> Array:
        return total(y * (tilt_slope + tilt_curvature * y / 2))

    tilt_at_zero = aim.tilt - tilt_of(problem.anchor)

    def iterate(state: _State) -> _State:
        y, weight, dual = state.y, state.weight, state.dual
        w = kept(aim.weight_low + weight.below)
        bend = curvature + w * tilt_curvature
        residual, coupling, damping = right - lossless.apply(y.below), lossless, proximal
        if layout.losses:
            losses, output = (
                model.plant.losses,
                kept(power_of(layout, problem, y.below)[layout.generator_rows]),
            )
            pull = jnp.einsum("ij,jtn->itn", losses.quadratic, output, precision="highest")
            coupling = _Coupling(model, layout, kept(1 - 2 * pull - wide(losses.linear)))
            residual = kept(residual.at[-1].add(network_loss(model.plant, output)))
            own = jnp.zeros(len(bend)).at[layout.generator_rows].set(jnp.diagonal(losses.quadratic))
            damping = kept(damping + 2 * jnp.abs(wide(own) * dual[-1]))
        give = kept(1 / (bend + y.stiffness() + damping))
        solve = factor(coupling.normal(give))
        downhill = kept(coupling.transpose(dual) - slope - w * tilt_slope - bend * y.below)
        tilt, tilt_gradient = tilt_at_zero + tilt_of(y.below), tilt_slope + tilt_curvature * y.below

        # Beside the predictor: how the variables and multipliers answer a change of the weight.
        duals = kept(
            solve(
                _stacked(
                    [
                        (residual - coupling.apply(give * downhill))[None],
                        coupling.apply(give * tilt_gradient)[None],
                    ]
                )
            )
        )
        response = kept(give * (coupling.transpose(duals[1]) - tilt_gradient))
        resistance = weight.stiffness() + jnp.maximum(-total(tilt_gradient * response), 0)

        def complete(force: Array, change: Array, weight_push: Array | float) -> tuple[Array, Array]:
            move = kept(give * (force + coupling.transpose(change)))
            turn = kept((tilt + total(tilt_gradient * move) + weight_push) / resistance)
            return kept(move + turn * response), turn

        # The predictor aims at no barrier, so each multiplier falls by 1 + the share that its distance grows.
        move, turn = complete(downhill, duals[0], 0.0)
        grown = kept((move / y.below, -move / y.above))
        dw = weight.direction(turn, (0.0, 0.0))
        lengths = _lengths(
            (largest(-jnp.minimum(*grown)), 1 + largest(jnp.maximum(*grown))), weight.reach(dw)
        )
        products = y.below * y.lower, y.above * y.upper
        left = [
            p * (1 + lengths[0] * r) * (1 - lengths[1] * (1 + r))
            for p, r in zip(products, grown, strict=True)
        ]
        promised = (total(left[0] + left[1]) + weight.moved(dw, *lengths).gap()) / pairs
        target = kept(jnp.maximum(state.barrier * jnp.minimum(promised / state.barrier, 1) ** 3, last / 3))

        targets = kept(tuple(target + p * r * (1 + r) for p, r in zip(products, grown, strict=True)))
        weight_targets = target - dw.below * dw.lower, target - dw.above * dw.upper
        force = kept(downhill + y.push(targets))
        change = kept(solve((residual - coupling.apply(give * force))[None])[0])
        move, turn = complete(force, change, weight.push(weight_targets))
        dy, dw = y.direction(move, targets), weight.direction(turn, weight_targets)
        dy = dy._replace(lower=kept(dy.lower), upper=kept(dy.upper))
        lengths = _lengths(tuple(largest(r) for r in y.reach(dy)), weight.reach(dw))
        lengths = kept([jnp.where(state.active, length, 0) for length in lengths])

        y, weight = kept((y.moved(dy, *lengths), weight.moved(dw, *lengths)))
        barrier = (total(y.gap()) + weight.gap()) / pairs
        unsettled = (barrier > last) | (largest(jnp.abs(residual)) * (1 - lengths[0]) > _BALANCED)
        dual = dual + lengths[1] * (change + turn * duals[1])
        return _State(y, weight, dual, barrier, state.active & unsettled, state.iterations + 1)

    span = jnp.maximum(aim.weight_high - aim.weight_low, 1e-7)
    dual = jnp.zeros_like(right).at[-1].set(1.0)
    reduced = kept(slope + (aim.weight_low + span / 2) * tilt_slope - lossless.transpose(dual))
    start = _centred(problem.width, reduced), _centred(span, 0 * span), dual
    state = _State(*start, jnp.full_like(span, _START), jnp.ones(span.shape, bool), jnp.int32(0))
    state = jax.lax.while_loop(lambda s: s.active.any() & (s.iterations < MAX_ITERATIONS), iterate, state)
    y = state.y
    # What is left of a distance to a bound that clearly holds is an artefact of the barrier.
    exact = jnp.where(y.below < jnp.minimum(y.lower * 1e-2, 100 * last), 0, y.below)
    exact = jnp.where(
        y.above < jnp.minimum(y.upper * 1e-2, jnp.minimum(y.below, 100 * last)), problem.width, exact
    )
    return kept(exact)
