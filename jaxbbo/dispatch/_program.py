"""What is compiled and what is traced. Imports no JAX."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbbo._errors import InputError
from jaxbbo.dispatch._effort import default_generations, generation_work, is_rugged, newton_is_affordable
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._plant import Array, Layout

PARTS = ("seeding", "migration", "polish")


class Program(NamedTuple):
    """The static part of a run: one compilation for each value and batch size."""

    layout: Layout
    algorithm: str
    population: int
    generations: int  # the length of the scan; a scenario may stop earlier
    repair: bool
    parts: tuple[str, ...] = PARTS  # of `hybrid`, for the ablation; "gradient" is the other polish


class Controls(NamedTuple):
    """The traced settings of each scenario. Fields are (n,) unless stated."""

    key: Array  # (n, 2) uint32
    generations: Array
    early_stop: Array  # whether `hybrid` may end once it makes no progress
    m_max: Array
    r_min: Array
    r_max: Array
    beta: Array


def _generations(layout: Layout, settings: Settings) -> int:
    given = settings.generations
    return default_generations(layout, settings.algorithm) if given is None else given


def program_for(layout: Layout, settings: Sequence[Settings]) -> Program:
    """The program that serves all of `settings`, which must agree in algorithm, population and repair."""
    shapes = {(s.algorithm, s.population, s.repair) for s in settings}
    if len(shapes) != 1:
        raise InputError("one batch needs one algorithm, one population and one choice of repair")
    algorithm, population, repair = shapes.pop()
    return Program(layout, algorithm, population, max(_generations(layout, s) for s in settings), repair)


def seed_key(seed: int, *coordinates: int) -> np.ndarray:
    """The random stream (2,) uint32 of a seed at a scenario's coordinates."""
    return np.random.SeedSequence(seed, spawn_key=coordinates).generate_state(2)


def controls_for(program: Program, settings: Settings, keys: np.ndarray) -> Controls:
    """The controls of n scenarios that share `settings`, one for each of `keys` (n, 2)."""
    count = len(keys)
    return Controls(
        np.asarray(keys, np.uint32),
        np.full(count, _generations(program.layout, settings), np.int32),
        np.full(count, settings.generations is None),
        *(np.full(count, getattr(settings, name), np.float32) for name in Controls._fields[3:]),
    )


def block_size(program: Program, platform: str) -> int:
    """Scenarios that one device works on at once: few on a CPU, to stay in its cache; many on a GPU."""
    if platform == "cpu":
        return 1 if program.algorithm == "hybrid" else 2
    return int(np.clip(2**31 // scenario_bytes(program), 1, 256))


def scenario_bytes(program: Program) -> int:
    """An upper estimate of the memory that one scenario takes while it is searched and checked."""
    layout = program.layout
    chains = layout.generators + layout.batteries + 1
    newton = program.algorithm == "hybrid" and newton_is_affordable(layout)
    per_step = 60 * (layout.units + 2) + 8 * chains * min(chains, 2 * layout.steps) * newton
    return 2**20 + 2 * program.population * layout.steps * per_step


def scenario_effort(program: Program) -> float:
    """The rough work of one scenario, in seconds of one CPU core."""
    layout = program.layout
    if program.algorithm != "hybrid":
        return 1e-8 * program.population * layout.steps * layout.units * max(program.generations, 1)
    generations = program.generations if is_rugged(layout) else min(program.generations, 2)
    return generation_work(layout, program.population) * (1 + generations)
