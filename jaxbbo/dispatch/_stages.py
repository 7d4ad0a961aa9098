"""What each step is worth, for each pattern of running units and each power of the batteries.

Ramps are left out, so steps are independent, and the batteries act as one. Of the rules, only reserve and
those on states alone are seen. The polish puts the rest right.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import wide
from jaxbbo._xla import add_rows, gather, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._supply import Prices, Table, generator_outputs, merit_orders
from jaxbbo.model._balance import loss_and_slope
from jaxbbo.model._battery import band, begins_outside, energy_at, initial_loss
from jaxbbo.model._expression import value_of
from jaxbbo.model._formulation import Purpose
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import formulate

# Shares of a range of battery powers. The fine ones let two steps together meet almost any energy.
_SHARES = np.array([0, 0.02, 0.045, 0.075, 0.125, 0.25, 0.375, 0.5, 0.64, 0.8, 1], np.float32)
_FINE_SHARES = np.sort(np.r_[_SHARES, (_SHARES[1:] + _SHARES[:-1]) / 2])
_LEVELS_TRIED = 16
BARRED = 1e3  # times the price of an imbalance


class Stages(NamedTuple):
    """The choices of each step: K patterns and A battery powers, under W weightings."""

    patterns: Array  # (K, G)
    flow: Array  # (T, K, A)
    gain: Array  # (T, K, A): energy that enters the store
    value: Array  # (T, K, A, W)
    generated: Array  # (T, K, A, W): the generators' total
    window: tuple[Array, Array] | None  # (T, K, A, W): the least and most energy that the choice may leave


def pooled(values: Array, weights: Array) -> Array:
    """The batteries' weighted mean of `values` (B,), with `weights` (B, ...)."""
    return jnp.tensordot(values, weights, 1, precision="highest") / jnp.maximum(weights.sum(0), 1e-20)


def with_steady_loads(model: Model, layout: Layout) -> Model:
    """The model with each flexible load's energy spread over its window, mostly where renewables abound."""
    if not (loads := layout.rule("flexible_load")):
        return model
    rows, needs = layout.rows("flexible_load").start + np.array(loads), model.plant.rules["flexible_load"]
    least, room = -model.high[rows], model.high[rows] - model.low[rows]
    spare = add_rows(model.high[layout.rows("pv", "wind")]) - model.plant.load
    merit = 4 * (spare - spare.max()) / jnp.maximum(jnp.ptp(spare), 1e-9)
    due = (needs.energy * needs.closes - least).sum(1)
    taken = room[:, None] * jnp.clip(np.linspace(0, 5, 41, dtype=np.float32)[:, None] + merit, 0, 1)
    level = jax.vmap(lambda want, sums: jnp.interp(want, sums, jnp.linspace(0, 5, 41)))(due, taken.sum(2))
    power = -(least + room * jnp.clip(level[:, None] + merit, 0, 1))
    limits = model.limits._replace(low=model.low.at[rows].set(power), high=model.high.at[rows].set(power))
    return model._replace(limits=limits)


def demand_of(model: Model, layout: Layout) -> Array:
    """The load (T,), with the losses that it would cause if all generators took equal shares."""
    load, size = model.plant.load, model.high[layout.generator_rows, :, None]
    if not layout.losses:
        return load
    output = size * jnp.clip(load[:, None] / jnp.maximum(size.sum(0), 1e-9), 0, 1)
    return load + loss_and_slope(model.plant.losses, output)[0][:, 0]


def _supply(model: Model, layout: Layout, *kinds: str, least: tuple[str, ...] = ()) -> Array:
    """The sources' total (T,) with `kinds` at their most, `least` at their least, and the rest idle."""
    low, high = model.low[layout.source_rows], model.high[layout.source_rows]
    at_most, at_least = (layout.mask(*names)[layout.source_rows, None] for names in (kinds, least))
    return add_rows(jnp.where(at_most, high, jnp.where(at_least, low, jnp.clip(0, low, high))))


def _corners(model: Model, layout: Layout) -> Array:
    """The sources' totals (C, T) at which the generators or the batteries are likely to be marginal."""
    corners = [_supply(model, layout, "pv", "wind"), _supply(model, layout)]
    if layout.grid:
        corners += [
            _supply(model, layout, "pv", "wind", "grid"),
            _supply(model, layout, "pv", "wind", least=("grid",)),
        ]
    if "flexible_load" in layout.kinds:
        corners.append(_supply(model, layout, least=("flexible_load", "grid")))
    return jnp.stack(corners)


