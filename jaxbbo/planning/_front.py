"""The front of plans: its two ends, then the price of emission that splits the widest gap, and so on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxbbo.model._layout import Layout
from jaxbbo.planning._days import Days
from jaxbbo.planning._scenarios import Request
from jaxbbo.planning._search import Draft, best_plan

# The named points, and the plan for the mean forecast, get this many times the generations of another point.
END_EFFORT = 3
# Further points, spent on the gap that holds a limit on emission or cost.
_NEAR_LIMIT = 4
_TIE = 1e-4  # the least weight on either objective
_RESOLUTION = 1e-6
_SAME_GAP = 0.2  # a gap that has shrunk by less than this share was not split


def generations_for(days: Days, request: Request) -> int:
    """The commitments that one point solves in full: by default the fewer, the more work each one is."""
    if request.generations is not None:
        return request.generations
    layout, lanes = days.layout, days.lanes
    chains = layout.generators + layout.batteries + 1
    work = lanes * layout.steps * (layout.units + 4 + chains**3 / 100)
    work *= 1 + bool(layout.batteries) * layout.steps * chains**2 / 1600
    return int(np.clip(5e5 / work, 2, 30))


def most_points(layout: Layout, request: Request, rule: Mapping[str, float]) -> int:
    """The number of prices that are tried at most."""
    return 1 if layout.objectives == 1 else request.population + _NEAR_LIMIT * bool(rule)


def non_dominated(drafts: Sequence[Draft]) -> list[Draft]:
    """The feasible `drafts` that no other beats, by rising cost and without repeats."""
    front: list[Draft] = []
    for draft in sorted((d for d in drafts if d.feasible), key=lambda d: (d.cost, d.emission)):
        if front and draft.emission >= front[-1].emission - _RESOLUTION * abs(front[-1].emission):
            continue
        if front and draft.cost <= front[-1].cost + _RESOLUTION * abs(front[-1].cost):
            front.pop()
        front.append(draft)
    return front


def _holds_limit(cheap: Draft, clean: Draft, rule: Mapping[str, float]) -> bool:
    if "max_emission" in rule:
        return clean.emission <= rule["max_emission"] < cheap.emission
    return cheap.cost <= rule["max_cost"] < clean.cost


class _Gap(NamedTuple):
    """Two neighbours on the front."""

    cheap: Draft
    clean: Draft

    @property
    def ends(self) -> np.ndarray:
        return np.array([(draft.cost, draft.emission) for draft in self])

    @property
    def price(self) -> float:
        """The price of emission at which the two tie."""
        return (self.clean.cost - self.cheap.cost) / (self.cheap.emission - self.clean.emission)


def _next_gap(
    front: Sequence[Draft], tried: Sequence[_Gap], rule: Mapping[str, float]
) -> tuple[_Gap, bool] | None:
    """The widest gap, or with a `rule` that at its limit, and whether its price has failed to split it.

    No price splits a hollow of the front. A commitment between those of its two ends may.
    """
    extent = np.ptp([(draft.cost, draft.emission) for draft in front], axis=0)
    gaps = [_Gap(*pair) for pair in pairwise(front) if not rule or _holds_limit(pair[0], pair[1], rule)]
    for gap in sorted(gaps, key=lambda gap: -(np.ptp(gap.ends, axis=0) / extent).sum()):
        width = (np.ptp(gap.ends, axis=0) / extent).sum()
        failures = sum((np.abs(gap.ends - other.ends) / extent).sum() < _SAME_GAP * width for other in tried)
        if failures <= (gap.cheap.on.sum(1) != gap.clean.on.sum(1)).any():
            return gap, failures > 0
    return None


def fit_plans(
    days: Days, request: Request, rule: Mapping[str, float], money: bool, advance: Callable[[int], None]
) -> list[Draft]:
    """Every plan that was made, feasible or not. `advance` counts up to `most_points`.

    Where emission is `money` too, the compromise lies at a price of 1.
    """
    layout, typical = days.layout, days.levels.typical
    generations = generations_for(days, request)
    even = float(typical[0] / typical[1])
    named = (
        [0.0] if layout.objectives == 1 else [_TIE * even, even / _TIE, *[1.0] * money][: request.population]
    )
    drafts: list[Draft] = []
    tried: list[_Gap] = []
    for turn in range(most_points(layout, request, rule)):
        random, front = np.random.default_rng([request.seed, turn]), non_dominated(drafts)
        known = [draft.on for draft in front or drafts]
        if turn < len(named):
            drafts.append(best_plan(days, named[turn], request.tail, known, END_EFFORT * generations, random))
        elif front and (found := _next_gap(front, tried, rule if turn >= request.population else {})):
            gap, hollow = found
            known = [gap.cheap.on, gap.clean.on]
            drafts.append(
                best_plan(days, gap.price, request.tail, known, generations, random, between=hollow)
            )
            tried.append(gap)
        advance(1)
    return drafts
