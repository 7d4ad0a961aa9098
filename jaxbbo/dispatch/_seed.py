"""Starting schedules from a dynamic program over the stored energy and the pattern of running units.

The batteries act as one, and ramps are left out: the polish puts both right.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import add_rows, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._supply import Prices, Table, generator_outputs, hat, merit_orders, tabulate
from jaxbbo.model._physics import network_loss, wide
from jaxbbo.model._plant import Layout

_ACTIONS = 13
_ENERGY_LEVELS = 24


class _Stages(NamedTuple):
    """What can be done in each step, for K patterns and A battery powers."""

    flow: Array  # (T, K, A)
    gain: Array  # (T, K, A): energy that enters the store
    value: Array  # (T, K, A, W)
    generated: Array  # (T, K, A, W): the generators' total


def _demand(model: Model, layout: Layout) -> Array:
    """The load (T,), with the losses that it would cause if all generators took equal shares."""
    load = model.plant.load
    if not layout.losses:
        return load
    size = model.plant.generators.p_max
    output = wide(size) * jnp.clip(load / jnp.maximum(size.sum(), 1e-9), 0, 1)[:, None]
    return load + network_loss(model.plant, output)[:, 0]


def _mean(values: Array, weights: Array) -> Array:
    return (values * weights).sum() / jnp.maximum(weights.sum(), 1e-12)


def _stages(model: Model, layout: Layout, prices: Prices, table: Table) -> _Stages:
    storage, demand = model.plant.batteries, _demand(model, layout)
    low, high = model.low[layout.source_rows], model.high[layout.source_rows]
    renewable = add_rows(high[: len(high) - layout.grid - layout.shed])
    # The totals of the sources at which the generators are likely to be the marginal supply.
    corners = [renewable] + [add_rows(jnp.maximum(low, 0))] * bool(len(low))
    if layout.grid:
        corners += [renewable + limit[len(low) - 1 - layout.shed] for limit in (low, high)]

    flow = gain = jnp.zeros((1, len(table.patterns), layout.steps))
    wear = jnp.zeros(())
    if layout.batteries:
        into, out = -model.low[layout.battery_rows, 0], model.high[layout.battery_rows, 0]
        short, spare = demand - table.most[:, None], demand - table.least[:, None]
        ends = short - add_rows(high[: len(high) - layout.shed]), spare - add_rows(low)
        first, last = (jnp.clip(end, -into.sum(), out.sum()) for end in ends)
        spread = first + np.linspace(0, 1, _ACTIONS, dtype=np.float32)[:, None, None] * (last - first)
        kinks = [0 * first, short - renewable, spare - renewable] + [first / 2] * layout.shed
        flow = kept(jnp.clip(jnp.concatenate([spread, jnp.stack(kinks)]), -into.sum(), out.sum()))
        gain = -flow * jnp.where(
            flow > 0, _mean(1 / storage.discharge_efficiency, out), _mean(storage.charge_efficiency, into)
        )
        wear = flow * jnp.where(
            flow > 0, _mean(storage.discharge_cost, out), -_mean(storage.charge_cost, into)
        )

    orders = merit_orders(model, layout, prices) if len(low) else []
    rest, least = (demand - flow)[..., None], wide(table.least)
    levels = table.value.shape[1]

    def offer(best: tuple[Array, Array], generated: Array, value: Array) -> tuple[Array, Array]:
        if orders:
            offers = [order.value(rest - generated, prices.penalty) for order in orders]
            value = kept(value + jnp.minimum(offers[0], offers[-1]))
        else:
            value = value + prices.penalty * jnp.abs(rest - generated)
        return kept((jnp.minimum(value, best[0]), jnp.where(value < best[0], generated, best[1])))

    def at_corner(best: tuple[Array, Array], corner: Array) -> tuple[tuple[Array, Array], None]:
        generated = jnp.clip(rest - corner[:, None], least, wide(table.most))
        weights = hat(((generated - least) / table.spacing)[..., 0], levels)
        return offer(
            best, generated, jnp.einsum("aktq,kqw->aktw", weights, table.value, precision="highest")
        ), None

    def at_level(best: tuple[Array, Array], level: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        return offer(best, least + level[0] * table.spacing, level[1][:, None]), None

    best = (jnp.full((*flow.shape, len(prices.penalty)), 1e30),) * 2
    best = jax.lax.scan(at_corner, best, jnp.stack(corners))[0]
    if orders:
        best = jax.lax.scan(at_level, best, (jnp.arange(levels, dtype=float), table.value.swapaxes(0, 1)))[0]
    value = best[0] + model.plant.step_hours * wear[..., None] * prices.weights[0]
    return _Stages(*(part.swapaxes(0, 2) for part in (flow, gain, value, best[1])))


def _best_path(model: Model, layout: Layout, prices: Prices, table: Table, stages: _Stages) -> Array:
    """The index (T, W) of the best pattern and battery power in each step, among K times A."""
    units, lanes = model.plant.generators, len(prices.penalty)
    size = _ENERGY_LEVELS if layout.batteries else 1
    floor, ceiling = model.energy_floor.sum(0), model.energy_ceiling.sum()
    cell = jnp.maximum(ceiling - floor, 1e-6) / max(size - 1, 1)
    retention = _mean(model.plant.batteries.retention, model.energy_ceiling)
    start_cost, stop_cost = wide(units.start_cost), wide(units.stop_cost)
    patterns = table.patterns.T[..., None]

    def switching(before: Array) -> Array:
        """The cost of changing from states (G, X) to each pattern, (K, X)."""
        return jnp.maximum(
            start_cost * (patterns - before[:, None]), stop_cost * (before[:, None] - patterns)
        ).sum(0)

    def outside(energy: Array, floor: Array) -> Array:
        return jnp.maximum(jnp.maximum(floor - energy, energy - ceiling), 0)

    fee = prices.weights[0] * prices.switching
    changes = switching(table.patterns.T)[:, :, None, None] * fee

    def backward(later: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        gain, value, floor, cell, floor_before, cell_before = now
        energy = retention * (floor_before + cell_before * np.arange(size)) + gain[..., None]
        ahead = jnp.einsum("kasr,krw->kasw", hat((energy - floor) / cell, size), later, precision="highest")
        best = kept(
            kept(ahead + value[:, :, None] + outside(energy, floor)[..., None] * prices.penalty).min(1)
        )
        return (changes + best[:, None]).min(0) if any(layout.committed) else best, later

    grids = floor, cell, jnp.roll(floor, 1), jnp.roll(cell, 1)
    end = jnp.zeros((len(table.patterns), size, lanes))
    to_go = jax.lax.scan(backward, end, (stages.gain, stages.value, *grids), reverse=True)[1]
    count = stages.gain[0].size
    index = np.arange(count, dtype=np.float32)[:, None]

    def forward(carry: tuple[Array, ...], now: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        stored, on, owed = carry
        gain, value, later, floor, cell = now
        energy = kept(retention * stored + gain[..., None])
        position = kept(jnp.clip((energy - floor) / cell, 0, size - 1))
        weights = jnp.maximum(
            1 - jnp.abs(position - np.arange(size, dtype=np.float32)[:, None, None, None]), 0
        )
        value = (
            value
            + kept(weights * later.swapaxes(0, 1)[:, :, None]).sum(0)
            + outside(energy, floor) * prices.penalty
        )
        if any(layout.committed):
            early = (jnp.abs(patterns - on[:, None]) * (owed > 0)[:, None]).sum(0)
            value = value + (switching(on) * fee + early * 100 * prices.penalty)[:, None]
        value = kept(value.reshape(count, lanes))
        choice = kept(jnp.where(value == kept(value.min(0)), index, count - 1)).min(0)
        stored = jnp.clip(jnp.where(index == choice, energy.reshape(count, lanes), 0).sum(0), floor, ceiling)
        choice = choice.astype(jnp.int32)
        if any(layout.committed):
            before, on = on, table.patterns.T[:, choice // gain.shape[1]]
            owed = (
                jnp.where(
                    on == before, owed, jnp.where(on > 0, units.min_up[:, None], units.min_down[:, None])
                )
                - 1
            )
        return (stored, on, owed), choice

    zeros = jnp.zeros(lanes)
    start: tuple[Array, ...] = (
        zeros + model.energy_initial.sum(),
        zeros + units.initially_on[:, None],
        zeros + units.hold[:, None],
    )
    return jax.lax.scan(forward, start, (stages.gain, stages.value, to_go, floor, cell))[1]


def seed_schedules(model: Model, layout: Layout, prices: Prices) -> tuple[Array, Array]:
    """Nearly balanced schedules `power` (U, T, W) and `on` (G, T, W), one for each lane of `prices`."""
    table = tabulate(model, layout, prices)
    stages = _stages(model, layout, prices, table)
    choice = _best_path(model, layout, prices, table, stages)
    pattern = choice // stages.flow.shape[2]
    flow = jnp.take_along_axis(stages.flow.reshape(layout.steps, -1), choice, 1, mode="clip")
    generated = stages.generated.reshape(layout.steps, -1, choice.shape[1])
    generated = jnp.take_along_axis(generated, choice[:, None], 1, mode="clip")[:, 0]

    limit = jnp.where(
        flow > 0, model.high[layout.battery_rows, :, None], model.low[layout.battery_rows, :, None]
    )
    total = add_rows(limit)
    rows = [
        generator_outputs(model, table, pattern, generated),
        limit * flow / jnp.where(total == 0, 1, total),
    ]
    if layout.fixed:
        orders, supply = (
            merit_orders(model, layout, prices),
            _demand(model, layout)[:, None] - flow - generated,
        )
        importing = orders[0].value(supply, prices.penalty) <= orders[-1].value(supply, prices.penalty)
        rows.append(jnp.where(importing, orders[0].flows(supply), orders[-1].flows(supply)))
    return jnp.concatenate(rows), table.patterns.T[:, pattern]