def battery_powers(models: Model, layout: Layout, table: Table) -> Array:
    """Powers (A, K, T) to try on a batch of days: across what all can take, and at their mean's kinks."""
    if not layout.batteries:
        return jnp.zeros((1, len(table.patterns), layout.steps))

    def ranges(model: Model) -> list[Array]:
        short, spare = (demand_of(model, layout) - total[:, None] for total in (table.most, table.least))
        unshed, renewable = _supply(model, layout, "pv", "wind", "grid"), _supply(model, layout, "pv", "wind")
        everything, least = (add_rows(limit[layout.source_rows]) for limit in (model.high, model.low))
        return [short - unshed, short - everything, spare - least, short - renewable, spare - renewable]

    unshed, needed, allowed, *kinks = jax.vmap(ranges)(models)
    limits = (
        models.low[:, layout.battery_rows].sum(1).max(0),
        models.high[:, layout.battery_rows].sum(1).min(0),
    )
    first, last = (
        jnp.clip(end, *limits) for end in (jnp.maximum(unshed.min(0), needed.max(0)), allowed.min(0))
    )
    kinks = [kink.mean(0) for kink in kinks]
    # Without a grid link, more than this only curtails.
    top = last if layout.grid else jnp.clip(jnp.maximum(kinks[1], 0), first, last)
    # A lone optimum must be found the first time, and has the time to spare.
    lone = layout.objectives == 1 and any(layout.committed) and len(unshed) == 1
    shares = _FINE_SHARES if lone else _SHARES
    even = first + wide(shares) * (top - first)
    kinks = [
        0 * first,
        *(kinks if layout.grid or len(unshed) > 1 else [kinks[1], last]),
        *[first / 2] * layout.shed,
        *[unshed.max(0)] * (len(unshed) > 1),
    ]
    return kept(jnp.clip(jnp.concatenate([even, jnp.stack(kinks)]), *limits))


def step_values(
    model: Model, layout: Layout, prices: Prices, table: Table, flow: Array
) -> tuple[Array, Array]:
    """A step's least value (A, K, T, W) beside the batteries' `flow` (A, K, T), and what is generated."""
    orders = merit_orders(model, layout, prices.weights) if layout.fixed else []
    rest, (patterns, levels, lanes) = demand_of(model, layout) - flow, table.value.shape
    least, most = table.least[:, None], table.most[:, None]

    def offer(best: tuple[Array, Array], wanted: Array) -> tuple[tuple[Array, Array], None]:
        generated = kept(jnp.clip(wanted, least, most))
        place = jnp.minimum((generated - least) / table.spacing, levels - 1)
        below = jnp.minimum(place.astype(jnp.int32), levels - 2)
        index, share = kept((below + levels * np.arange(patterns)[:, None], (place - below)[..., None]))
        lower, upper = (gather(table.value.reshape(-1, lanes), index + k) for k in (0, 1))
        left = (rest - generated)[..., None]
        offers = [order.value(left, prices.penalty) for order in orders] or [prices.penalty * jnp.abs(left)]
        value = kept(lower + share * (upper - lower) + jnp.minimum(offers[0], offers[-1]))
        return kept(
            (jnp.minimum(value, best[0]), jnp.where(value < best[0], generated[..., None], best[1]))
        ), None

    totals = rest - _corners(model, layout)[:, None, None]
    if layout.grid or layout.valves and orders:
        shares = np.linspace(0, 1, _LEVELS_TRIED, dtype=np.float32)[:, None, None, None]
        totals = jnp.concatenate([totals, least + shares * (most - least) + 0 * rest])
    return jax.lax.scan(offer, (jnp.full((*flow.shape, lanes), 1e30),) * 2, totals)[0]


def state_penalty(model: Model, layout: Layout, on: Array) -> Array:
    """How far states `on` (G, T, N) are from their availability, and from rules on states alone: (T, N)."""
    penalty = add_rows(
        1 - jnp.where(on > 0, model.switching.be[1, ..., None], model.switching.be[0, ..., None])
    )
    f = formulate(
        model.plant, layout, Purpose.CHECK, (jnp.zeros((layout.units, *on.shape[1:])), on), model.limits
    )
    for row in f.rows.values():
        if all(term.variable.discrete for term in row.expression.terms):
            value = row.expression.value()
            penalty += add_rows(jnp.maximum(value_of(row.low) - value, value - value_of(row.high)) > 1e-6)
    return penalty


