"""`hybrid`: MOBBO-AM with a seeded start, repair, slot survival and a polish, in one scan.

Each generation has two kinds of children. Every slot blends two neighbours, which is cheap. A smaller
brood migrates, mutates and is polished. Part of the brood belongs to scouts: habitats at the cheap end
that yield only to their own children, and so keep different optima alive.

The opening generations polish the seeds, and a closing one only blends, so that the front has no gaps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import kept, only_if, scan_until, total
from jaxbbo.dispatch._breed import blends, breed, homes
from jaxbbo.dispatch._effort import brood_of, is_rugged, newton_is_affordable, seeding_of
from jaxbbo.dispatch._evaluate import objectives, violations
from jaxbbo.dispatch._model import Model, search_layout
from jaxbbo.dispatch._polish import polish
from jaxbbo.dispatch._program import Controls, Program
from jaxbbo.dispatch._repair import repair
from jaxbbo.dispatch._seed import random_schedules, seed_schedules
from jaxbbo.dispatch._slots import Frame, Members, best_for, distinct_order, frame_of, join, score
from jaxbbo.model._check import running_limits
from jaxbbo.search._random import fold, uniform
from jaxbbo.search._types import Tuning

# Violations that rank below any real one: a seed, which must yield to its first child, and a NaN.
_UNTRIED, _UNSOUND = 1e15, 1e18
# Gains that keep a search going: of the whole front as a share of its extent, and of an end.
_FRONT_GAIN = {True: 2e-5, False: 2e-3}  # by whether the plant is rugged
_END_GAIN = {True: 2e-6, False: 3e-4}
_KINKED_PATIENCE = 12
_NEAR_MISS = 3e-4
# While nothing is feasible: the generations to wait for less violation, and the most in all.
_RESCUE_PATIENCE, _RESCUE = 40, 400


class _State(NamedTuple):
    habitats: Members  # the slots, then the scouts
    frame: Frame
    wasteful: Array  # (B, T, lanes): where a lane's polish has wanted to charge and discharge at once
    stalled: Array  # generations since the last gain
    generation: Array  # negative while seeds are left to polish, and 0 for the last of them
    done: Array


class _Run:
    """The stages of one scenario's search, sharing what stays the same between generations."""

    def __init__(self, program: Program, model: Model, controls: Controls, tuning: Tuning) -> None:
        self.program, self.model, self.controls, self.tuning = program, model, controls, tuning
        self.layout = layout = search_layout(program.layout)
        self.brood = brood_of(layout, program.population)
        self.size, self.seed = self.brood.slots, fold(controls.key[0], controls.key[1])
        self.places = np.linspace(-1, 1, self.size, dtype=np.float32)

    @jax.named_scope("seed")
    def start(self) -> _State:
        """The first habitats. Also sets `seeds`."""
        model, layout, brood = self.model, self.layout, self.brood
        if "seeding" in self.program.parts:
            power, on = seed_schedules(model, layout, seeding_of(layout, brood), fold(self.seed, 0))
        else:
            power, on = random_schedules(model, layout, brood.lanes, fold(self.seed, 0))
        f, none = objectives(model, layout, power, on), jnp.zeros(power.shape[-1])
        # Each objective's order of size, from the energy that there is to supply.
        self.typical = kept(model.levels.typical * jnp.maximum(total(jnp.abs(power)).mean() / 2, 1e-6))
        scouts = jnp.arange(brood.scouts * brood.opening)
        if any(layout.committed):
            # The polish mends small violations, so they only count against a seed.
            f += (
                3 * model.levels.typical[:, None] * violations(model, layout, power, on, repaired=True).sum(0)
            )
            scouts = distinct_order(f[0], on, len(scouts))
        frame = frame_of(f, none == 0, self.typical)
        slots = best_for(frame, jnp.asarray(self.places), f, none, layout.objectives)
        self.seeds = Members(power, on, f, none + jnp.full((2, 1), _UNTRIED)).take(
            jnp.concatenate([slots, scouts])
        )
        wasteful = jnp.zeros((layout.batteries, layout.steps, brood.lanes), bool)
        habitats = self.seeds.take(slice(self.size + brood.scouts))
        return _State(habitats, frame, wasteful, jnp.int32(0), jnp.int32(1 - brood.opening), jnp.bool_(False))

    def _polished_brood(self, state: _State) -> tuple[Array, Array, Array]:
        model, layout, parts, generation = self.model, self.layout, self.program.parts, state.generation
        seed = fold(self.seed, generation + self.brood.opening)
        with jax.named_scope("breed"):
            home = homes(layout, self.brood, generation, fold(seed, 0))
            places = jnp.asarray(np.append(self.places, np.full(self.brood.scouts, -1, np.float32)))[home]
            family = model, layout, self.brood, state.habitats, home, state.frame, places, self.tuning
            power, on = breed(*family, generation, fold(seed, 1), migration="migration" in parts)
            if self.brood.opening > 1:
                turn = jnp.clip(generation + self.brood.opening - 1, 0, self.brood.opening - 1)
                seeds = self.seeds.take(home + (home >= self.size) * self.brood.scouts * turn)
                power, on = (
                    jnp.where(generation > 0, *pair) for pair in zip((power, on), seeds, strict=False)
                )
            power, on = kept((jnp.clip(power, *running_limits(model.limits, layout, on)), on))
        with jax.named_scope("polish"):
            if "gradient" in parts or ("polish" in parts and not newton_is_affordable(layout)):
                from jaxbbo.dispatch._descent import descend  # optax is slow to import

                return descend(model, layout, state.frame, places, power, on), on, state.wasteful
            if "polish" not in parts:
                return power, on, state.wasteful
            draws = uniform(fold(seed, 2), (2, self.brood.lanes))
            flow = power[layout.battery_rows]
            side = jnp.where(flow == 0, uniform(fold(seed, 3), flow.shape) - 0.5, flow)
            locked = jnp.where(state.wasteful & (draws[0] < 0.85), jnp.sign(side), 0)
            # A plant with no slack at all is feasible only without a margin.
            margin = jnp.where((draws[1] < 0.85) | ((generation == 0) & (not is_rugged(layout))), 2e-5, 0)
            # Seeds need no fine polish if they will be polished again.
            again = (generation == 0) & (self.controls.generations > 0) & (not any(layout.committed))
            better, both = polish(
                model,
                layout,
                state.frame,
                places,
                power,
                on,
                *kept((locked, margin, jnp.where(again, 4e-5, 3e-7))),
            )
        # No battery can go both ways at once. Such a seed waits for a polish that locks its directions.
        return jnp.where((generation <= 0) & both.any((0, 1)), power, better), on, state.wasteful | both

    def _assessed(self, power: Array, on: Array) -> Members:
        model, layout, repaired = self.model, self.layout, self.program.repair
        if repaired:
            with jax.named_scope("repair"):
                power = kept(repair(model, layout, power, on))
        with jax.named_scope("evaluate"):
            f, found = (
                objectives(model, layout, power, on),
                violations(model, layout, power, on, repaired=repaired),
            )
            # The balance counts double, as in the polish, so that a rule takes the blame for a clash.
            found = jnp.stack([found[-1], found[:-1].sum(0) / 2])
            sound = jnp.isfinite(f.sum(0) + found.sum(0))
            return Members(power, on, jnp.where(sound, f, 1e30), jnp.where(sound, found, _UNSOUND))

    @jax.named_scope("survive")
    def _survivors(self, state: _State, children: Members) -> tuple[Members, Frame]:
        everyone, count = join(state.habitats, children), self.layout.objectives
        f, violation = everyone.f, kept(everyone.violation.sum(0))
        frame = frame_of(f, violation <= 2 * violation.min(), self.typical)
        if self.brood.opening > 1:  # the seeds were chosen for their places in the first frame
            frame = jax.tree.map(
                lambda old, new: jnp.where(state.generation < 0, old, new), state.frame, frame
            )
        slots = best_for(kept(frame), jnp.asarray(self.places), f, violation, count)
        parent = self.size + np.arange(self.brood.scouts)
        child = parent + self.brood.scouts
        at_end = score(frame, jnp.float32(-1), f, violation, count)
        slack = 0.0
        if is_rugged(self.layout):
            # Half the scouts accept small losses, as in annealing, or all would settle in one basin.
            temperature = np.geomspace(
                1e-4, 3e-3 if self.layout.valves else 0.1, len(parent), dtype=np.float32
            )
            luck = -jnp.log(1 - uniform(fold(fold(self.seed, state.generation + 1), 4), parent.shape))
            slack = temperature * (parent % 2) * luck * self.typical[0] / self.layout.steps / frame.extent[0]
        scouts = jnp.where(at_end[child] <= at_end[parent] + slack, child, parent)
        return everyone.take(kept(jnp.concatenate([slots, scouts]))), frame

    def _gained(self, frame: Frame, before: Members, after: Members) -> Array:
        """Whether a generation moved the front or an end, or leaves hope of a first feasible schedule."""
        rugged, size = is_rugged(self.layout), self.size

        def height(slots: Members) -> Array:
            # The mean of u + v along the chords, which filling a gap does not change.
            u, v = frame.scaled(slots.f[:, :size])
            return (jnp.diff(u - v) * ((u + v)[1:] + (u + v)[:-1])).sum() / 4

        ends = ((before.f - after.f)[[0, 1], [0, size - 1]] / self.typical)[: self.layout.objectives]
        moved = (height(before) - height(after) > _FRONT_GAIN[rugged]) | (ends > _END_GAIN[rugged]).any()
        was, now = (slots.violation[:, 0].sum() for slots in (before, after))
        # A smooth plant's constraints are convex, so a large violation that stays is there for good.
        return jnp.where(was > 0, (now < 0.99 * was) | ((now <= _NEAR_MISS) & (not rugged)), moved)

    def _finished(self, state: _State) -> Array:
        controls, layout, sources = self.controls, self.layout, self.model.plant.sources
        # Selling above the buying price, a gain from wasting energy and the time at which a battery enters
        # its band also make local optima.
        kinked = ((sources.sell_price > sources.price) & (sources.low < 0)).any() | state.wasteful.any()
        patience = jnp.maximum(controls.patience, _KINKED_PATIENCE * (kinked | layout.outside_band))
        most = controls.generations
        if any(layout.committed):
            rescue = (state.habitats.violation[:, 0].sum() > 0) & controls.early_stop
            patience = jnp.where(rescue, jnp.maximum(controls.patience // 4, _RESCUE_PATIENCE), patience)
            most = jnp.where(rescue, jnp.maximum(most, _RESCUE), most)
        return (state.generation > most) | (
            controls.early_stop & (state.stalled >= patience) & (state.generation > 0)
        )

    def advance(self, state: _State) -> _State:
        (scouts, lanes, *_), generation, closing = self.brood, state.generation, self._finished(state)
        idle = state.habitats.take(np.r_[self.size : self.size + scouts, [0] * (lanes - scouts)])
        power, on, wasteful = only_if(
            ~closing, lambda _: self._polished_brood(state), (idle.power, idle.on, state.wasteful)
        )
        if "migration" in self.program.parts and self.layout.objectives == 2:
            with jax.named_scope("breed"):
                reach = jnp.where(closing, 4, 4 - generation % 4)
                mixed = blends(
                    state.frame, state.habitats.take(slice(self.size)), jnp.asarray(self.places), reach
                )
                power, on = kept(
                    [jnp.concatenate(pair, axis=-1) for pair in zip((power, on), mixed, strict=True)]
                )
        children = self._assessed(power, on)
        # Blends of unpolished seeds would take the slots between the polished ones and spoil later blends.
        raw = (generation <= 0) & (np.arange(power.shape[-1]) >= lanes)
        habitats, frame = self._survivors(
            state, children._replace(violation=jnp.where(raw, _UNTRIED, children.violation))
        )
        stalled = jnp.where(self._gained(frame, state.habitats, habitats), 0, state.stalled + 1)
        return _State(habitats, frame, wasteful, stalled, generation + 1, closing)


def run_hybrid(program: Program, model: Model, controls: Controls, tuning: Tuning) -> Members:
    """The slots of one scenario after its last generation."""
    run = _Run(program, model, controls, tuning)
    last = scan_until(lambda state: state.done, run.advance, run.start())
    return last.habitats.take(slice(run.size))
