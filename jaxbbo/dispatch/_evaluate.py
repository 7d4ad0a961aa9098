"""Objectives and constraint violations of a population, in float32."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbbo._xla import add_rows, kept, total
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._repair import keep_minimum_times, ramp_binds
from jaxbbo.model._physics import shortfall, step_objectives, stored_power, wide
from jaxbbo.model._plant import Layout

# What rounding may leave, inside the tolerances of the float64 check.
_POWER_NOISE = 2.5e-7
_SOC_NOISE = 4e-6


def objectives(model: Model, layout: Layout, power: Array, on: Array) -> Array:
    """Cost and emission (2, N) of schedules `power` (U, T, N), `on` (G, T, N), less those of fixed rows."""
    return jnp.stack([total(part) for part in step_objectives(model.plant, layout, kept(power), on)])


def stored_energy(model: Model, flow: Array) -> Array:
    """Energy in each battery after each step (B, T, N), from its power (B, T, N)."""
    storage = model.plant.batteries

    def step(level: Array, gain: Array) -> tuple[Array, Array]:
        level = level * storage.retention[:, None] + gain
        return level, level

    start = model.energy_initial[:, None] + jnp.zeros_like(flow[:, 0])
    return jax.lax.scan(step, start, stored_power(storage, flow).swapaxes(0, 1))[1].swapaxes(0, 1)


def violations(model: Model, layout: Layout, power: Array, on: Array, *, repaired: bool) -> Array:
    """Violations (C, N) in per-unit power, each summed over the steps.

    The rows are the balance and the ramps; unless the schedules are `repaired`, also the state of charge
    and the minimum times.
    """
    units = model.plant.generators
    # A sum's rounding grows with its terms. The float64 check closes what is left.
    noise = _POWER_NOISE * max(layout.units / 4, 1) ** 0.5 * (1 + add_rows(jnp.abs(power)))
    found = [total(jnp.maximum(jnp.abs(shortfall(model.plant, layout, power)) - noise, 0))]

    # Repair keeps every ramp but the first, which the initial output may put out of reach.
    steps = 1 if repaired else layout.steps
    output = power[layout.generator_rows, :steps]
    initial = wide(units.initial_power) + jnp.zeros_like(output[:, :1])
    change = jnp.diff(output, axis=1, prepend=initial)
    over = jnp.maximum(change - wide(units.ramp_up), -change - wide(units.ramp_down)) - 2 * _POWER_NOISE
    found.append(jnp.where(ramp_binds(units, on[:, :steps]), jnp.maximum(over, 0), 0).sum((0, 1)))
    if not repaired:
        energy, ceiling = stored_energy(model, power[layout.battery_rows]), wide(model.energy_ceiling)
        over = jnp.maximum(model.energy_floor[..., None] - energy, energy - ceiling) - _SOC_NOISE * ceiling
        found.append(jnp.maximum(over, 0).sum((0, 1)))
        if any(layout.committed):
            found.append((jnp.abs(on - keep_minimum_times(units, on)) * wide(units.p_max)).sum((0, 1)))
    return jnp.stack(found)
