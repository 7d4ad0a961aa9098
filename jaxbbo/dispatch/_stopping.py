"""When `hybrid` ends: the duration that `_effort` sets from the shape, adapted to what the search meets."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._program import Controls
from jaxbbo.model._layout import Layout

_LOCAL_OPTIMA_PATIENCE = 12
# While nothing is feasible: the generations to wait for less violation, and the most in all.
_RESCUE_PATIENCE, _RESCUE = 40, 400


class Signs(NamedTuple):
    """What a search has met so far. Fields are ()."""

    wasteful: Array  # a polish has wanted to charge and discharge at once
    infeasible: Array  # nothing is feasible yet
    gaps: Array  # between the front's points: 1 on an even front, and 0 on a point
    counts_times: Array | None  # whether the screening counts every minimum time; None without a screening


def stopping_rule(model: Model, layout: Layout, controls: Controls, signs: Signs) -> tuple[Array, Array]:
    """The generations to wait for a gain, and the most in all."""
    patience, most, sources = controls.patience, controls.generations, model.plant.sources
    if signs.counts_times is None:
        # Selling above the buying price, a gain from wasting energy and the time at which a battery enters
        # its band all make local optima.
        arbitrage = ((sources.sell_price > sources.price) & (sources.low < 0)).any()
        doubtful = arbitrage | signs.wasteful | layout.outside_band
    else:
        # Without a grid to fall back on, paths that ignore a minimum time run into dead ends.
        doubtful = ~signs.counts_times & (not layout.grid)
        if layout.objectives == 2:  # gaps may hide commitments that take many tries to find
            patience *= jnp.where(signs.gaps > 0.1, jnp.clip(signs.gaps / 1.2, 0.7, 3), 2.5) ** 2
    patience = jnp.maximum(patience, _LOCAL_OPTIMA_PATIENCE * doubtful)
    if any(layout.committed):
        rescue = signs.infeasible & controls.early_stop
        patience = jnp.where(rescue, jnp.maximum(controls.patience // 4, _RESCUE_PATIENCE), patience)
        most = jnp.where(rescue, jnp.maximum(most, _RESCUE), most)
    return patience, most
