"""The brood of a plant whose units start and stop: many commitments are valued, and few are polished.

Some candidates are bred from the habitats. The others are paths of the dynamic program. Its best path for
a weighting is a corner of the front's convex hull, so the program's prices are disturbed, and its paths stray
and change weighting for a run of steps: that reaches the hollows. A program over energy alone then
dispatches each candidate, at a small part of the cost of a polish.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import wide
from jaxbbo._xla import add_rows, first_least, gather, kept
from jaxbbo.dispatch._choice import Choice, code_count, codes, forgotten
from jaxbbo.dispatch._effort import Brood, Seeding, screens_roughly
from jaxbbo.dispatch._evaluate import examined, objectives, open_constraints, violation_of
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._moves import displace, retime_entry, window_of
from jaxbbo.dispatch._repair import keep_minimum_times, power_limits, repair
from jaxbbo.dispatch._seed import Planner, priced
from jaxbbo.dispatch._slots import Frame, Members, frame_of, join, typical_size
from jaxbbo.dispatch._storage_dp import StorageProgram, Weights
from jaxbbo.dispatch._totals import is_priced, next_multipliers, priced_totals, running_charge
from jaxbbo.model._layout import Layout
from jaxbbo.search._random import fold, uniform
from jaxbbo.search._types import pick

_DISPATCH_LEVELS = 32
_OVERDRAFT = 3  # in typical prices: of stored energy that a rule needs
_VIOLATION = 4  # in typical prices: the polish mends small violations, so they only count against a candidate


class Memory(NamedTuple):
    """What the screening keeps between generations."""

    tried: Array  # (codes, slots): whether a commitment has been polished for a slot
    corners: Array  # (W,): the place of each weighting's best path
    multipliers: Array  # (L, W): of the limits on totals


class Screening:
    """The screening of one scenario."""

    def __init__(self, model: Model, layout: Layout, brood: Brood, size: Seeding) -> None:
        self.model, self.layout, self.brood, self.size = model, layout, brood, size
        self.planner, self.places = (
            Planner(model, layout, size),
            np.linspace(-1, 1, brood.slots, dtype=np.float32),
        )
        shares = jnp.linspace(0, layout.objectives - 1, size.weightings)
        self.tables = self.planner.tables(kept(priced(model, shares, jnp.ones((layout.generators, 1)))))

    def start(self) -> Memory:
        count = self.size.weightings
        multipliers = jnp.zeros((len(priced_totals(self.layout)), count))
        return Memory(
            jnp.zeros((code_count(self.layout), self.brood.slots), bool),
            jnp.linspace(-1, 1, count),
            multipliers,
        )

    def _nearest(self, memory: Memory, places: Array, seed: Array) -> Array:
        """A weighting whose best path lies near each of `places`."""
        count = self.size.weightings
        nearest = first_least(
            jnp.abs(memory.corners[:, None] - places) + 0.1 * uniform(seed, (count, len(places)))
        )
        return kept(jnp.where(places <= -1, 0, jnp.where(places >= 1, count - 1, nearest)))

    def _disturbed_program(
        self, chosen: Array, disturbed: Array, multipliers: Array, seed: Array
    ) -> StorageProgram:
        """The program of the `chosen` weightings (V,), with random costs of running where `disturbed`."""
        layout, (prices, _, stages), count = self.layout, self.tables, len(chosen)
        draws, leanings = kept(
            (
                uniform(fold(seed, 0), (5, count)),
                uniform(fold(seed, 1), (2, layout.generators, 1, count)) - 0.5,
            )
        )
        window = window_of(layout.steps, jnp.ceil(draws[0] * layout.steps), draws[1])
        extra = (
            self.model.high[layout.generator_rows, :1, None]
            * disturbed
            * 0.03
            * 10 ** draws[2]
            * (leanings[0] + window * leanings[1])
        )
        if len(multipliers):
            extra += running_charge(self.model, layout, pick(multipliers, chosen))[:, None]
        value = (
            pick(stages.value, chosen)
            + jnp.einsum("kg,gtv->tkv", stages.patterns, kept(extra), precision="highest")[:, :, None]
        )
        limits = stages.window and (pick(stages.window[0], chosen), pick(stages.window[1], chosen))
        cost = pick(prices.weights[0], chosen)
        # Interpolation spreads a steep penalty over the levels nearby, which hides the commitments that use a
        # battery to the full. A mild one lets some through that overdraw it.
        weights = Weights(
            cost, cost * 3 ** (disturbed * (draws[3] - 0.5)), jnp.where(disturbed, 2 * 6 ** draws[4], 5)
        )
        return self.planner.program(stages._replace(value=kept(value), window=limits), kept(weights))

    def _straying_paths(self, program: StorageProgram, seed: Array) -> tuple[Array, Array]:
        """Each path's patterns (T, N) and main weighting (N,). The first of each weighting does not stray."""
        layout, count, lane = self.layout, len(program.weights.cost), np.arange(self.size.paths)
        draws, own, strays = (
            kept(uniform(fold(seed, 0), (7, len(lane)))),
            jnp.asarray(lane % count),
            lane >= count,
        )
        other = jnp.clip(own + jnp.where(draws[0] < 0.5, -1, 1), 0, count - 1)
        borrowed = (
            window_of(layout.steps, jnp.ceil(draws[1] * layout.steps), draws[2])
            & strays
            & (lane // count % 3 > 0)
        )
        # Logistic noise, in typical prices, makes a choice the likelier the less it loses.
        restless = window_of(layout.steps, jnp.ceil(draws[3] * layout.steps / 3), draws[4])
        temperature = kept(strays * jnp.where(restless, 0.005 * 30 ** draws[5], 0.0005 * 20 ** draws[6]))
        chance = uniform(fold(seed, 1), (layout.generators, layout.steps, len(lane))) * 0.998 + 0.001
        noise = kept(
            self.model.high[layout.generator_rows, :1, None] * temperature * jnp.log(chance / (1 - chance))
        )
        noise = jnp.einsum("kg,gtn->tkn", self.planner.patterns, noise, precision="highest")
        return program.paths(program.values(), kept(jnp.where(borrowed, other, own)), noise).pattern, own

    def _weightings(self, memory: Memory, generation: Array, seed: Array) -> tuple[Array, Array]:
        """This generation's weightings, from the cheap end to the clean one, and which are disturbed.

        The first two generations take all in turn, as they are.
        """
        if (count := self.size.weightings) == 1:
            return jnp.zeros(1, int), (generation > 0)[None]
        lane = np.arange(count // 2)
        places = jnp.clip(2 * (lane + uniform(fold(seed, 0), lane.shape) - 1) / (len(lane) - 2) - 1, -1, 1)
        in_turn = 2 * lane + jnp.where(lane < len(lane) // 2, generation, 1 - generation)
        return jnp.where(generation < 2, in_turn, self._nearest(memory, places, fold(seed, 1))), jnp.full(
            len(lane), generation >= 2
        )

    def _weighted_violation(self, power: Array, on: Array, seed: Array) -> Array:
        """The candidates' violation (N,), in which each block of constraints has a random weight.

        What the polish must pay to mend it is not known, so each generation makes its own guess: for the
        balance, up to the price of the dearest supply.
        """
        model, layout, levels = self.model, self.layout, self.model.levels
        blocks = open_constraints(examined(model, layout, power, on), repaired=True)
        excess = jnp.stack([violation_of(block, power) for block in blocks])
        if layout.rules or any(layout.ramped):
            balance = np.arange(len(excess))[:, None] == len(excess) - 1
            dear = balance | np.array([[is_priced(layout, block.label)] for block in blocks])
            least = np.where(dear, 0.12, 0.01).astype(np.float32)
            most = jnp.where(balance, jnp.maximum(levels.highest[0] / levels.typical[0] / 2, 2), 1)
            excess *= least * (most / least) ** uniform(seed, (len(excess), 1))
        return excess.sum(0)

    def _candidates(self, patterns: Array, bred: Array, weighting: Array, seed: Array) -> Members:
        """The paths' `patterns` (T, N) and the `bred` states (G, T, N), dispatched and repaired."""
        model, layout, free = self.model, self.layout, np.flatnonzero(self.layout.committed)
        on = keep_minimum_times(
            model, jnp.concatenate([kept(self.planner.patterns.T[:, patterns]), bred], -1)
        )
        indices = sum(on[unit] * 2**bit for bit, unit in enumerate(free[::-1]))
        weights = self.tables.weights(1.0)
        if screens_roughly(layout):
            # The stages see the rules only roughly. At a steep penalty, load would be shed to keep them.
            weights = weights._replace(penalty=jnp.full_like(weights.penalty, _OVERDRAFT))
        program = self.planner.program(self.tables.stages, weights)
        most = None
        if layout.start_stop_power:
            most = kept(add_rows(power_limits(model, layout, on)[1][layout.generator_rows]))
        paths = program.dispatched(kept(jnp.int32(indices)), weighting, _DISPATCH_LEVELS, most)
        planned = self.planner.schedules(self.tables, paths)[0]
        power = repair(model, layout, planned, on)
        if layout.shed:  # what the repair alone sheds is such a violation
            power = kept(jnp.minimum(power, jnp.where(wide(layout.mask("shed")), planned[-1], jnp.inf)))
        excess = self._weighted_violation(power, on, seed)
        f = objectives(model, layout, power, on) + _VIOLATION * model.levels.typical[:, None] * excess
        return Members(power, on, kept(f), jnp.zeros((2, len(excess))))

    def brood_for(
        self,
        memory: Memory,
        habitats: Members,
        frame: Frame,
        bred: tuple[Array, Array],
        generation: Array,
        seed: Array,
    ) -> tuple[Members, Array, Frame, Memory]:
        """The schedules to polish, their places, the frame of those, and the new memory.

        `bred` are the states (G, T, N) of the habitats' children, and their parents' places.
        """
        model, layout = self.model, self.layout
        weightings, disturbed = kept(self._weightings(memory, generation, fold(seed, 3)))
        patterns, own = self._straying_paths(
            self._disturbed_program(weightings, disturbed, memory.multipliers, fold(seed, 4)), fold(seed, 5)
        )
        weighting = jnp.concatenate([pick(weightings, own), self._nearest(memory, bred[1], fold(seed, 6))])
        candidates = self._candidates(patterns, bred[0], kept(weighting), fold(seed, 7))
        first = frame_of(
            candidates.f, jnp.ones(candidates.f.shape[1], bool), typical_size(model, candidates.power)
        )
        frame = kept(Frame(*(jnp.where(generation == 0, *pair) for pair in zip(first, frame, strict=True))))
        everyone = join(candidates, habitats)
        tried, code = forgotten(layout, memory.tried, generation), codes(layout, everyone.on)
        choice = Choice(layout, self.brood, frame, everyone, kept(gather(tried, code)), code)
        index, slot = kept(choice.for_lanes(generation, fold(seed, 1)))
        chosen, repeated = everyone.take(index), tried[pick(code, index), slot]
        # A curve or a price that is not convex has other optima under the same commitment.
        power = displace(
            model, layout, chosen.power, jnp.maximum(0.9 * repeated, 0.1 * (generation > 0)), fold(seed, 2)
        )
        power = retime_entry(model, layout, power, jnp.maximum(0.9 * repeated, 0.3), fold(seed, 8))
        best, multipliers = candidates.take(slice(len(weightings))), memory.multipliers
        corners = jnp.where(
            disturbed[0], memory.corners, memory.corners.at[weightings].set(frame.place(best.f))
        )
        if len(multipliers):
            own = next_multipliers(
                model, layout, pick(multipliers, weightings), best.power, best.on, generation
            )
            multipliers = multipliers.at[:, weightings].set(own)
        memory = Memory(tried.at[pick(code, index), slot].set(True), corners, multipliers)
        return chosen._replace(power=power), gather(jnp.asarray(self.places), slot), frame, memory
