"""What each step costs over many days, for each pattern of running units and each battery power.

Ramps are left out, so steps are independent, and the batteries act as one. Days lie along the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._seed import _demand
from jaxbbo.dispatch._supply import MeritOrder, Prices, Table, generator_outputs, merit_orders, tabulate
from jaxbbo.model._physics import wide
from jaxbbo.model._plant import Layout

_ACTIONS = 13
_LEVELS_TRIED = 16  # of the generators' total, besides the corners, in the mean over the days


class Stages(NamedTuple):
    """The choices of each step: K patterns and A battery powers."""

    patterns: Array  # (K, G)
    flow: Array  # (T, K, A)
    gain: Array  # (T, K, A): energy that enters the store
    value: Array  # (T, K, A): the mean over the days


class _Days(NamedTuple):
    """N days, as one step sees them."""

    demand: Array  # (T, N)
    low: Array  # (S, T, N): of the sources
    high: Array
    orders: list[MeritOrder]
    penalty: Array


def widest(models: Model) -> Model:
    """The first of `models`, with limits that hold for all of them."""
    first = jax.tree.map(lambda part: part[0], models)
    return first._replace(low=models.low.min(0), high=models.high.max(0))


def _prices(layout: Layout, weights: Array, penalty: Array) -> Prices:
    return Prices(weights[:, None], jnp.ones((layout.generators, 1)), jnp.ones(1), penalty[None])


def supply_table(layout: Layout, models: Model, weights: Array, penalty: Array, patterns: Array) -> Table:
    """The generators' table for one pair of `weights` (2,), with a mild `penalty` on an imbalance."""
    return tabulate(widest(models), layout, _prices(layout, weights, penalty), patterns)


def _days(layout: Layout, models: Model, weights: Array, penalty: Array) -> _Days:
    def one(day: Model) -> tuple:
        orders = merit_orders(day, layout, _prices(layout, weights, penalty)) if layout.fixed else []
        limits = day.low[layout.source_rows], day.high[layout.source_rows]
        return _demand(day, layout), *limits, jax.tree.map(lambda part: part[..., 0], orders)

    demand, low, high, orders = kept(jax.vmap(one, out_axes=-1)(models))
    return _Days(demand, low, high, orders, penalty)


def _renewable(layout: Layout, days: _Days) -> Array:
    return days.high[: len(days.high) - layout.grid - layout.shed].sum(0)


def _cheapest(
    layout: Layout, days: _Days, table: Table, pattern: Array, rest: Array, tried: int
) -> tuple[Array, Array]:
    """The least value of supplying `rest` (..., T, N) under `pattern`, and the generators' total in it."""
    least, most, levels = table.least[pattern], table.most[pattern], table.value.shape[1]
    values = table.value.ravel()

    def offer(best: tuple[Array, Array], generated: Array) -> tuple[Array, Array]:
        place = jnp.clip((generated - least) / table.spacing, 0, levels - 1)
        below = jnp.minimum(place.astype(jnp.int32), levels - 2)
        lower, upper = (values.at[pattern * levels + below + k].get(mode="promise_in_bounds") for k in (0, 1))
        value = kept(lower + (place - below) * (upper - lower))
        if days.orders:
            offers = [order.value(rest - generated, days.penalty) for order in days.orders]
            value = kept(value + jnp.minimum(offers[0], offers[-1]))
        return jnp.minimum(value, best[0]), jnp.where(value < best[0], generated, best[1])

    def at_corner(best: tuple[Array, Array], corner: Array) -> tuple[tuple[Array, Array], None]:
        return offer(best, jnp.clip(rest - corner, least, most)), None

    def at_level(best: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], None]:
        return offer(best, least + share * (most - least)), None

    # The totals of the sources at which the generators are likely to be the marginal supply.
    renewable = _renewable(layout, days)
    corners = [renewable, jnp.maximum(days.low, 0).sum(0)]
    if layout.grid:
        corners += [renewable + limit[len(limit) - 1 - layout.shed] for limit in (days.low, days.high)]
    best = jax.lax.scan(at_corner, (jnp.full(rest.shape, 1e30),) * 2, jnp.stack(corners))[0]
    return jax.lax.scan(at_level, best, jnp.linspace(0, 1, tried))[0] if days.orders else best


