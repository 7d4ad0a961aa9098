"""Migration of whole steps, by equation (23), so that a balanced step stays balanced."""

import jax.numpy as jnp
from jax import Array

from jaxbbo._arrays import recur, wide
from jaxbbo._xla import add_rows, first_least, kept
from jaxbbo.dispatch._evaluate import step_objectives
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._moves import window_of
from jaxbbo.dispatch._slots import Frame, Members, score
from jaxbbo.model._battery import stored_energy
from jaxbbo.model._layout import Layout
from jaxbbo.search._bbo import migrate
from jaxbbo.search._random import fold, integers, uniform

_WINDOWS = 48
_ENERGY_DOUBT = 0.1  # the share of a typical price that is lost on energy which the polish must make up


def random_window(steps: int, lanes: int, seed: Array) -> Array:
    """A run of steps for each lane, (T, N)."""
    draws = kept(uniform(seed, (2, lanes)))
    return window_of(steps, jnp.ceil(draws[0] ** 1.5 * steps), draws[1])


def promising_window(
    model: Model, layout: Layout, frame: Frame, places: Array, parents: Members, donors: Members, seed: Array
) -> Array:
    """Of many runs of steps that a parent could take from its donor, the best (T, N) for its place.

    Prefix sums value a splice before it is solved. It should be cut where the two have the same units
    running, and about the same energy stored.
    """
    own, other = (jnp.stack(step_objectives(model, layout, m.power, m.on)) for m in (parents, donors))
    stored = [
        add_rows(stored_energy(model.plant.batteries, m.power[layout.battery_rows]))
        for m in (parents, donors)
    ]
    energy, differing, typical = (
        stored[1] - stored[0],
        add_rows(jnp.abs(parents.on - donors.on)),
        wide(model.levels.typical),
    )
    seam = typical * (_ENERGY_DOUBT * jnp.abs(energy) + 0.05 * differing.at[-1].set(0))
    gained = recur(jnp.add, 0.0, kept(jnp.concatenate([other - own, differing[None]])))
    gained = gained.at[:2].add(-typical * energy)
    tables = kept(jnp.pad(jnp.concatenate([gained, seam]), ((0, 0), (1, 0), (0, 0))))
    drawn = jnp.clip(integers(seed, (2, _WINDOWS, len(places)), layout.steps + 5) - 2, 0, layout.steps)
    cuts = kept((drawn.min(0), drawn.max(0)))
    first, last = kept([jnp.take_along_axis(tables, cut[None], 1, mode="promise_in_bounds") for cut in cuts])
    f, changes = parents.f[:, None] + (last - first)[:2] + (last + first)[3:], (last - first)[2]
    # A copy of either commitment is known already.
    known = (changes == 0) | (changes == tables[2, -1])
    best = first_least(score(frame, places, f, 1.0 * known, layout.objectives))
    start, stop = (jnp.take_along_axis(cut, best[None], 0, mode="promise_in_bounds") for cut in cuts)
    step = jnp.arange(layout.steps)[:, None]
    return kept((step >= start) & (step < stop))


def immigrate(
    layout: Layout,
    parents: Members,
    donors: Members,
    difference: Array,
    window: Array,
    scale: Array,
    seed: Array,
) -> tuple[Array, Array]:
    """Each parent takes the steps in its `window` (T, N) from its donor.

    States cannot be blended, so they are copied. One lane in four adds the `difference` (U, T, N) of two
    other habitats. With few steps there is little to choose in time, and rows migrate instead.
    """
    lanes = window.shape[1]
    draws = kept(uniform(fold(seed, 0), (2, lanes)))
    by_row = draws[0] < max(0.15, 1 / layout.steps)
    taken = kept(window & (~by_row | (uniform(fold(seed, 1), (layout.units, 1, lanes)) < 0.4)))
    arrived = migrate(parents.power, donors.power, difference, jnp.zeros(()), scale * (draws[1] < 0.25))
    return jnp.where(taken, arrived, parents.power), jnp.where(
        taken[layout.generator_rows], donors.on, parents.on
    )
