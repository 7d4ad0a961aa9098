"""How much search a layout gets by default. Work is counted from shapes, never timed, so runs repeat."""

from typing import NamedTuple

from jaxbbo.model._plant import Layout

PAPER_GENERATIONS = 500
# In the unit of `generation_work`.
_BUDGET = 12.0
_DEAREST_NEWTON = 20.0


class Brood(NamedTuple):
    """The children that `hybrid` polishes in one generation. `lanes` fills whole vector registers."""

    scouts: int  # the first lanes, which work on the cheap end
    lanes: int


def is_rugged(layout: Layout) -> bool:
    """Whether the plant has many local optima, from starts and stops or from valve points."""
    return layout.valves or any(layout.committed)


def brood_of(layout: Layout, population: int) -> Brood:
    """The brood of a population."""
    along = 32 * -(-population // 128)
    if is_rugged(layout):
        return Brood(32, 32 + along) if layout.objectives == 2 else Brood(62, 64)
    return Brood(2, along) if layout.objectives == 2 else Brood(14, 16)


def elimination_work(chains: int, steps: int) -> tuple[int, int]:
    """Multiplications in one Newton step of one schedule, eliminating by step and by chain."""
    return steps * (chains + 1) ** 3, (3 * steps + 100) * chains * steps + steps**3


def _newton_work(layout: Layout) -> float:
    return 5e-9 * min(elimination_work(layout.generators + layout.batteries, layout.steps))


def newton_is_affordable(layout: Layout) -> bool:
    """Whether to polish by Newton steps. They grow with the cube of the units or of the steps."""
    return 32 * _newton_work(layout) <= _DEAREST_NEWTON


def generation_work(layout: Layout, population: int) -> float:
    """The work of one generation of `hybrid`, in what are roughly seconds of one CPU core."""
    variables = layout.units + layout.generators * (1 + layout.valves) + 2 * layout.batteries + 3
    lane = 3.5e-7 * variables * layout.steps + _newton_work(layout) * newton_is_affordable(layout)
    return 3e-4 + lane * brood_of(layout, population).lanes


def default_generations(layout: Layout, algorithm: str) -> int:
    """The most generations that a run takes unless told otherwise."""
    if algorithm != "hybrid":
        return PAPER_GENERATIONS
    most = 6000 if layout.valves else 2400 if is_rugged(layout) else 60
    return max(min(int(_BUDGET / generation_work(layout, 100)), most), 2)


def patience(layout: Layout) -> int:
    """Generations without a gain after which the search of a rugged plant ends."""
    return max(default_generations(layout, "hybrid") // (4 if layout.valves else 6), 60)
