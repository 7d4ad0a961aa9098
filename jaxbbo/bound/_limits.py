"""Narrow each unit's limits to what a feasible schedule can use.

A wrong multiplier costs the bound in proportion to a limit, so a grid link given as 1e9 would ruin it.
Narrow limits also make the convex hull of a unit tighter. The check's tolerances are allowed for.
"""

from typing import NamedTuple

import numpy as np

from jaxbbo.model._check import POWER_TOLERANCE, SOC_TOLERANCE
from jaxbbo.model._plant import Generators, Layout, Plant


class Limits(NamedTuple):
    """Power (B + S, T) of the batteries and sources, and stored energy (B, T) in power x steps."""

    low: np.ndarray
    high: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


def _others(rows: np.ndarray) -> np.ndarray:
    """For each row, the sum of all other rows. Subtracting it from the total would lose small ones."""
    return (1 - np.eye(len(rows))) @ rows


def _loss_range(plant: Plant, most: np.ndarray) -> tuple[float, float]:
    """The least and the greatest loss at outputs of up to `most` (G,)."""
    losses, most = plant.losses, most[: len(plant.losses.linear)]
    terms = np.append(losses.quadratic * np.outer(most, most), losses.linear * most)
    blur = (
        2
        * POWER_TOLERANCE
        * plant.load.max()
        * (np.abs(losses.quadratic) @ most + np.abs(losses.linear)).sum()
    )
    return losses.constant + terms.clip(max=0).sum() - blur, losses.constant + terms.clip(min=0).sum() + blur


def _capped(units: Generators, most: np.ndarray) -> Generators:
    """The same curves, up to an output of `most` (G,) only."""
    p_max = np.clip(most, units.p_min, units.p_max)
    share = np.divide(p_max, units.p_max, out=np.ones_like(p_max), where=units.p_max > 0)
    powers = share[:, None] ** np.arange(units.efficiency.shape[-1])
    return units._replace(p_max=p_max, efficiency=units.efficiency * powers)


def _stored_range(
    plant: Plant, layout: Layout, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The energy (B, T) that batteries can hold when their power lies between `low` <= 0 and `high` >= 0."""
    storage = plant.batteries
    size = storage.capacity / plant.step_hours
    floor, ceiling = np.empty((2, *low.shape))
    least = most = size * storage.soc_initial
    bottom, top = size * (storage.soc_min - SOC_TOLERANCE), size * (storage.soc_max + SOC_TOLERANCE)
    drain, fill = high.T / storage.discharge_efficiency, -low.T * storage.charge_efficiency
    for step in range(layout.steps if layout.batteries else 0):
        least = floor[:, step] = np.maximum(storage.retention * least - drain[step], bottom)
        most = ceiling[:, step] = np.minimum(storage.retention * most + fill[step], top)
    floor[:, -1] = np.maximum(floor[:, -1], size * (storage.soc_final - SOC_TOLERANCE))
    return floor, ceiling


def narrowed(plant: Plant, layout: Layout) -> tuple[Plant, Limits]:
    """One (unbatched) plant with each p_max cut to what can be absorbed, and the limits of its links."""
    units, storage, sources = plant.generators, plant.batteries, plant.sources
    slack = POWER_TOLERANCE * plant.load.max()
    size = storage.capacity / plant.step_hours
    swing = size * (storage.soc_max + 2 * SOC_TOLERANCE)
    least = size * np.minimum(storage.soc_min, storage.soc_initial)
    most = np.maximum(swing, size * storage.soc_initial + size * SOC_TOLERANCE)
    charge = np.minimum(storage.charge_max, (swing - storage.retention * least) / storage.charge_efficiency)
    discharge = np.minimum(storage.discharge_max, (most - least) * storage.discharge_efficiency)

    steps = np.zeros(layout.steps)
    must_run = (units.initially_on[:, None] > 0) & (np.arange(layout.steps) < units.hold[:, None])
    low = np.vstack([units.p_min[:, None] * must_run, steps - charge[:, None], sources.low])
    high = np.vstack([steps + units.p_max[:, None], steps + discharge[:, None], sources.high])
    least_loss, most_loss = _loss_range(plant, units.p_max + slack)
    margin, rest = slack * (layout.units + 1), np.maximum(low, 0)
    for _ in range(2):  # a limit cut in one pass lets the next cut others
        high = np.clip(plant.load + most_loss + margin - _others(low), rest, high)
        low = np.clip(plant.load + least_loss - margin - _others(high), low, rest)

    stores = layout.battery_rows
    floor, ceiling = _stored_range(plant, layout, low[stores] - slack, high[stores] + slack)
    units = _capped(units, high[layout.generator_rows].max(1))
    return plant._replace(generators=units), Limits(
        low[layout.generators :], high[layout.generators :], floor, ceiling
    )
