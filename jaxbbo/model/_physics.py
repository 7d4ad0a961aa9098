"""Costs, emissions, losses and state of charge: equations (3) to (10) of the paper.

Every function takes NumPy or JAX arrays. Schedules are (..., rows, T, N): the population comes last,
and leading axes match those of the plant.
"""

import functools
import operator
from typing import Any

import numpy as np

from jaxbbo.model._plant import Array, Batteries, Generators, Layout, Plant


def wide(value: Array) -> Array:
    """Spread one number a row, (..., rows), over steps and population: (..., rows, 1, 1)."""
    return value[..., None, None]


def _namespace(array: Array) -> Any:
    return array.__array_namespace__()


def _over_rows(values: Array) -> Array:
    """The sum over the rows. XLA vectorises a few additions with what they add, but not a reduction."""
    rows = values.shape[-3]
    if isinstance(values, np.ndarray) or not 0 < rows <= 8:
        return values.sum(-3)
    return functools.reduce(operator.add, (values[..., k, :, :] for k in range(rows)))


def _polynomial(terms: Array, x: Array) -> Array:
    value = wide(terms[..., -1])
    for k in range(terms.shape[-1] - 2, -1, -1):
        value = value * x + wide(terms[..., k])
    return value


def cost_rate(units: Generators, power: Array, *, valves: bool) -> Array:
    """Fuel and O&M cost per hour of running generators, equations (3) to (5)."""
    xp = _namespace(power)
    rate = _polynomial(units.cost, power)
    if units.efficiency.shape[-1]:
        share = power * wide(1 / xp.where(units.p_max > 0, units.p_max, 1))
        rate = rate + wide(units.gas_price) * power / _polynomial(units.efficiency, share)
    if valves:
        ripple = xp.sin(wide(units.valve_frequency) * (wide(units.p_min) - power))
        rate = rate + xp.abs(wide(units.valve_amplitude) * ripple)
    return rate


def emission_rate(units: Generators, power: Array) -> Array:
    """Weighted emission per hour of running generators, equation (9)."""
    rate = _polynomial(units.emission, power)
    for k in range(units.exp_scale.shape[-1]):
        growth = _namespace(power).exp(wide(units.exp_rate[..., k]) * power)
        rate = rate + wide(units.exp_scale[..., k]) * growth
    return rate


def was_on(units: Generators, on: Array) -> Array:
    """The state of each generator one step earlier, shaped like `on` (..., G, T, N)."""
    xp = _namespace(on)
    first = xp.broadcast_to(wide(units.initially_on).astype(on.dtype), on[..., :1, :].shape)
    return xp.concatenate([first, on[..., :-1, :]], axis=-2)


def step_objectives(plant: Plant, layout: Layout, power: Array, on: Array) -> tuple[Array, Array]:
    """Cost and emission of each step, equations (8) and (9): each (..., T, N). `on` holds 0.0 or 1.0."""
    xp = _namespace(power)
    units, storage, sources = plant.generators, plant.batteries, plant.sources
    output = power[..., layout.generator_rows, :, :]
    switching = 0.0
    if any(layout.committed):
        # An efficiency curve holds only between p_min and p_max.
        output = xp.where(on > 0, output, wide(units.p_min))
        change = on - was_on(units, on)
        switching = _over_rows(xp.maximum(wide(units.start_cost) * change, -wide(units.stop_cost) * change))
    cost, emission = cost_rate(units, output, valves=layout.valves), emission_rate(units, output)
    cost, emission = (_over_rows(on * rate if any(layout.committed) else rate) for rate in (cost, emission))

    flow = power[..., layout.battery_rows, :, :]
    cost = cost + _over_rows(
        flow * xp.where(flow > 0, wide(storage.discharge_cost), -wide(storage.charge_cost))
    )

    flow = power[..., layout.source_rows, :, :]
    cost = cost + _over_rows(
        flow * xp.where(flow > 0, sources.price[..., None], sources.sell_price[..., None])
    )
    emission = emission + _over_rows(xp.maximum(flow, 0) * sources.emission[..., None])
    return wide(plant.step_hours) * cost + switching, wide(plant.step_hours) * emission


def network_loss(plant: Plant, output: Array) -> Array:
    """Power lost in the network (..., T, N), from the generators' output (..., G, T, N)."""
    xp = _namespace(output)
    exact = {"optimize": True} if xp is np else {"precision": "highest"}
    pull = xp.einsum("...ij,...jtn->...itn", plant.losses.quadratic, output, **exact)
    return (output * (pull + wide(plant.losses.linear))).sum(-3) + wide(plant.losses.constant)


def shortfall(plant: Plant, layout: Layout, power: Array) -> Array:
    """Load and losses less supply, equation (10): (..., T, N)."""
    gap = plant.load[..., None] - _over_rows(power)
    return gap + network_loss(plant, power[..., layout.generator_rows, :, :]) if layout.losses else gap


def stored_power(storage: Batteries, flow: Array) -> Array:
    """Power that enters the store (..., B, T, N) when `flow` leaves the terminals, equations (6) and (7)."""
    xp = _namespace(flow)
    return -flow * xp.where(flow > 0, wide(1 / storage.discharge_efficiency), wide(storage.charge_efficiency))