def _battery_powers(layout: Layout, model: Model, days: _Days, table: Table) -> Array:
    """The powers (A, K, T) worth trying: across what every day can take, and at the kinks of their mean."""
    if not layout.batteries:
        return jnp.zeros((1, len(table.patterns), layout.steps))
    short, spare = days.demand - wide(table.most), days.demand - wide(table.least)
    needed, renewable = short - days.high[: len(days.high) - layout.shed].sum(0), _renewable(layout, days)
    limits = model.low[layout.battery_rows, 0].sum(), model.high[layout.battery_rows, 0].sum()
    first = jnp.clip(jnp.maximum(needed.min(-1), (short - days.high.sum(0)).max(-1)), *limits)
    last = jnp.clip((spare - days.low.sum(0)).min(-1), *limits)
    spread = first + wide(np.linspace(0, 1, _ACTIONS, dtype=np.float32)) * (last - first)
    kinks = [0 * first, first / 2, needed.max(-1), (short - renewable).mean(-1), (spare - renewable).mean(-1)]
    return jnp.clip(jnp.concatenate([spread, jnp.stack(kinks)]), *limits)


def mean_stages(
    layout: Layout, models: Model, table: Table, weights: Array, penalties: Array, shares: Array
) -> Stages:
    """The stages of days that count by `shares` (N,). `penalties` (2,) are the mild and the hard one."""
    model, days = widest(models), _days(layout, models, weights, penalties[0])
    flow = kept(_battery_powers(layout, model, days, table))
    rest = days.demand - flow[..., None]
    met = kept(jnp.clip(rest, wide(table.least) + days.low.sum(0), wide(table.most) + days.high.sum(0)))
    value = _cheapest(layout, days, table, wide(jnp.arange(len(table.patterns))), met, _LEVELS_TRIED)[0]
    value = (value * shares).sum(-1) + penalties[1] * jnp.maximum(jnp.abs(rest - met) - 1e-6, 0).mean(-1)

    def by_side(discharging: Array, charging: Array) -> Array:
        out, into = model.high[layout.battery_rows, 0], -model.low[layout.battery_rows, 0]
        means = [
            (v * w).sum() / jnp.maximum(w.sum(), 1e-12) for v, w in ((discharging, out), (charging, into))
        ]
        return flow * jnp.where(flow > 0, means[0], means[1])

    storage = model.plant.batteries
    gain = -by_side(1 / storage.discharge_efficiency, storage.charge_efficiency)
    value = value + model.plant.step_hours * weights[0] * by_side(
        storage.discharge_cost, -storage.charge_cost
    )
    return Stages(table.patterns, *(part.swapaxes(0, 2) for part in (flow, gain, value)))


def first_dispatch(
    layout: Layout, models: Model, table: Table, weights: Array, penalty: Array, on: Array, flow: Array
) -> Array:
    """Schedules (U, T, N) that nearly balance each day, given `on` (G, T) and the battery power (T,).

    They put units with concave or rippled curves on the right side of their range for the Newton steps.
    """
    model, days = widest(models), _days(layout, models, weights, penalty)
    pattern = jnp.abs(table.patterns[..., None] - on).sum(1).argmin(0)[:, None]
    rest = days.demand - flow[:, None]
    generated = _cheapest(layout, days, table, pattern, rest, table.value.shape[1])[1]
    outputs = jax.vmap(lambda day: generator_outputs(model, table, pattern, day[:, None])[..., 0], -1, -1)
    limit = jnp.where(flow > 0, model.high[layout.battery_rows], model.low[layout.battery_rows])
    split = limit * flow / jnp.where(limit.sum(0) == 0, 1, limit.sum(0))
    rows = [outputs(generated), split[..., None] + jnp.zeros_like(rest)]
    if days.orders:
        buying, selling = (days.orders[k].value(rest - generated, penalty) for k in (0, -1))
        flows = [order.flows(rest - generated) for order in days.orders]
        rows.append(jnp.where(buying <= selling, flows[0], flows[-1]))
    return jnp.concatenate(rows)
