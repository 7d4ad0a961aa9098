"""How much search a layout gets by default. Work is counted from shapes, never timed, so runs repeat."""

from typing import NamedTuple

from jaxbbo.model._layout import Layout

PAPER_GENERATIONS = 500
MOST_PATTERNS = 32
_PATTERN_STEPS = 1600  # patterns times steps that are worth enumerating
_VALUES = 2**22  # the most numbers in the dynamic program's table
# In the unit of `generation_work`.
_LONG_SEARCH, _SHORT_SEARCH, _DEAREST_NEWTON = 12.0, 0.12, 20.0


class Brood(NamedTuple):
    """The children that `hybrid` polishes in one generation. `lanes` fills whole vector registers."""

    scouts: int  # the first lanes, which work on the cheap end
    lanes: int
    slots: int  # along the front
    opening: int  # generations that polish the seeds


class Seeding(NamedTuple):
    """The sizes of the dynamic program that makes the seeds."""

    weightings: int
    disturbed: int  # of those, the first few lie at the cheap end, under disturbed prices
    paths: int
    rounds: int
    states: int
    levels: int


class Duration(NamedTuple):
    """In generations."""

    most: int
    patience: int  # without a gain, after which the search ends


def is_rugged(layout: Layout) -> bool:
    """Whether the plant has many local optima, from starts and stops or from valve points."""
    return layout.valves or any(layout.committed)


def lists_all_patterns(layout: Layout) -> bool:
    """Whether the dynamic program sees every pattern of running units."""
    return 2 ** sum(layout.committed) <= max(min(MOST_PATTERNS, _PATTERN_STEPS // layout.steps), 8)


def brood_of(layout: Layout, population: int) -> Brood:
    """The brood of a population. With one objective, one slot holds the best."""
    along, committed = 32 * -(-population // 128), any(layout.committed)
    if layout.objectives == 1:
        return Brood(62, 64, 1, 1) if layout.valves else Brood(14, 16, 1, 1)
    if layout.valves:
        return Brood(32, 32 + along, population, 1)
    return (
        Brood(4, along, population, -(-population // (along - 4)))
        if committed
        else Brood(2, along, population, 1)
    )


def seeding_of(layout: Layout, brood: Brood) -> Seeding:
    """Commitment needs a fine grid and many paths. Other plants need only a rough start."""
    free, front = sum(layout.committed), layout.objectives == 2
    if layout.valves or not free:
        count = min(brood.lanes, 64)
        return Seeding(count, min(brood.scouts, count) if front else count, count, layout.objectives, 0, 32)
    count, states, levels = (16, 8 * 2**free, 64) if front else (1, 16 * 2**free, 128)
    states = min(states, 128) * lists_all_patterns(layout)
    while layout.steps * count * max(states, min(2**free, MOST_PATTERNS)) * levels > _VALUES and (
        states or levels > 16
    ):
        states, levels = (states, levels // 2) if levels > 32 or not states else (states // 2, levels)
    return Seeding(count, 0, 256 if front else 64, layout.objectives, states, levels)


def _newton_work(layout: Layout) -> float:
    """Of one schedule's polish: the lesser of eliminating by step and by chain, as `convex._normal` does."""
    chains, others, steps = sum(layout.ramped) + layout.batteries, 1 + 2 * len(layout.rules), layout.steps
    by_chain = (8 * others * steps + 100) * chains * steps * others + (others * steps) ** 3
    return 5e-9 * min(steps * (chains + others) ** 3, by_chain)


def newton_is_affordable(layout: Layout) -> bool:
    """Whether to polish by Newton steps. They grow with the cube of the units or of the steps."""
    return 32 * _newton_work(layout) <= _DEAREST_NEWTON


def generation_work(layout: Layout, population: int) -> float:
    """The work of one generation of `hybrid`, in what are roughly seconds of one CPU core."""
    variables = layout.units + sum(layout.ramped) + layout.generators * layout.valves + 2 * layout.batteries
    lane = 3.5e-7 * (variables + 3 + 4 * len(layout.rules)) * layout.steps
    return (
        3e-4
        + (lane + _newton_work(layout) * newton_is_affordable(layout)) * brood_of(layout, population).lanes
    )


def duration(layout: Layout, effort: str) -> Duration:
    """How long `hybrid` runs unless told otherwise."""
    work, thorough = generation_work(layout, 100), effort == "thorough"

    def within(budget: float, least: int, most: int) -> int:
        return max(min(int(budget / work), most), least)

    if layout.valves or (thorough and any(layout.committed)):
        most = within(_LONG_SEARCH * (1 + thorough), 2, 6000 * (1 + thorough))
        return Duration(most, max(most // 4, 60))
    if not any(layout.committed):
        return Duration(within(_LONG_SEARCH * (1 + thorough), 2, 60 + 140 * thorough), 1 + 30 * thorough)
    # The seeds are near the optimum, unless the dynamic program has had to leave something out.
    if layout.rules or layout.outside_band or not lists_all_patterns(layout):
        most = within(5 * _SHORT_SEARCH, 8, 200)
        return Duration(most, max(most // 3, 8))
    return Duration(within(_SHORT_SEARCH / 2, 8, 60), 12) if layout.objectives == 2 else Duration(40, 2)
