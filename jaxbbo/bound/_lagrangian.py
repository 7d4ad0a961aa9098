"""The Lagrangian of one plant: balance, storage, ramps and the emission cap carry prices; the rest stays.

Functions take NumPy or JAX arrays, so the ascent and the float64 evaluation share one definition. The last
axis holds M columns, one for each emission cap. Costs and emissions are per hour, and stored energy is in
power x steps, so every multiplier but `abatement` is in money per unit of energy.
"""

from typing import NamedTuple

import numpy as np

from jaxbbo.bound._limits import narrowed
from jaxbbo.model._physics import was_on, wide
from jaxbbo.model._plant import Array, Layout, Plant


class Multipliers(NamedTuple):
    """One number for each relaxed constraint: its multiplier, its residual or its step size."""

    energy: Array  # (T, M): the power balance
    storage: Array  # (B, T, M): the value of stored energy
    rise: Array  # (G, T, M), at least 0: ramp up
    fall: Array  # (G, T, M), at least 0: ramp down
    abatement: Array  # (M,), at least 0: the emission cap


class Flows(NamedTuple):
    """For each variable its value, its price or its step size. Links are batteries, then sources."""

    output: Array  # (G, T, M)
    on: Array  # (G, T, M)
    given: Array  # (B + S, T, M): what a link supplies beyond its `base`
    taken: Array  # (B + S, T, M)
    stored: Array  # (B, T, M), after the step


class Side(NamedTuple):
    """One direction of the links. Fields are (B + S, T, 1)."""

    limit: Array
    cost: Array
    emission: Array
    stock: Array  # (B, 1, 1): stored energy moved by one unit at the terminals


class Relaxation(NamedTuple):
    """A plant, with its batteries and sources in one form and its ramps as linear constraints."""

    plant: Plant
    base: Array  # (B + S, T, 1): the power of a link that cannot rest at zero
    give: Side
    take: Side
    floor: Array  # (B, T, 1), stored energy
    ceiling: Array
    carried: Array  # (B, 1, 1): stored before the first step
    ramps: Array  # (2, G, T, 1): 1 where a ramp up or down can bind
    leap: Array  # (2, G, 1, 1): how far beyond its ramp a unit can move at a start or a stop
    opening: Array  # (G, 1, 1): initial power above p_min


def relax(plant: Plant, layout: Layout) -> Relaxation:
    """Restate one (unbatched) plant, in float64."""
    plant, limits = narrowed(plant, layout)
    units, storage, sources = plant.generators, plant.batteries, plant.sources
    step = np.arange(layout.steps)

    def links(battery: Array, source: Array) -> np.ndarray:
        rows = np.zeros((layout.batteries, layout.steps)) + np.reshape(battery, (-1, 1))
        return np.concatenate([rows, source + 0 * sources.low])[..., None]

    base = links(0, np.maximum(sources.low, 0))
    give = Side(
        limits.high[..., None] - base,
        links(storage.discharge_cost, sources.price),
        links(0, sources.emission),
        wide(1 / storage.discharge_efficiency),
    )
    take = Side(
        base - limits.low[..., None],
        links(storage.charge_cost, -sources.sell_price),
        links(0, 0),
        wide(storage.charge_efficiency),
    )

    tied, span = units.ramps_from_initial > 0, units.p_max - units.p_min
    # A unit that starts too far below p_min must stop, which the ramp's row would not allow for.
    opening = np.where(tied, np.maximum(units.initial_power - units.p_min, -units.ramp_up), 0)
    leap = np.stack(
        [span - np.minimum(opening, 0) - units.ramp_up, np.maximum(span, opening) - units.ramp_down]
    )
    ramps = (leap > 0)[..., None] & (tied[:, None] | (step > 0))
    stores = (
        limits.floor[..., None],
        limits.ceiling[..., None],
        wide(storage.soc_initial * storage.capacity / plant.step_hours),
    )
    return Relaxation(plant, base, give, take, *stores, 1.0 * ramps[..., None], wide(leap), wide(opening))


def earlier(values: Array, first: Array) -> Array:
    """Each row's value one step before: (rows, T, M), starting from `first` (rows, 1, 1)."""
    xp = values.__array_namespace__()
    return xp.concatenate([xp.broadcast_to(first, values[:, :1].shape), values[:, :-1]], axis=1)


def later(values: Array) -> Array:
    """Each row's value one step after: (rows, T, M), ending with zero."""
    xp = values.__array_namespace__()
    return xp.concatenate([values[:, 1:], xp.zeros_like(values[:, :1])], axis=1)


def loss_pull(plant: Plant, output: Array) -> Array:
    """The loss matrix times the generators' output, (G, T, M)."""
    xp = output.__array_namespace__()
    exact = {"optimize": True} if xp is np else {"precision": "highest"}
    return xp.einsum("ij,jtm->itm", plant.losses.quadratic, output, **exact)


def residuals(problem: Relaxation, layout: Layout, flows: Flows, fumes: Array) -> Multipliers:
    """By how much `flows` break each relaxed constraint.

    `fumes` (G, T, M) is the generators' emission. The last field is the whole emission: the cap is left out.
    """
    plant, give, take = problem.plant, problem.give, problem.take
    units, count = plant.generators, layout.batteries
    short = plant.load[:, None] - flows.output.sum(0) - (problem.base + flows.given - flows.taken).sum(0)
    if layout.losses:
        lost = flows.output * (loss_pull(plant, flows.output) + wide(plant.losses.linear))
        short = short + lost.sum(0) + plant.losses.constant
    kept = wide(plant.batteries.retention) * earlier(flows.stored, problem.carried)
    storage = flows.stored - kept + give.stock * flows.given[:count] - take.stock * flows.taken[:count]
    above = flows.output - wide(units.p_min) * flows.on
    move = above - earlier(above, problem.opening)
    rise, fall = move - wide(units.ramp_up), -move - wide(units.ramp_down)
    if any(layout.committed):
        rise = rise - problem.leap[0] * (1 - was_on(units, flows.on))
        fall = fall - problem.leap[1] * (1 - flows.on)
    emission = fumes.sum(0) + (give.emission * (problem.base + flows.given)).sum(0)
    return Multipliers(short, storage, problem.ramps[0] * rise, problem.ramps[1] * fall, emission.sum(0))


def reduced_costs(problem: Relaxation, layout: Layout, prices: Multipliers, output: Array) -> Flows:
    """The Lagrangian's slope in each variable, without the generators' own curves.

    Losses are taken by their tangent at `output`. Ramp multipliers must be zero where `ramps` is.
    """
    plant, give, take = problem.plant, problem.give, problem.take
    xp = output.__array_namespace__()
    net = prices.rise - prices.fall
    pressure, worth = net - later(net), prices.energy
    if layout.losses:
        worth = worth * (1 - wide(plant.losses.linear) - 2 * loss_pull(plant, output))
    on = problem.leap[0] * later(prices.rise) + problem.leap[1] * prices.fall

    def stock(side: Side) -> Array:
        padding = xp.zeros((len(layout.fixed), *prices.energy.shape), prices.energy.dtype)
        return xp.concatenate([side.stock * prices.storage, padding])

    return Flows(
        output=pressure - worth,
        on=on * any(layout.committed) - wide(plant.generators.p_min) * pressure,
        given=give.cost + prices.abatement * give.emission - prices.energy + stock(give),
        taken=take.cost + prices.energy - stock(take),
        stored=prices.storage - wide(plant.batteries.retention) * later(prices.storage),
    )
