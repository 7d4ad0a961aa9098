"""Carry schedules to the nearest optimum for their place on the front."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbbo._xla import kept, total
from jaxbbo.dispatch._convex import convexify, power_of, rows_of
from jaxbbo.dispatch._evaluate import objectives
from jaxbbo.dispatch._interior import Aim, minimise
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._slots import Frame, weight_range
from jaxbbo.model._physics import cost_rate, emission_rate, wide
from jaxbbo.model._plant import Layout

# The barrier alone keeps both directions open, by less than this many times its parameter.
_BOTH_WAYS = 300


class PriceLevels(NamedTuple):
    """Cost and emission (2,) of one unit of power for one step."""

    typical: Array
    highest: Array


def price_levels(model: Model, layout: Layout) -> PriceLevels:
    """The orders of size that scale the search."""
    plant = model.plant
    units, sources = plant.generators, plant.sources
    full = wide(jnp.maximum(model.high[layout.generator_rows].max(1), 1e-9))
    rates = jnp.stack([cost_rate(units, full, valves=False), emission_rate(units, full)]) / full
    linear = jnp.stack(
        [jnp.maximum(jnp.abs(sources.price), jnp.abs(sources.sell_price)), jnp.abs(sources.emission)]
    )
    wear = jnp.abs(plant.batteries.charge_cost) + jnp.abs(plant.batteries.discharge_cost)
    rates = [jnp.abs(rates[..., 0, 0]) * (units.p_max > 0), jnp.stack([wear, 0 * wear]), linear.mean(2)]
    every = jnp.concatenate(rates, axis=1)
    highest = jnp.maximum(every.max(1, initial=0), linear.max((1, 2), initial=0))
    supply = every[:, : layout.units - layout.shed]
    # The mean weighted by itself ignores what is nearly free.
    typical = (supply * jnp.sqrt(supply)).sum(1) / jnp.maximum(jnp.sqrt(supply).sum(1), 1e-30)
    typical = jnp.where(highest > 0, jnp.maximum(typical, 1e-4 * highest), 1)
    return PriceLevels(plant.step_hours * typical, plant.step_hours * jnp.maximum(highest, typical))


def polish(
    model: Model,
    layout: Layout,
    frame: Frame,
    levels: PriceLevels,
    places: Array,
    power: Array,
    on: Array,
    locked: Array,
    margin: Array,
    barrier: Array,
) -> tuple[Array, Array]:
    """Polish `power` (U, T, N) for the slots at `places` (N,), keeping the states `on` (G, T, N).

    `locked` and `margin` are those of `convexify`; a lower last `barrier` gives a finer optimum.
    Also returns where (B, T, N) the optimum charges and discharges at once, which no battery can.
    """
    problem = kept(convexify(model, layout, power, on, locked, margin))
    # Every variable adds the barrier to the error, and more units make each one smaller.
    barrier = barrier * min(1, 12 / len(problem.width))
    low, high = weight_range(places, layout.objectives)
    middle = (low + high) / 2
    mix = jnp.stack([middle, 1 - middle]) / frame.extent[:, None]
    typical, highest = ((mix * level[:, None]).sum(0) for level in levels)
    tilt = frame.place(objectives(model, layout, power, on)) - places
    aim = Aim(1 / (frame.extent[:, None] * typical), tilt / typical, low, high, 200 + 4 * highest / typical)
    y = minimise(model, layout, problem, kept(aim), barrier)
    both = jnp.minimum(y[layout.battery_rows], y[rows_of(layout).battery_fall]) > _BOTH_WAYS * barrier
    storage = model.plant.batteries
    lossy = storage.charge_efficiency * storage.discharge_efficiency < 1
    better = kept(power_of(layout, problem, y))
    sound = jnp.isfinite(total(better))
    return jnp.where(sound, better, power), both & wide(
        lossy | (storage.charge_cost + storage.discharge_cost < 0)
    )
