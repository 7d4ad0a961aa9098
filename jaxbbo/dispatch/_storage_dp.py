"""A dynamic program over stored energy and the generators' states, for W weightings of the stages.

The values lie on an even grid of energy, which is the last axis: a battery power then shifts the whole grid,
and vector units work along it. Paths keep the exact energy and the true minimum times.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import later, recur, wide
from jaxbbo._xla import add_rows, first_least, gather, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._stages import BARRED, Stages, pooled
from jaxbbo.model._layout import Layout
from jaxbbo.search._types import pick

_UNROLLED = 4
_LONGEST_COUNT = 16
# In typical prices: what the grid is taken to cost above the generator that it stands in for.
_IMPORT_PREMIUM = 0.3


class States(NamedTuple):
    """S states of the generators: a pattern, and perhaps for how long each unit has been on or off."""

    pattern: Array  # (S,)
    successor: Array  # (S, K): the state that each pattern leads to
    early: Array  # (S, K): whether that pattern cuts a minimum time short
    first: Array  # ()
    exact: Array  # (): whether every minimum time is counted in full


def plain_states(patterns: int) -> States:
    """One state a pattern. The values then ignore minimum times."""
    index = jnp.arange(patterns)
    return States(
        index,
        index + jnp.zeros((patterns, 1), int),
        jnp.zeros((patterns, patterns), bool),
        index[0],
        jnp.bool_(False),
    )


def counted_states(model: Model, layout: Layout, size: int) -> States:
    """States for `all_patterns` that count each unit's steps on or off, as far as `size` states allow."""
    rules, free = model.plant.commitment, np.flatnonzero(layout.committed)
    times = jnp.stack([rules.min_down[free], rules.min_up[free]]).astype(jnp.int32)
    # Raise the counts one at a time, shortest first, for as long as the states fit.
    caps = 1 + (np.arange(_LONGEST_COUNT * times.size)[:, None] + np.arange(times.size)) // times.size
    trials = jnp.minimum(times, caps.reshape(-1, *times.shape))
    down, up = kept(trials[(trials.sum(1).astype(float).prod(1) <= size).sum() - 1])
    stride = kept(jnp.cumprod(down + up) // (down + up))
    digit = kept(np.arange(size)[:, None] // stride % (down + up))[
        :, None
    ]  # the steps off, and then those on
    on, bits = digit >= down, 2 ** np.arange(len(free))[::-1]
    last, wanted = jnp.where(on, down + up, down) - 1, np.arange(2 ** len(free))[:, None] // bits % 2 > 0
    following = jnp.where(wanted == on, jnp.minimum(digit + 1, last), jnp.where(wanted, down, 0))
    first = ((jnp.where(rules.initially_on[free] > 0, down + up, down) - 1) * stride).sum()
    return kept(
        States(
            (on[:, 0] * bits).sum(1),
            (following * stride).sum(2),
            ((wanted != on) & (digit < last)).any(2),
            first,
            (jnp.stack([down, up]) == times).all(),
        )
    )


def _least(offer: Callable[[int | Array], Array], count: int) -> Array:
    """The least of `count` offers, a few to a kernel."""
    turns = -(-count // _UNROLLED)

    def improve(turn: int | Array, best: Array) -> Array:
        offers = (offer(jnp.minimum(k * turns + turn, count - 1)) for k in range(-(-count // turns)))
        return kept(functools.reduce(jnp.minimum, offers, best))

    start = jnp.full(jax.eval_shape(offer, 0).shape, 1e30, jnp.float32)
    return improve(0, start) if turns == 1 else jax.lax.fori_loop(0, turns, improve, start)


def _outside(energy: Array, floor: Array, ceiling: Array) -> Array:
    return jnp.maximum(jnp.maximum(floor - energy, energy - ceiling), 0)


class _Grid:
    """The batteries' summed energy, at `levels` even steps up from its floor after each step."""

    def __init__(self, model: Model, layout: Layout, levels: int, most_gain: Array | None = None) -> None:
        """`floor` and `ceiling` are (T, 1). With `most_gain` (T, S), each state has its own floor.

        That is the least energy from which it can go on. It then lies on the grid, and is not blurred.
        """
        storage, (least, most) = model.plant.batteries, model.limits[2:]
        room, self.size = (most - least).max(1, initial=0), levels if layout.batteries else 1
        self.floor, self.ceiling, self.leak = kept(
            (add_rows(least)[:, None], add_rows(most)[:, None], pooled(storage.leak, room))
        )
        self.cell = kept(jnp.maximum((self.ceiling - self.floor).max(), 1e-9) / max(self.size - 1, 1))
        if most_gain is not None and layout.batteries:

            def needed(after: Array, floor: Array, ceiling: Array, gain: Array) -> Array:
                return jnp.clip((after - gain) / (1 - self.leak), floor, ceiling)

            self.floor = kept(recur(needed, -1e9, self.floor, self.ceiling, later(most_gain), reverse=True))
        self.heights = self.cell * np.arange(self.size, dtype=np.float32)
        self.final_worth = (
            model.plant.step_hours * pooled(storage.final_value, room) * (wide(self.floor[-1]) + self.heights)
        )

    def backward(
        self,
        gain: Array,
        value: Array,
        window: Sequence[Array],
        worth: Array,
        penalty: Array,
        switch: Callable[[Array], Array],
    ) -> Array:
        """The value (T, S, W, E) of what lies ahead after each step, for S states and W weightings.

        `gain` (T, A, S), and `value` and `window` (T, A, S, W), are as in `Stages`. `worth` is the weight on
        cost, `penalty` the price of energy out of its limits, and `switch` makes the best change of state.
        """
        size, heights, penalty = self.size, self.heights, penalty[..., None]
        # Self-discharge is taken as at the floor, so that it only shifts the grid.
        moves = gain + (jnp.roll(self.floor * (1 - self.leak), 1, 0) - self.floor)[:, None]
        shift = jnp.clip(moves / self.cell, -size, size - 1) * (size > 1)
        value += jnp.abs(moves - shift * self.cell)[..., None] * penalty[..., 0]
        window = [edge - (moves + self.floor[:, None])[..., None] for edge in window]
        cut = jax.vmap(
            lambda table, start: jax.lax.dynamic_slice_in_dim(
                table, start, size + 1, 1, allow_negative_indices=False
            )
        )

        def step(ahead: Array, now: list[Array]) -> tuple[Array, Array]:
            room, starts, share, value, *window = now
            inner, ramp = (
                ahead + penalty * jnp.maximum(heights - wide(room), 0),
                penalty * (heights + self.cell),
            )
            padded = kept(
                jnp.concatenate(kept([inner[..., :1] + ramp[..., ::-1], inner, inner[..., -1:] + ramp]), -1)
            )

            def acting(action: int | Array) -> Array:
                both = cut(padded, starts[action])
                lower, upper = both[..., :-1], both[..., 1:]
                offer = lower + wide(share[action]) * (upper - lower) + value[action][..., None]
                return (
                    offer + penalty * _outside(heights, *(edge[action][..., None] for edge in window))
                    if window
                    else offer
                )

            return switch(_least(acting, len(value)) if size > 1 else ahead + value[0][..., None]), ahead

        last = jnp.zeros((*value.shape[2:], 1)) - worth[..., None] * self.final_worth
        rows = [
            self.ceiling - self.floor,
            jnp.floor(shift).astype(jnp.int32) + size,
            shift - jnp.floor(shift),
            value,
            *window,
        ]
        return jax.lax.scan(step, last, kept(rows), reverse=True)[1]

    def choose(
        self,
        stored: Array,
        ahead: Array,
        table: Array,
        options: Sequence[Array],
        limits: Sequence[Array],
        penalty: Array,
    ) -> tuple[Array, ...]:
        """One step of N paths: the index of each one's best option, the energy that it leaves, and its value.

        `options` are the gain, the value and perhaps the window, each (..., N). `table` numbers the row of
        `ahead` that follows each option, and `limits` are the step's floor and ceiling.
        """
        (gain, value, *window), (floor, ceiling) = options, limits
        energy = kept((1 - self.leak) * stored + gain)
        place = (jnp.clip(energy, floor, ceiling) - floor) / self.cell
        below = jnp.minimum(place.astype(jnp.int32), max(self.size - 2, 0))
        index, share = kept((table * self.size + below, place - below))
        lower, upper = (gather(ahead.ravel(), index + k * (self.size > 1)) for k in (0, 1))
        edges = (jnp.maximum(floor, window[0]), jnp.minimum(ceiling, window[1])) if window else limits
        total = kept(kept(lower + share * (upper - lower)) + value + penalty * _outside(energy, *edges))
        total, energy = (part.reshape(-1, len(stored)) for part in (total, energy))
        choice = first_least(total)
        left, least = (
            gather(part.ravel(), choice * len(stored) + np.arange(len(stored))) for part in (energy, total)
        )
        return choice, jnp.clip(left, floor, ceiling), least


class Paths(NamedTuple):
    """N ways through the horizon. Fields are (T, N) unless stated."""

    pattern: Array
    action: Array  # the index of the battery power
    weighting: Array
    value: Array  # (N,): as the values foresaw it at the first step

    def along(self, values: Array) -> Array:
        """A table of the stages, (T, K, A) or (T, K, A, W), at these choices."""
        steps, patterns, actions = values.shape[:3]
        index = (
            np.arange(steps).reshape(-1, *[1] * (self.pattern.ndim - 1)) * patterns + self.pattern
        ) * actions + self.action
        return gather(values.ravel(), index * values.shape[3] + self.weighting if values.ndim > 3 else index)


class Weights(NamedTuple):
    """Of each weighting, (W,)."""

    cost: Array
    switching: Array  # on start and stop costs
    penalty: Array  # the price of energy outside its limits


class StorageProgram(NamedTuple):
    """The dynamic program of one plant."""

    model: Model
    layout: Layout
    stages: Stages
    states: States
    weights: Weights
    levels: int

    def _switching(self, before: Array, start_cost: Array) -> Array:
        """The cost (K, X) of changing from states (G, X) to each pattern."""
        change, stop_cost = (
            self.stages.patterns.T[..., None] - before[:, None],
            wide(self.model.plant.commitment.stop_cost),
        )
        return add_rows(jnp.maximum(start_cost[:, None] * change, -stop_cost * change))

    def values(self) -> Array:
        """What lies ahead after each step, (T, S, W, E)."""
        stages, states, weights, rules = self.stages, self.states, self.weights, self.model.plant.commitment
        switching = self._switching(
            stages.patterns.T, (rules.start_cost + rules.cold_start_cost)[:, None] / 2
        )
        changes = kept(
            switching[:, states.pattern, None] * weights.switching
            + BARRED * states.early.T[..., None] * weights.penalty
        )

        def switch(best: Array) -> Array:
            return (
                _least(lambda k: gather(best, states.successor.T[k]) + changes[k][..., None], len(changes))
                if len(changes) > 1
                else best
            )

        gain, value, *window = (
            kept(part[:, states.pattern].swapaxes(1, 2))
            for part in (stages.gain, stages.value, *(stages.window or ()))
        )
        return _Grid(self.model, self.layout, self.levels).backward(
            gain, value, window, weights.cost, weights.penalty, switch
        )

    def paths(self, values: Array, weighting: Array, noise: Array) -> Paths:
        """Follow the `values` of `weighting` (T, N) in each step, with `noise` (T, K, N) on each pattern."""
        stages, states, weights, rules = self.stages, self.states, self.weights, self.model.plant.commitment
        (patterns, actions, count), grid = stages.value.shape[1:], _Grid(self.model, self.layout, self.levels)

        def step(
            carry: tuple[Array, ...], now: tuple[Array, ...]
        ) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
            (stored, state, on, owed, warm), (ahead, floor, ceiling, w, noise, gain, *tables) = carry, now
            fee, penalty, following = kept(
                (weights.switching[w], weights.penalty[w], gather(states.successor, state).T)
            )
            if patterns > 1:
                early = add_rows((stages.patterns.T[..., None] != on[:, None]) * 1.0 * (owed[:, None] > 0))
                start_cost = jnp.where(warm >= 0, rules.start_cost[:, None], rules.cold_start_cost[:, None])
                noise = kept(noise + self._switching(on, start_cost) * fee + early * 3 * BARRED * penalty)
            value, *window = kept([pick(table, w) if count > 1 else table for table in tables])
            options = gain[..., None], value + noise[:, None], *window
            choice, stored, least = grid.choose(
                stored, ahead, following[:, None] * count + w, options, (floor, ceiling), penalty
            )
            if patterns > 1:
                pattern = kept(jax.lax.div(choice, actions))
                before, on = on, kept(pick(stages.patterns.T, pattern))
                owed = (
                    jnp.where(
                        on == before, owed, jnp.where(on > 0, rules.min_up[:, None], rules.min_down[:, None])
                    )
                    - 1
                )
                warm = jnp.where(on > 0, rules.warm_steps[:, None], warm - 1)
                state = gather(states.successor.ravel(), state * patterns + pattern)
            return (stored, state, on, owed, warm), (choice, least)

        zeros = jnp.zeros(weighting.shape[1])
        timers = (zeros + x[:, None] for x in (rules.initially_on, rules.hold, rules.warm_until))
        rows = (
            values,
            grid.floor,
            grid.ceiling,
            weighting,
            noise,
            stages.gain,
            stages.value,
            *(stages.window or ()),
        )
        choice, value = jax.lax.scan(step, (zeros, states.first + zeros.astype(jnp.int32), *timers), rows)[1]
        return kept(Paths(jax.lax.div(choice, actions), jax.lax.rem(choice, actions), weighting, value[0]))

    def dispatched(self, pattern: Array, weighting: Array, levels: int, most: Array | None = None) -> Paths:
        """The best battery powers for N commitments, each with a `pattern` (T, N) and `weighting` (N,).

        `most` (T, N) is what the generators can give together, where that is less than their pattern's.
        """
        stages, lane = self.stages, np.arange(len(weighting))
        every = Paths(pattern[:, None], jnp.arange(stages.gain.shape[2])[:, None], weighting, 0 * weighting)
        tables = kept([every.along(part) for part in (stages.gain, stages.value, *(stages.window or ()))])
        grid = _Grid(self.model, self.layout, levels, tables[0][:, 0])
        worth, penalty = kept((self.weights.cost[weighting], self.weights.penalty[weighting]))
        if most is not None:
            excess = jnp.maximum(every.along(stages.generated) - most[:, None], 0)
            imports = add_rows(self.model.high[self.layout.rows("grid")])[:, None, None]
            tables[1] = kept(
                tables[1] + _IMPORT_PREMIUM * excess + penalty * jnp.maximum(excess - imports, 0)
            )
        gain, value, *window = tables[0], *(table[..., None] for table in tables[1:])
        values = grid.backward(gain, value, window, worth[:, None], penalty[:, None], lambda best: best)

        def step(stored: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            choice, stored, least = grid.choose(stored, now[0], jnp.asarray(lane), now[3:], now[1:3], penalty)
            return stored, (choice, least)

        action, value = jax.lax.scan(step, 0 * penalty, (values, grid.floor, grid.ceiling, *tables))[1]
        return Paths(pattern, action, weighting + 0 * pattern, value[0])
