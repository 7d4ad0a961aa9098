"""The first brood of `hybrid`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import kept
from jaxbbo.dispatch._effort import Brood
from jaxbbo.dispatch._evaluate import objectives
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._polish import PriceLevels
from jaxbbo.dispatch._repair import keep_minimum_times, repair
from jaxbbo.dispatch._seed import seed_schedules
from jaxbbo.dispatch._supply import Prices
from jaxbbo.model._plant import Layout
from jaxbbo.search._random import fold, uniform

Start = tuple[Array, Array, Array]  # power (U, T, W), on (G, T, W), objectives (2, W)


def _mended(model: Model, layout: Layout, power: Array, on: Array) -> Start:
    if any(layout.committed):
        on = keep_minimum_times(model.plant.generators, on)
    power = kept(repair(model, layout, kept(power), on))
    return power, on, objectives(model, layout, power, on)


def random_start(model: Model, layout: Layout, brood: Brood, seed: Array) -> Start:
    """Random schedules, repaired."""
    shape = layout.steps, brood.lanes
    low, high = model.low[..., None], model.high[..., None]
    wanted = uniform(fold(seed, 0), (layout.generators, 1, brood.lanes)) + jnp.zeros(shape) < 0.8
    on = (wanted | ~np.array(layout.committed, bool)[:, None, None]).astype(float)
    return _mended(model, layout, low + (high - low) * uniform(fold(seed, 1), (layout.units, *shape)), on)


def seeded_start(model: Model, layout: Layout, brood: Brood, levels: PriceLevels, seed: Array) -> Start:
    """Schedules from the dynamic program: along the front, and for the scouts under disturbed prices."""
    scouts, lanes = brood
    noise = np.zeros(lanes, np.float32)
    noise[1:scouts] = np.linspace(0.1, 1, scouts - 1) ** (1 if any(layout.committed) else 2)
    draws = uniform(seed, (layout.generators + 1, lanes)) - 0.5
    bias = 1 + (0.4 if any(layout.committed) else 0.02) * noise * draws[1:]
    switching = jnp.exp(4 * noise * (draws[0] + 0.2))
    even = np.linspace(0, 1, lanes - scouts, dtype=np.float32)

    def seed_round(carry: tuple[Array, Start], _: None) -> tuple[tuple[Array, Start], None]:
        share = carry[0]
        clean = jnp.clip(jnp.concatenate([jnp.zeros(scouts), share]), 1e-3, 1 - 1e-3)
        weights = jnp.stack([1 - clean, clean]) / levels.typical[:, None]
        prices = Prices(weights, bias, switching, 10 + 3 * (weights * levels.highest[:, None]).sum(0))
        found = _mended(model, layout, *seed_schedules(model, layout, kept(prices)))
        # Even weights bunch up on the front: spread the next ones by the ground covered between these.
        moves = jnp.abs(jnp.diff(found[2][:, scouts:], axis=1))
        ground = (moves / jnp.maximum(moves.sum(1, keepdims=True), 1e-30)).sum(0) + 0.2 / len(even)
        ground = jnp.concatenate([jnp.zeros(1), jnp.cumsum(ground) / ground.sum()])
        return (jnp.interp(even, ground, share), found), None

    power, on = (jnp.zeros((rows, layout.steps, lanes)) for rows in (layout.units, layout.generators))
    first = jnp.asarray(even * (layout.objectives - 1)), (power, on, jnp.zeros((2, lanes)))
    return jax.lax.scan(seed_round, first, length=layout.objectives)[0][1]
