"""Commitments worth a full solve: mutated, completed and valued by a dynamic program over stored energy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbbo._xla import kept
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._moves import switch
from jaxbbo.dispatch._repair import keep_minimum_times
from jaxbbo.dispatch._seed import seed_schedules
from jaxbbo.dispatch._slots import first_least
from jaxbbo.dispatch._supply import Prices
from jaxbbo.model._physics import wide
from jaxbbo.model._plant import Array, Layout
from jaxbbo.planning._stages import Stages, widest

_ENERGY_LEVELS = 40
_BARRED = 1e20


class Sketches(NamedTuple):
    """M commitments, of which the dynamic program may change what is not `firm`."""

    on: Array  # (G, T, M)
    firm: Array  # (G, T, M), bool
    fee: Array  # (M,): the weight on start and stop costs
    bias: Array  # (G, T, M): added to the value of each step in which a unit runs


class Paths(NamedTuple):
    """The best way through the day for each sketch."""

    on: Array  # (G, T, M), within the minimum times
    flow: Array  # (T, M): the batteries' total power
    value: Array  # (M,): means something where the whole sketch was firm


def mutants(layout: Layout, models: Model, on: Array, chance: Array, seed: Array) -> Array:
    """`on` (G, T, M), each changed with its `chance` (M,) and kept within the minimum times."""
    model = widest(models)
    return keep_minimum_times(model.plant.generators, switch(model, layout, on, chance, seed))


def best_paths(layout: Layout, models: Model, stages: Stages, sketches: Sketches, penalty: Array) -> Paths:
    """Complete `sketches`. `penalty` is the price of stored energy outside its limits."""
    model, lanes = widest(models), len(sketches.fee)
    units, size = model.plant.generators, _ENERGY_LEVELS if layout.batteries else 2
    floors, ceiling = model.energy_floor.sum(0), model.energy_ceiling.sum()
    retention = (model.plant.batteries.retention * model.energy_ceiling).sum() / jnp.maximum(ceiling, 1e-12)
    patterns, (kinds, actions) = stages.patterns.T[..., None], stages.flow.shape[1:]
    kind = np.arange(kinds)[:, None, None]
    # A state that no pattern has gives way to the nearest one that there is.
    differing = ((patterns[:, None] != sketches.on[:, :, None]) & sketches.firm[:, :, None]).sum(0)
    extra = (patterns[:, None] * sketches.bias[:, :, None]).sum(0)
    extra = kept(jnp.where(differing > differing.min(1, keepdims=True), _BARRED, extra))  # (T, K, M)

    def switching(before: Array) -> Array:
        """The cost (K, X) of changing from states (G, X) to each pattern."""
        change = patterns - before[:, None]
        return jnp.maximum(wide(units.start_cost) * change, -wide(units.stop_cost) * change).sum(0)

    def located(energy: Array, floor: Array) -> tuple[Array, Array, Array]:
        """The level below `energy`, the share of the way to the next, and the penalty off the grid."""
        inside = jnp.clip(energy, floor, ceiling)
        place = (inside - floor) / jnp.maximum(ceiling - floor, 1e-6) * (size - 1)
        below = jnp.minimum(place.astype(jnp.int32), size - 2)
        return below, place - below, penalty * jnp.abs(energy - inside)

    changes = switching(stages.patterns.T)[:, :, None, None] * sketches.fee

    def backward(later: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        gain, value, extra, floor, floor_before = now
        energy = retention * jnp.linspace(floor_before, ceiling, size) + gain[..., None]
        below, share, outside = located(energy, floor)
        index, share, own = kept((kind * size + below, share, value[..., None] + outside))
        table = later.reshape(-1, lanes)
        lower, upper = (table.at[index + k].get(mode="promise_in_bounds") for k in (0, 1))
        best = kept(kept(lower + share[..., None] * (upper - lower) + own[..., None]).min(1) + extra[:, None])
        return (changes + best[:, None]).min(0), later

    rows = stages.gain, stages.value, extra
    to_go = jax.lax.scan(
        backward, jnp.zeros((kinds, size, lanes)), (*rows, floors, jnp.roll(floors, 1)), reverse=True
    )[1]

    def forward(state: tuple[Array, Array, Array], now: tuple) -> tuple[tuple[Array, Array, Array], tuple]:
        stored, on, owed = state
        gain, value, extra, floor, later, flow = now
        below, share, outside = located(retention * stored + gain[..., None], floor)
        lower, upper = (jnp.take_along_axis(later, below + k, 1, mode="clip") for k in (0, 1))
        early = ((patterns != on[:, None]) & (owed[:, None] > 0)).sum(0)
        moving = extra + switching(on) * sketches.fee + early * (10 * _BARRED)
        value = (lower + share * (upper - lower) + outside + value[..., None] + moving[:, None]).reshape(
            -1, lanes
        )
        choice = first_least(value)
        stored = jnp.clip(retention * stored + gain.ravel()[choice], floor, ceiling)
        before, on = on, stages.patterns.T[:, choice // actions]
        owed = jnp.where(
            on == before, owed, jnp.where(on > 0, units.min_up[:, None], units.min_down[:, None])
        )
        return (stored, on, owed - 1), (on, flow.ravel()[choice], value.min(0))

    zeros = jnp.zeros(lanes)
    start = (
        zeros + model.energy_initial.sum(),
        zeros + units.initially_on[:, None],
        zeros + units.hold[:, None],
    )
    on, flow, value = jax.lax.scan(forward, start, (*rows, floors, to_go, stages.flow))[1]
    return Paths(keep_minimum_times(units, on.swapaxes(0, 1)), flow, value[0])


def day_seeds(layout: Layout, models: Model, prices: Prices) -> tuple[Array, Array]:
    """For each of N days on its own, W starting schedules: power (N, U, T, W) and states (N, G, T, W)."""

    def one(day: Model) -> tuple[Array, Array]:
        power, on = seed_schedules(day, layout, prices)
        return power, keep_minimum_times(day.plant.generators, on)

    return jax.lax.map(one, models, batch_size=None if jax.default_backend() == "cpu" else 32)
