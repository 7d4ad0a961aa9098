"""Which of the screened candidates are polished, and for which slots."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import earlier
from jaxbbo._xla import first_least, gather, kept, total
from jaxbbo.dispatch._effort import Brood, screens_roughly
from jaxbbo.dispatch._slots import Frame, Members, score
from jaxbbo.model._layout import Layout
from jaxbbo.search._random import fold, uniform
from jaxbbo.search._types import pick

_OPENING = 3  # generations
# In units of the front's extent: the most that a candidate is taken to gain, and what it loses for each slot
# that the polish must carry it.
_MOST_GAIN, _CARRYING = 0.03, 1e-3
_LAST = 1e3  # above any score that counts


def code_count(layout: Layout) -> int:
    """What commitments are hashed to. A rough screening has many more of them polished for one slot."""
    return 8191 if screens_roughly(layout) else 1021


def codes(layout: Layout, on: Array) -> Array:
    """The hash (N,) of each commitment `on` (G, T, N)."""
    weights = np.random.default_rng(0).integers(code_count(layout), size=(*on.shape[:2], 1))
    return kept(jax.lax.rem(total(on * weights.astype(np.float32)).astype(jnp.int32), code_count(layout)))


def forgotten(layout: Layout, tried: Array, generation: Array) -> Array:
    """`tried`, emptied now and then, since a hash may bar a commitment that was never polished."""
    return tried & (generation % (code_count(layout) // 25) > 0)


def challengers(layout: Layout, frame: Frame, everyone: Members, holders: Array, places: np.ndarray) -> Array:
    """The scouts for `places` of -1 or 1: at each end, the best two whose commitments are far apart.

    A better optimum is often found first as a near miss, which would be lost if it had to beat the holder of
    that end. `holders` are the slots' indices among `everyone`.
    """
    found = {}
    for place in set(places.tolist()):
        value = score(frame, jnp.float32(place), everyone.f, everyone.violation.sum(0), layout.objectives)
        found[place] = [holders[:1] if place < 0 else holders[-1:]]
        for _ in range(2):
            differences = total(jnp.abs(everyone.on - pick(everyone.on, found[place][-1])))
            value = jnp.where(differences < max(layout.steps // 3, 2), jnp.inf, value)
            found[place].append(first_least(value[:, None]))
    return jnp.concatenate([found[place][1 + k // 2 % 2] for k, place in enumerate(places.tolist())])


class Choice:
    """Among `everyone`, with the habitats last. `known` (N, slots) tells what has been polished where."""

    def __init__(
        self, layout: Layout, brood: Brood, frame: Frame, everyone: Members, known: Array, code: Array
    ) -> None:
        self.layout, self.brood, self.on, self.known, self.code = layout, brood, everyone.on, known, code
        self.candidates = len(code) - brood.slots - brood.scouts
        places, violation = jnp.linspace(-1, 1, brood.slots), everyone.violation.sum(0)
        self.scores = kept(score(frame, places, everyone.f[..., None], violation[:, None], layout.objectives))

    def _untried(self, value: Array, slot: int, number: int) -> Array:
        """The commitments of least `value` (N,) that a slot has not seen, each once."""
        value, order = kept(jnp.minimum(value, _LAST) + _LAST * self.known[:, slot]), np.arange(len(value))
        if number == 1:
            return first_least(value[:, None])
        ahead = (value[:, None] < value) | ((value[:, None] == value) & (order[:, None] < order))
        return jnp.argsort(kept(value + 10 * _LAST * total(ahead & (self.code[:, None] == self.code))))[
            :number
        ]

    def _at_end(self, slot: int, screened: int, near: int, generation: Array, seed: Array) -> Array:
        """The candidates that score best at an end, and then `near` lanes that do not trust the scores.

        Those take a habitat again, and the commitments that differ from it in the fewest runs. The end's
        holder and its two `challengers` take turns at being that habitat.
        """
        best = self._untried(self.scores[:, slot], slot, screened)
        if not near:
            return best
        scout = self.brood.slots + (slot > 0)
        centre = self.candidates + jnp.array([slot, scout, slot, scout + 2])[generation % 4, None]
        change = self.on - pick(self.on, centre)
        distance = total(((change != 0) & (change != earlier(change))) + 0.05 * jnp.abs(change))
        distance += uniform(seed, distance.shape) + _LAST * (self.code[:, None] == pick(self.code, best)).any(
            1
        )
        return jnp.concatenate([best, centre, self._untried(distance, slot, near - 1)])

    def _along(self, lanes: int, generation: Array, seed: Array) -> tuple[Array, Array]:
        """A candidate and a slot for each of `lanes` stretches of the front."""
        scores, known, slot = self.scores, self.known, np.arange(self.brood.slots)
        held = jnp.minimum(jnp.diagonal(scores[self.candidates :]), scores.min(0) + _MOST_GAIN)
        losses = kept((scores - held).T)
        loss, landing = kept((losses.min(0), first_least(losses)))
        # The polish may also carry a habitat to the next slot. Half the slots ask for something new.
        stale = (np.arange(len(scores)) >= self.candidates)[:, None] & (uniform(seed, slot.shape) < 0.5)
        losses = loss[:, None] + _CARRYING * (landing[:, None] - slot) ** 2 + known + stale
        # The first generations take the slots in turn, each with its nearest candidate.
        waiting = (slot + 2 * generation + generation // 2) % 4 > 0
        opening = jnp.minimum(scores, _LAST) + known + 10 * waiting
        losses = kept(jnp.where(generation < _OPENING, opening, losses))
        stretch = slot[:, None] * lanes // len(slot) == np.arange(lanes)
        chosen = first_least(jnp.where(stretch | ~stretch.any(0), losses.min(0)[:, None], jnp.inf))
        return gather(first_least(losses), chosen), chosen

    def for_lanes(self, generation: Array, seed: Array) -> tuple[Array, Array]:
        """The candidate and the slot (lanes,) of each polish. The scouts' lanes come first."""
        (scouts, lanes, slots), rough = self.brood, screens_roughly(self.layout)
        if slots == 1:
            near = lanes // 2 * rough
            return self._at_end(0, lanes - near, near, generation, seed), jnp.zeros(lanes, int)
        cheap = self._at_end(0, scouts, 7 * rough, generation, fold(seed, 0))
        clean = self._at_end(slots - 1, 4 if rough else 1, 5 * rough, generation, fold(seed, 1))
        along, slot = self._along(lanes - len(cheap) - len(clean), generation, seed)
        ends = jnp.zeros(len(cheap), int), jnp.full(len(clean), slots - 1)
        return jnp.concatenate([cheap, along, clean]), jnp.concatenate([ends[0], slot, ends[1]])
