"""What a design costs over the life of a project, and which designs are worth choosing from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbbo.case._schema import Capital, Case, Economics

_ROUNDING = 1e-9


def years_in(hours: float) -> float:
    """A period's length in years. A leap year counts as one, as does a year of 365 days."""
    whole = round(hours / 8766)
    return whole if whole and 8760 * whole - 1 <= hours <= 8784 * whole + 1 else hours / 8760


def _present_value(rate: float, interval: float, count: float) -> float:
    """Of `count` payments of 1, the first after `interval` years and the rest as far apart."""
    growth = math.log1p(rate) * interval
    return -math.expm1(-growth * count) / math.expm1(growth) if growth and count else count


def _ownership(project: Economics, capital: Capital, hours: float, cycles: float) -> float:
    """The present cost of one unit of size that runs `hours` and makes `cycles` a year."""
    uses = (capital.years, 1.0), (capital.hours, hours), (capital.cycles, cycles)
    life = min((most / use for most, use in uses if most is not None and use > 0), default=math.inf)
    lives, rate = project.years / life, project.discount_rate
    replacements = max(math.ceil(lives - _ROUNDING) - 1, 0)
    salvage = (replacements + 1 - lives) * (1 + rate) ** -project.years
    yearly = capital.om + capital.om_per_hour * hours
    bought = 1 + _present_value(rate, life, replacements) - salvage
    return capital.price * bought + yearly * _present_value(rate, 1, project.years)


def _size(unit: Any) -> float:
    return float(
        np.max(next(getattr(unit, key) for key in ("capacity", "p_rated", "p_max") if hasattr(unit, key)))
    )


def lifetime_costs(
    case: Case, paid: float, served: float, hours: Mapping[str, float], cycles: Mapping[str, float]
) -> tuple[float, float]:
    """The net present cost, and the cost of a unit of energy.

    The arguments are totals over the case's period: operating cost, energy served, and each unit's running
    `hours` and full `cycles` by its name.
    """
    project, years = case.economics, years_in(case.steps * case.step_hours)
    assert project is not None
    try:
        annuity = _present_value(project.discount_rate, 1, project.years)
        cost = annuity * paid / years
        for unit in (*case._suppliers(), *case.flexible_load):
            if (capital := unit.capital) is not None:  # type: ignore[attr-defined]
                use = hours[unit.name] / years, cycles.get(unit.name, 0) / years  # type: ignore[attr-defined]
                cost += _size(unit) * _ownership(project, capital, *use)
    except OverflowError:  # centuries at a steep negative rate
        return math.nan, math.nan
    return cost, cost / annuity / (served / years) if served > 0 else math.nan


def efficient(npc: np.ndarray, emission: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Which runs are `eligible`, and beaten by no such run in both net present cost and emission.

    Where no run emits anything, as in a case without pollutants, the cost alone decides.
    """
    rows = np.flatnonzero(eligible & np.isfinite(npc))
    rows, found = rows[np.argsort(npc[rows], kind="stable")], np.zeros(len(npc), bool)
    cheaper = np.searchsorted(npc[rows], npc[rows], "left")  # how many runs cost less
    cleanest = np.r_[np.inf, np.minimum.accumulate(emission[rows])][cheaper]
    found[rows] = emission[rows] <= cleanest if emission[rows].any() else cheaper == 0
    return found
