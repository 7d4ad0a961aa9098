"""A dynamic program over stored energy and the generators' states, for W weightings of the stages.

The values lie on an even grid of energy, which is the last axis: a battery power then shifts the whole grid,
and vector units work along it. Paths keep the exact energy and the true minimum times.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import wide
from jaxbbo._xla import add_rows, first_least, gather, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._stages import BARRED, Stages, pooled
from jaxbbo.model._layout import Layout
from jaxbbo.search._types import pick

_UNROLLED = 8
_LONGEST_COUNT = 16


class States(NamedTuple):
    """S states of the generators: a pattern, and perhaps for how long each unit has been on or off."""

    pattern: Array  # (S,)
    successor: Array  # (S, K): the state that each pattern leads to
    early: Array  # (S, K): whether that pattern cuts a minimum time short
    first: Array  # ()


def plain_states(patterns: int) -> States:
    """One state a pattern. The values then ignore minimum times."""
    index = jnp.arange(patterns)
    return States(
        index, index + jnp.zeros((patterns, 1), int), jnp.zeros((patterns, patterns), bool), index[0]
    )


def counted_states(model: Model, layout: Layout, size: int) -> States:
    """States for `all_patterns` that count each unit's steps on or off, as far as `size` states allow."""
    rules, free = model.plant.commitment, np.flatnonzero(layout.committed)
    times = jnp.stack([rules.min_down[free], rules.min_up[free]]).astype(jnp.int32)
    # Raise the counts one at a time, shortest first, for as long as the states fit.
    caps = 1 + (np.arange(_LONGEST_COUNT * times.size)[:, None] + np.arange(times.size)) // times.size
    trials = jnp.minimum(times, caps.reshape(-1, *times.shape))
    down, up = trials[(trials.sum(1).astype(float).prod(1) <= size).sum() - 1]
    stride = jnp.cumprod(down + up) // (down + up)
    digit = (np.arange(size)[:, None] // stride % (down + up))[:, None]  # the steps off, and then those on
    on, bits = digit >= down, 2 ** np.arange(len(free))[::-1]
    last, wanted = jnp.where(on, down + up, down) - 1, np.arange(2 ** len(free))[:, None] // bits % 2 > 0
    following = jnp.where(wanted == on, jnp.minimum(digit + 1, last), jnp.where(wanted, down, 0))
    first = ((jnp.where(rules.initially_on[free] > 0, down + up, down) - 1) * stride).sum()
    return States(
        (on[:, 0] * bits).sum(1), (following * stride).sum(2), ((wanted != on) & (digit < last)).any(2), first
    )


def _least(offer: Callable[[int | Array], Array], count: int) -> Array:
    """The least of `count` offers, a few to a kernel."""
    group = -(-count // -(-count // _UNROLLED))

    def improve(turn: int | Array, best: Array) -> Array:
        offers = (offer(jnp.minimum(turn * group + k, count - 1)) for k in range(group))
        return kept(functools.reduce(jnp.minimum, offers, best))

    start = jnp.full(jax.eval_shape(offer, 0).shape, 1e30, jnp.float32)
    return improve(0, start) if group == count else jax.lax.fori_loop(0, -(-count // group), improve, start)


class Paths(NamedTuple):
    """N ways through the horizon."""

    pattern: Array  # (T, N)
    action: Array  # (T, N): the index of the battery power
    value: Array  # (N,): as the values foresaw it at the first step


class StorageProgram:
    """The value of what lies ahead, after each step, for each state, weighting and level of energy.

    `fee` (W,) weighs start and stop costs, `worth` (W,) is the weight on cost, and `penalty` (W,) the price
    of energy outside its limits.
    """

    def __init__(
        self,
        model: Model,
        layout: Layout,
        stages: Stages,
        states: States,
        levels: int,
        fee: Array,
        worth: Array,
        penalty: Array,
    ) -> None:
        self.model, self.layout, self.stages, self.states = model, layout, stages, states
        self.fee, self.penalty, self.levels = fee, penalty, levels if layout.batteries else 1
        self.floor, self.ceiling = (add_rows(edge) for edge in model.limits[2:])
        storage, room = (
            model.plant.batteries,
            (model.limits.most_energy - model.limits.least_energy).max(1, initial=0),
        )
        self.leak = pooled(storage.leak, room)
        self.cell = jnp.maximum((self.ceiling - self.floor).max(), 1e-9) / max(self.levels - 1, 1)
        final_value = model.plant.step_hours * pooled(storage.final_value, room)
        self.values = self._backward(
            -worth[:, None] * final_value * (self.floor[-1] + self.cell * np.arange(self.levels))
        )

    def _switching(self, before: Array, start_cost: Array) -> Array:
        """The cost (K, X) of changing from states (G, X) to each pattern."""
        change = self.stages.patterns.T[..., None] - before[:, None]
        return add_rows(
            jnp.maximum(start_cost[:, None] * change, -wide(self.model.plant.commitment.stop_cost) * change)
        )

    def _outside(self, energy: Array, floor: Array, ceiling: Array) -> Array:
        return jnp.maximum(jnp.maximum(floor - energy, energy - ceiling), 0)

    def _backward(self, last: Array) -> Array:
        stages, states, rules, size = self.stages, self.states, self.model.plant.commitment, self.levels
        grid, penalty = self.cell * np.arange(size, dtype=np.float32), self.penalty[:, None]
        switching = self._switching(
            stages.patterns.T, (rules.start_cost + rules.cold_start_cost)[:, None] / 2
        )
        changes = kept(
            switching[:, states.pattern, None] * self.fee + BARRED * states.early.T[..., None] * self.penalty
        )
        # Self-discharge is taken at the middle of the range, so that it only shifts the grid.
        moves = jnp.roll(self.floor - self.leak * (self.floor + self.ceiling) / 2, 1) - self.floor
        moves = stages.gain + wide(moves)
        shift = jnp.clip(moves / self.cell, -size, size - 1) * (size > 1)
        value = stages.value + jnp.abs(moves - shift * self.cell)[..., None] * self.penalty
        window = [edge - (moves + wide(self.floor))[..., None] for edge in stages.window or ()]
        by_state = [
            kept(part[:, states.pattern].swapaxes(1, 2))
            for part in (jnp.floor(shift), shift - jnp.floor(shift), value, *window)
        ]

        def step(ahead: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            room, whole, share, value, *window = now
            ramp = penalty * (grid + self.cell)
            inner = ahead + penalty * jnp.maximum(grid - room, 0)
            padded = kept(
                jnp.concatenate(kept([inner[..., :1] + ramp[:, ::-1], inner, inner[..., -1:] + ramp]), -1)
            )
            starts = kept(whole.astype(jnp.int32) + size)

            def acting(action: int | Array) -> Array:
                cut = jax.vmap(
                    lambda table, start: jax.lax.dynamic_slice_in_dim(
                        table, start, size, 1, allow_negative_indices=False
                    )
                )
                lower, upper = (cut(padded, starts[action] + k) for k in (0, 1))
                offer = lower + wide(share[action]) * (upper - lower) + value[action][..., None]
                return (
                    offer + penalty * self._outside(grid, *(edge[action][..., None] for edge in window))
                    if window
                    else offer
                )

            best = _least(acting, len(value)) if size > 1 else ahead + value[0][..., None]
            if len(stages.patterns) > 1:
                chosen = best
                best = _least(
                    lambda k: gather(chosen, states.successor.T[k]) + changes[k][..., None], len(changes)
                )
            return best, ahead

        last = last + jnp.zeros((len(states.pattern), 1, 1))
        return jax.lax.scan(step, last, (self.ceiling - self.floor, *by_state), reverse=True)[1]

    def paths(self, weighting: Array, noise: Array) -> Paths:
        """Follow the values of `weighting` (T, N) in each step, with `noise` (T, K, N) on each pattern."""
        stages, states, rules, size = self.stages, self.states, self.model.plant.commitment, self.levels
        (patterns, actions, count), committed = stages.value.shape[1:], any(self.layout.committed)

        def step(
            carry: tuple[Array, ...], now: tuple[Array, ...]
        ) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
            (stored, state, on, owed, warm), (gain, ahead, floor, ceiling, w, noise, value, *window) = (
                carry,
                now,
            )
            energy = kept((1 - self.leak) * stored + gain[..., None])
            place = (jnp.clip(energy, floor, ceiling) - floor) / self.cell
            below = jnp.minimum(place.astype(jnp.int32), max(size - 2, 0))
            following = kept(gather(states.successor, state).T)
            index = kept((following[:, None] * count + w) * size + below)
            lower, upper = (gather(ahead.ravel(), index + k * (size > 1)) for k in (0, 1))
            floor_here, ceiling_here = (pick(edge, w) for edge in window) if window else (floor, ceiling)
            outside = self._outside(
                energy, jnp.maximum(floor, floor_here), jnp.minimum(ceiling, ceiling_here)
            )
            if committed:
                early = add_rows((stages.patterns.T[..., None] != on[:, None]) * 1.0 * (owed[:, None] > 0))
                start_cost = jnp.where(warm >= 0, rules.start_cost[:, None], rules.cold_start_cost[:, None])
                noise = kept(
                    noise
                    + self._switching(on, start_cost) * self.fee[w]
                    + early * 3 * BARRED * self.penalty[w]
                )
            total = (
                kept(lower + (place - below) * (upper - lower))
                + kept(pick(value, w))
                + outside * kept(self.penalty[w])
                + noise[:, None]
            )
            total = kept(total).reshape(patterns * actions, -1)
            choice = first_least(total)
            stored = jnp.clip((1 - self.leak) * stored + gather(gain.ravel(), choice), floor, ceiling)
            if committed:
                before, on = on, pick(stages.patterns.T, choice // actions)
                owed = (
                    jnp.where(
                        on == before, owed, jnp.where(on > 0, rules.min_up[:, None], rules.min_down[:, None])
                    )
                    - 1
                )
                warm = jnp.where(on > 0, rules.warm_steps[:, None], warm - 1)
                state = gather(states.successor.ravel(), state * patterns + choice // actions)
            return (stored, state, on, owed, warm), (choice, total.min(0))

        zeros = jnp.zeros(weighting.shape[1])
        start = (
            zeros,
            states.first + zeros.astype(jnp.int32),
            *(zeros + x[:, None] for x in (rules.initially_on, rules.hold, rules.warm_until)),
        )
        rows = (
            stages.gain,
            self.values,
            self.floor,
            self.ceiling,
            weighting,
            noise,
            stages.value,
            *(stages.window or ()),
        )
        choice, value = jax.lax.scan(step, start, rows)[1]
        return Paths(choice // actions, choice % actions, value[0])

    def along(self, paths: Paths, values: Array, weighting: Array | int = 0) -> Array:
        """A table of the stages, (T, K, A) or (T, K, A, W), at the choices of `paths`: (T, N)."""
        steps, patterns, actions = values.shape[:3]
        index = (np.arange(steps)[:, None] * patterns + paths.pattern) * actions + paths.action
        return gather(values.ravel(), index * (values.size // (steps * patterns * actions)) + weighting)