def reserve_deficit(
    model: Model, layout: Layout, capacity: Array, generated: Array, flow: Array
) -> tuple[Array, Array]:
    """About how much reserve the batteries must hold, and how much is lacking even if they hold all they can.

    `capacity` and `generated` are totals of the running generators. All are (..., T, N).
    """
    if layout.rule("reserve") is None:
        return 0 * generated, 0 * generated
    rule, load = model.plant.rules["reserve"], model.plant.load[:, None]
    pv, wind = (add_rows(model.high[layout.rows(kind)])[:, None] for kind in ("pv", "wind"))
    left = (
        load
        - flow
        - generated
        - _supply(model, layout, least=())[:, None]
        + add_rows(model.low[layout.rows("pv", "wind")])[:, None]
    )
    used = jnp.clip(left, 0, pv + wind)
    need = rule.power[:, None] + rule.load_share * load
    need += used * (rule.pv_share * pv + rule.wind_share * wind) / jnp.maximum(pv + wind, 1e-20)
    if layout.grid:
        need -= rule.from_grid * (model.plant.sources.high[-1 - layout.shed, :, None] - (left - used))
    deficit, headroom = (
        need - capacity + generated,
        add_rows(model.plant.batteries.discharge_max)[:, None] - flow,
    )
    return jnp.clip(deficit, 0, headroom), jnp.maximum(deficit - headroom - 1e-6, 0)


def stages_of(
    model: Model, layout: Layout, prices: Prices, patterns: Array, flow: Array, value: Array, generated: Array
) -> Stages:
    """Add what the batteries and the rules make of `step_values`."""
    storage = model.plant.batteries
    out, into = model.high[layout.battery_rows], -model.low[layout.battery_rows]
    discharge, charge = jnp.maximum(flow, 0), jnp.maximum(-flow, 0)
    gain = charge * pooled(storage.charge_efficiency, into) - discharge * pooled(
        1 / storage.discharge_efficiency, out
    )
    wear = charge * pooled(storage.charge_cost, into) + discharge * pooled(storage.discharge_cost, out)
    value += model.plant.step_hours * wear[..., None] * prices.weights[0]
    barred = state_penalty(model, layout, patterns.T[:, None] + jnp.zeros((layout.steps, 1))).T
    capacity = wide((patterns * model.plant.generators.p_max).sum(1))
    held, lacking = reserve_deficit(model, layout, capacity, generated, flow[..., None])
    value += prices.penalty * (BARRED * barred[..., None] + 3 * lacking)
    window = None
    if layout.batteries and (layout.outside_band or layout.rule("reserve")):
        floor, ceiling = (add_rows(edge) for edge in band(storage))
        below, above = (side.any() for side in begins_outside(storage))
        # Outside its band a battery may rest, or move toward it.
        floor = jnp.where(below & (flow[..., None] <= 0), -1e9, floor)
        ceiling = jnp.where(above & (flow[..., None] >= 0), 1e9, ceiling)
        if layout.rule("reserve"):
            needed = (
                held
                * model.plant.rules["reserve"].steps
                * pooled(1 / storage.discharge_efficiency, out)[:, None]
            )
            empty = add_rows(energy_at(storage, storage.soc_min[..., None]))
            floor = jnp.maximum(floor, jnp.where(held > 0, empty + needed, -1e9))
        window = tuple(kept((edge + 0 * value).swapaxes(0, 2)) for edge in (floor, ceiling))
    parts = flow, gain - initial_loss(storage).sum(), value, generated
    return Stages._make([patterns, *(kept(kept(part).swapaxes(0, 2)) for part in parts), window])


def schedules(
    model: Model,
    layout: Layout,
    prices: Prices,
    table: Table,
    choices: tuple[Array, Array],
    flow: Array,
    generated: Array,
) -> Array:
    """Nearly balanced schedules (U, T, N), given each step's pattern and weighting, and two totals (T, N)."""
    stores = layout.battery_rows
    limit = jnp.where(flow > 0, model.high[stores, :, None], model.low[stores, :, None])
    size = (model.limits.most_energy - model.limits.least_energy).max(1, initial=0)
    # Batteries share by their energy as well as their power, or the small one would soon run out.
    limit = limit * wide(
        jnp.sqrt(size / jnp.maximum(jnp.maximum(model.high, -model.low)[stores].max(1), 1e-20))
    )
    total = add_rows(limit)
    # The table's outputs miss the total by up to half a level.
    output, on = kept((generator_outputs(model, table, *choices, generated), table.patterns.T[:, choices[0]]))
    gap = kept(generated - add_rows(output))
    room = (
        on
        * jnp.where(
            gap > 0, model.high[layout.generator_rows, :, None], model.low[layout.generator_rows, :, None]
        )
        - output
    )
    share = kept(jnp.minimum(jnp.abs(gap) / jnp.maximum(jnp.abs(add_rows(room)), 1e-20), 1))
    rows = [output + share * room, limit * flow / jnp.where(total == 0, 1, total)]
    if layout.fixed:
        orders = merit_orders(model, layout, prices.weights[:, choices[1]])
        supply, penalty = demand_of(model, layout)[:, None] - flow - generated, prices.penalty[choices[1]]
        importing = orders[0].value(supply, penalty) <= orders[-1].value(supply, penalty)
        rows.append(jnp.where(importing, orders[0].flows(supply), orders[-1].flows(supply)))
    return jnp.concatenate(rows)
