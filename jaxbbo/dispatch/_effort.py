"""How much search a layout gets by default. Work is counted from shapes, never timed, so runs repeat."""

from typing import NamedTuple

from jaxbbo.model._layout import Layout

PAPER_GENERATIONS = 500
MOST_PATTERNS = 32
_PATTERN_STEPS = 1600  # patterns times steps that are worth enumerating
_VALUES = 2**22  # the most numbers in the dynamic program's table
# In the unit of `generation_work`.
_LONG_SEARCH, _SHORT_SEARCH, _DEAREST_NEWTON = 12.0, 0.095, 20.0


class Brood(NamedTuple):
    """The children that `hybrid` polishes in one generation. `lanes` fills whole vector registers."""

    scouts: int  # the first lanes, which work on the cheap end
    lanes: int
    slots: int  # along the front


class Seeding(NamedTuple):
    """The sizes of the dynamic program."""

    weightings: int
    states: int  # 0 for one a pattern
    levels: int
    paths: int = 0  # that a generation screens
    bred: int = 0  # and children


class Duration(NamedTuple):
    """In generations."""

    most: int
    patience: int  # without a gain, after which the search ends
    gain: float  # the share of the front's area that counts as one; an end must gain a tenth of it


def is_rugged(layout: Layout) -> bool:
    """Whether the plant has many local optima, from starts and stops or from valve points."""
    return layout.valves or any(layout.committed)


def is_smooth(layout: Layout) -> bool:
    """Whether neighbours on the front solve nearly the same problem, and their blends are feasible."""
    return not (is_rugged(layout) or layout.rules)


def lists_all_patterns(layout: Layout) -> bool:
    """Whether the dynamic program sees every pattern of running units."""
    return 2 ** sum(layout.committed) <= max(min(MOST_PATTERNS, _PATTERN_STEPS // layout.steps), 8)


def is_screened(layout: Layout) -> bool:
    """Whether commitments are screened by the dynamic program before they are polished."""
    return any(layout.committed) and lists_all_patterns(layout) and not layout.valves


def screens_roughly(layout: Layout) -> bool:
    """Whether the plant has rules that the dynamic program leaves out, or sees only in part."""
    return bool(layout.rules) or layout.outside_band or layout.start_stop_power


def brood_of(layout: Layout, population: int) -> Brood:
    """The brood of a population. With one objective, one slot holds the best."""
    along = 32 * -(-population // 128)
    if layout.objectives == 1:
        return Brood(62, 64, 1) if layout.valves else Brood(14, 16, 1)
    return (
        Brood(32, 32 + along, population)
        if layout.valves
        else Brood(4 if is_rugged(layout) else 2, along, population)
    )


def seeding_of(layout: Layout, brood: Brood) -> Seeding:
    """Screening needs a fine grid. Other plants need only a rough start."""
    if not is_screened(layout):
        return Seeding(
            min(brood.lanes, 64) if is_rugged(layout) else 16,
            0,
            16 if layout.objectives == 2 and not is_rugged(layout) else 48,
        )
    patterns, front = 2 ** sum(layout.committed), layout.objectives == 2
    states, levels = min(8 * patterns, 128), (32 if layout.steps <= 48 else 96) if front else 128
    if not layout.batteries:  # what the grid of energy does not take can count minimum times
        states, levels = min(patterns**3 * 4, 2048), 1
    while layout.steps * (8 if front else 1) * max(states, patterns) * levels > _VALUES and (
        states or levels > 16
    ):
        states, levels = (states, levels // 2) if levels > 32 or not states else (states // 2, levels)
    return Seeding(16, states, levels, 64, 128) if front else Seeding(1, states, levels, 32, 32)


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
    lane += 2e-6 * sum(layout.committed) * layout.steps * (not lists_all_patterns(layout))
    return (
        3e-4
        + (lane + _newton_work(layout) * newton_is_affordable(layout)) * brood_of(layout, population).lanes
    )


def duration(layout: Layout, effort: str, *, priced: bool) -> Duration:
    """How long `hybrid` runs unless told otherwise. Schedules at a price are asked for by the thousand."""
    work, thorough = generation_work(layout, 100), effort == "thorough"

    def within(budget: float, least: int, most: int) -> int:
        return max(min(int(budget / work), most), least)

    if layout.valves or (thorough and any(layout.committed)):
        most = within(_LONG_SEARCH * (1 + thorough), 2, 6000 * (1 + thorough))
        return Duration(most, max(most // 4, 60), 2e-5)
    if not any(layout.committed):
        most = within(_LONG_SEARCH * (1 + thorough), 2, 60 + 140 * thorough)
        return Duration(most, 30, 2e-5) if thorough else Duration(most, 1, 2e-3)
    if not is_screened(layout):
        most = within(12 * _SHORT_SEARCH, 12, 100)
        return Duration(most, max(most // 2, 10), 1e-4)
    # The dynamic program is near the optimum, unless it has had to leave something out.
    if screens_roughly(layout):
        return Duration(within(6 * _SHORT_SEARCH, 8, 200), 4 if priced else 25, 3e-4)
    if layout.objectives == 1:
        return Duration(within(_SHORT_SEARCH, 8, 60), 1 if priced else 12, 1e-3)
    return Duration(within(_SHORT_SEARCH, 9, 60), within(_SHORT_SEARCH / 4, 3, 12), 1e-3)
