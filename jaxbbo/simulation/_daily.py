"""Sums that hold for each day: the energy of a flexible load, and a total limit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxbbo.model._flexible_load import Needs
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import Plant, stated_limits
from jaxbbo.simulation._calendar import Calendar

_ROUNDING = 1e-6  # of a day's limit


def _totals(layout: Layout) -> list[tuple[int, Any]]:
    return [(index, shape) for index, shape in enumerate(layout.rule("limit") or ()) if shape.total]


def flexible_sources(layout: Layout) -> np.ndarray:
    """The flexible loads that have an energy, as indices of the sources."""
    loads = np.array(layout.rule("flexible_load") or (), int)
    return layout.rows("flexible_load").start - layout.source_rows.start + loads


def by_day(plants: Plant, layout: Layout, calendar: Calendar) -> Plant:
    """The plants with their sums closed at the end of each day. A part of a day gets its share of them."""
    closes, rules = np.zeros(layout.steps), dict(plants.rules)
    closes[calendar.day_edges[1:] - 1] = 1
    share = calendar.day_share[calendar.day]
    if needs := rules.get("flexible_load"):
        least, most = (
            np.add.reduceat(-limit[:, flexible_sources(layout)], calendar.day_edges[:-1], -1)[
                ..., calendar.day
            ]
            for limit in (plants.sources.high, plants.sources.low)
        )
        energy = np.where(share == 1, needs.energy, np.clip(share * needs.energy, least, most))
        rules["flexible_load"] = Needs(closes + 0 * energy, energy)
    for index, _ in _totals(layout):
        limit = rules["limit"][index]
        daily = limit._replace(
            low=share * limit.low, high=share * limit.high, closes=closes + 0 * limit.closes
        )
        rules["limit"] = rules["limit"] | {index: daily}
    return plants._replace(rules=rules)


class DailySum(NamedTuple):
    """low <= a day's sum of weighted columns <= high, for n runs."""

    on_power: np.ndarray  # (n, U)
    on_state: np.ndarray  # (n, G)
    low: np.ndarray  # (n, T): the limits of each step's day
    high: np.ndarray
    least: np.ndarray  # (n, T): what each step can add
    most: np.ndarray

    def in_window(
        self, calendar: Calendar, power: np.ndarray, on: np.ndarray, first: int, end: int, *, lenient: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The limits (n, end - first) on each day's part of a window, after the schedule before `first`.

        A day that lasts beyond the window has what is left of its limits shared out in proportion. If
        `lenient`, its part need only leave the rest of the day a way to keep them.
        """
        low, high = self.low[:, first:end].copy(), self.high[:, first:end].copy()
        for day in dict.fromkeys(calendar.day[[first, end - 1]].tolist()):
            opens, closes = calendar.day_edges[day : day + 2]
            past, seen, unseen = (
                slice(opens, first),
                slice(max(opens, first), min(closes, end)),
                slice(end, closes),
            )
            used = (self.on_power * power[..., past].sum(-1)).sum(-1) + (
                self.on_state * on[..., past].sum(-1)
            ).sum(-1)
            least, most, least_later, most_later = (
                x[:, steps].sum(-1) for steps in (seen, unseen) for x in (self.least, self.most)
            )
            floor, ceiling = self.low[:, opens] - used, self.high[:, opens] - used
            bottom, top = least + least_later, most + most_later
            # Rounding in the steps that were kept must not put the rest of the day out of reach.
            slack = _ROUNDING * (np.abs(used) + top - bottom) * (opens < first)
            shift = np.where((floor > top) & (floor <= top + slack), top - floor, 0)
            shift += np.where((ceiling < bottom) & (ceiling >= bottom - slack), bottom - ceiling, 0)
            floor, ceiling = floor + shift, ceiling + shift
            if closes > end and lenient:
                floor, ceiling = floor - most_later, ceiling - least_later
            elif closes > end:
                share = (most - least) / np.maximum(top - bottom, 1e-300)
                floor, ceiling = (
                    np.where(np.isinf(x), x, least + share * (np.clip(x, bottom, top) - bottom))
                    for x in (floor, ceiling)
                )
            steps = slice(seen.start - first, seen.stop - first)
            low[:, steps], high[:, steps] = floor[:, None], ceiling[:, None]
        return low, high


def daily_sums(plants: Plant, layout: Layout) -> tuple[list[DailySum], dict[int, DailySum]]:
    """Those of the flexible loads, and those of the total limits by their index."""
    count, loads = len(plants.load), layout.source_rows.start + flexible_sources(layout)
    if not len(loads) and not _totals(layout):
        return [], {}
    lowest, highest = stated_limits(plants)[:2]
    lowest[:, layout.generator_rows] *= plants.commitment.must_run
    highest[:, layout.generator_rows] *= plants.commitment.available

    def summed(rows: Any, weights: Any, units: Any, states: Any, low: Any, high: Any) -> DailySum:
        on_power, on_state = np.zeros((count, layout.units)), np.zeros((count, layout.generators))
        on_power[:, list(rows)], on_state[:, list(units)] = weights, states
        ends = [
            (on_power, lowest, highest),
            (on_state, plants.commitment.must_run, plants.commitment.available),
        ]
        least, most = (
            sum(pick(w[..., None] * a, w[..., None] * b).sum(1) for w, a, b in ends)
            for pick in (np.minimum, np.maximum)
        )
        return DailySum._make([on_power, on_state, low, high, least, most])

    energies = plants.rules["flexible_load"].energy.swapaxes(0, 1) if len(loads) else ()
    flexible = [summed([row], -1, [], 0, energy, energy) for row, energy in zip(loads, energies, strict=True)]
    totals = {}
    for index, shape in _totals(layout):
        limit = plants.rules["limit"][index]
        totals[index] = summed(
            shape.powers, limit.on_power, shape.states, limit.on_state, limit.low, limit.high
        )
    return flexible, totals
