"""Meet the constraints by construction: one sweep over the steps for the states, and one for the power."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import add_rows, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.model._physics import network_loss, was_on, wide
from jaxbbo.model._plant import Generators, Layout

_FAR = 1e15
_LOSS_ROUNDS = 4


def keep_minimum_times(units: Generators, wanted: Array) -> Array:
    """The states (G, T, N) that follow `wanted`, except that each switch waits for its minimum time."""

    def step(carry: tuple[Array, Array], wish: Array) -> tuple[tuple[Array, Array], Array]:
        state, owed = carry
        now = jnp.where(owed > 0, state, wish)
        least = jnp.where(now > 0, units.min_up[:, None], units.min_down[:, None])
        return (now, jnp.where(now == state, owed, least) - 1), now

    zeros = jnp.zeros_like(wanted[:, 0])
    start = zeros + units.initially_on[:, None], zeros + units.hold[:, None]
    return jax.lax.scan(step, start, wanted.swapaxes(0, 1))[1].swapaxes(0, 1)


def ramp_binds(units: Generators, on: Array) -> Array:
    """Where a generator's output is tied to the step before, (G, T, N) of bool."""
    tied = (np.arange(on.shape[1]) > 0)[:, None] | (wide(units.ramps_from_initial) > 0)
    return tied & (on * was_on(units, on) > 0)


def running_limits(model: Model, layout: Layout, on: Array) -> tuple[Array, Array]:
    """Least and greatest power (U, T, N) given the generators' states; N is 1 if they cannot change."""
    low, high = model.low[..., None], model.high[..., None]
    if not any(layout.committed):
        return low, high
    running = jnp.pad(on, ((0, layout.units - layout.generators), (0, 0), (0, 0)), constant_values=1)
    return low * running, high * running


def repair(model: Model, layout: Layout, power: Array, on: Array, *, unroll: int = 1) -> Array:
    """The schedules (U, T, N) nearest to `power` that keep every limit and, if they can, the balance.

    Every row carries a level from step to step: a generator its output, a battery its stored energy.
    The level gives the row a window, and the imbalance is spread over the room inside the windows: first
    among rows that are off their limits, then among all, and only then by shedding load.
    `unroll` trades compilation time for speed.
    """
    units, storage = model.plant.generators, model.plant.batteries
    n_gen, n_bat, n_src = layout.generators, layout.batteries, len(layout.fixed)
    if not any(layout.committed):
        on = on[..., :1]

    def by_row(generator: Array | float, battery: Array | float, source: float) -> Array:
        parts = zip((generator, battery, source), (n_gen, n_bat, n_src), strict=True)
        return jnp.concatenate([jnp.broadcast_to(jnp.float32(v), (n,)) for v, n in parts])[:, None]

    def by_step(generator: Array, battery: Array, source: float) -> Array:
        parts = zip((generator, battery, jnp.float32(source)), (n_gen, n_bat, n_src), strict=True)
        return jnp.concatenate([jnp.broadcast_to(v, (n, *on.shape[1:])) for v, n in parts])

    binds = ramp_binds(units, on)
    floor = by_step(jnp.where(binds, -wide(units.ramp_up), -_FAR), model.energy_floor[..., None], -_FAR)
    ceiling = by_step(jnp.where(binds, wide(units.ramp_down), _FAR), wide(model.energy_ceiling), _FAR)
    decay, keep = by_row(1, storage.retention, 0), by_row(0, storage.retention, 0)
    out, into = by_row(1, storage.discharge_efficiency, 1), by_row(1, 1 / storage.charge_efficiency, 1)
    drain = by_row(1, -1 / storage.discharge_efficiency, 0)
    fill = by_row(1, -storage.charge_efficiency, 0)
    decay, keep, out, into, drain, fill = kept((decay, keep, out, into, drain, fill))
    last_resort = (np.arange(layout.units) == layout.units - 1)[:, None] & layout.shed

    def balance(x: Array, least: Array, most: Array, load: Array) -> Array:
        gap, worth = load - add_rows(x), jnp.ones(())
        if layout.losses:
            losses = model.plant.losses
            gap = gap + network_loss(model.plant, x[:n_gen, None])[0]
            slope = 2 * jnp.dot(losses.quadratic, x[:n_gen], precision="highest") + losses.linear[:, None]
            worth = jnp.pad(jnp.maximum(1 - slope, 0.05), ((0, n_bat + n_src), (0, 0)), constant_values=1)
        gap = kept(gap)
        room = kept(jnp.where(gap > 0, most, least) - x)
        first = (x > least) & (x < most) & (x != 0)
        if layout.shed:
            first, late = jnp.where(last_resort, first | (gap < 0), first), last_resort & (gap > 0)
            tiers = [first, ~first & ~late, ~first & late]
        else:
            tiers = [first, ~first]
        shares = []
        for tier in tiers:
            total = kept(add_rows(jnp.where(tier, room * worth, 0)))
            shares.append(jnp.clip(gap / jnp.where(total == 0, 1, total), 0, 1))
            gap = jnp.where(jnp.abs(gap) > jnp.abs(total), gap - total, 0)
        shares = kept(shares)
        share = shares[-1]
        for tier, part in zip(tiers[:-1], shares, strict=False):
            share = jnp.where(tier, part, share)
        return kept(x + room * share)

    def step(level: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        x, (low, high, floor, ceiling), load = now
        least, most = (decay * level - edge for edge in (ceiling, floor))
        least, most = (jnp.clip(v * jnp.where(v > 0, out, into), low, high) for v in (least, most))
        least, most = kept((least, most))
        x = kept(jnp.clip(x, least, most))
        if layout.losses:
            x = jax.lax.fori_loop(0, _LOSS_ROUNDS, lambda _, y: balance(y, least, most, load), x)
        else:
            x = balance(x, least, most, load)
        return kept(keep * level + x * jnp.where(x > 0, drain, fill)), x

    start = by_row(units.initial_power, model.energy_initial, 0) + jnp.zeros_like(power[:, 0])
    limits = jnp.stack(kept([*running_limits(model, layout, on), floor, ceiling]))
    steps = kept((kept(power).swapaxes(0, 1), kept(limits).transpose(2, 0, 1, 3), model.plant.load))
    return kept(jax.lax.scan(step, start, steps, unroll=unroll)[1].swapaxes(0, 1))
