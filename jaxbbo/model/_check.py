"""The float64 check: how far schedules are from meeting equations (10) to (14) and the minimum times.

Schedules are NumPy arrays (..., rows, T, N), with leading axes that match those of the plant.
"""

from typing import NamedTuple

import numpy as np

from jaxbbo.model._physics import shortfall, stored_power, was_on, wide
from jaxbbo.model._plant import Generators, Layout, Plant

POWER_TOLERANCE = 1e-6  # of the peak load
SOC_TOLERANCE = 1e-5
# Below 1, so that the verdict survives another order of summation.
_MARGIN = 0.9


class Excess(NamedTuple):
    """By how much each constraint is broken: zero or less where it holds. Each is (..., rows, T, N)."""

    balance: np.ndarray  # one row, power
    output: np.ndarray  # U rows, power
    ramp: np.ndarray  # G rows, power
    soc: np.ndarray  # B rows, share of capacity
    minimum_time: np.ndarray  # G rows, steps still owed at a start or stop


def state_of_charge(plant: Plant, layout: Layout, power: np.ndarray) -> np.ndarray:
    """State of charge at the end of each step (..., B, T, N), equations (6) and (7)."""
    storage = plant.batteries
    hours = plant.step_hours[..., None]
    soc = stored_power(storage, power[..., layout.battery_rows, :, :]) * wide(hours / storage.capacity)
    level = storage.soc_initial[..., None]
    for step in range(layout.steps):
        soc[..., step, :] += level * storage.retention[..., None]
        level = soc[..., step, :]
    return soc


def power_limits(plant: Plant, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least and greatest power of every row (..., U, T, N), equation (11)."""
    units, storage, sources = plant.generators, plant.batteries, plant.sources

    def rows(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate([np.broadcast_to(p, p.shape[:-2] + on.shape[-2:]) for p in parts], axis=-3)

    low = rows(wide(units.p_min) * on, -wide(storage.charge_max), sources.low[..., None])
    return low, rows(wide(units.p_max) * on, wide(storage.discharge_max), sources.high[..., None])


def soc_floor(plant: Plant, layout: Layout) -> np.ndarray:
    """Least state of charge after each step, (..., B, T, 1)."""
    floor = np.repeat(wide(plant.batteries.soc_min), layout.steps, axis=-2)
    floor[..., -1:, :] = wide(plant.batteries.soc_final)
    return floor


def _ramp_excess(units: Generators, output: np.ndarray, on: np.ndarray) -> np.ndarray:
    change = np.empty_like(output)
    np.subtract(output[..., 1:, :], output[..., :-1, :], out=change[..., 1:, :])
    change[..., :1, :] = (output[..., :1, :] - wide(units.initial_power)) * wide(units.ramps_from_initial)
    change *= on * was_on(units, on)
    return np.maximum(change - wide(units.ramp_up), -change - wide(units.ramp_down))


def _time_owed(units: Generators, on: np.ndarray) -> np.ndarray:
    switched = on != was_on(units, on)
    step = np.arange(on.shape[-2])[:, None]
    free_from = np.where(switched, step + np.where(on > 0, wide(units.min_up), wide(units.min_down)), 0)
    before = np.concatenate([np.zeros_like(free_from[..., :1, :]), free_from[..., :-1, :]], axis=-2)
    return switched * (np.maximum(np.maximum.accumulate(before, axis=-2), wide(units.hold)) - step)


def excess(plant: Plant, layout: Layout, power: np.ndarray, on: np.ndarray) -> Excess:
    """Measure every constraint of `power` (..., U, T, N) with `on` (..., G, T, N) of 0.0 or 1.0."""
    if not any(layout.committed):
        on = np.ones_like(on[..., :1])
    low, high = power_limits(plant, on)
    soc = state_of_charge(plant, layout, power)
    return Excess(
        balance=np.abs(shortfall(plant, layout, power))[..., None, :, :],
        output=np.maximum(low - power, power - high),
        ramp=_ramp_excess(plant.generators, power[..., layout.generator_rows, :, :], on),
        soc=np.maximum(soc_floor(plant, layout) - soc, soc - wide(plant.batteries.soc_max)),
        minimum_time=_time_owed(plant.generators, on),
    )


def tolerances(plant: Plant) -> Excess:
    """The excess allowed for each kind of constraint, shaped like the plant's batch."""
    power = _MARGIN * POWER_TOLERANCE * plant.load.max(-1)
    return Excess(power, power, power, np.full_like(power, _MARGIN * SOC_TOLERANCE), np.zeros_like(power))


def feasible(plant: Plant, layout: Layout, power: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Whether each schedule meets every constraint, (..., N). NaN never does."""
    verdict = np.ones(power.shape[:-3] + power.shape[-1:], bool)
    for amount, allowed in zip(excess(plant, layout, power, on), tolerances(plant), strict=True):
        verdict &= amount.max(axis=(-3, -2), initial=0) <= allowed[..., None]
    return verdict
