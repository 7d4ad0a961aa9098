"""Remove float32 rounding from schedules, so that they hold in float64."""

import numpy as np

from jaxbbo.model._check import power_limits
from jaxbbo.model._physics import shortfall
from jaxbbo.model._plant import Layout, Plant

# Larger imbalances, as a share of the largest flow, are the search's to close.
_ROUNDING = 2e-5


def settle(plant: Plant, layout: Layout, power: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Clip `power` (..., U, T, N) to its limits and spread what rounding left of the imbalance."""
    low, high = power_limits(plant, on if any(layout.committed) else on[..., :1])
    power = np.minimum(np.maximum(power, low, dtype=float), high)
    gap = shortfall(plant, layout, power)[..., None, :, :]
    size = np.abs(power)
    # Units on a limit or at rest stay exactly there.
    room = np.minimum(np.minimum(power - low, high - power), size)
    total = room.sum(-3, keepdims=True)
    small = (np.abs(gap) <= _ROUNDING * size.sum(-3, keepdims=True)) & (np.abs(gap) < total)
    return power + room * np.where(small, gap / np.where(small, total, 1), 0)
