"""HiGHS's plan for several equally likely days, and an audit of the folder that `jaxbbo plan` writes.

The days are cases of one plant. They share the generators' states and, unless `fix` is "commitment", the
power of the batteries and the flexible loads.
"""

import copy
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reference import curves
from reference.audit import OBJECTIVE_TOLERANCE, audit, read_columns
from reference.curves import Schedule, Table
from reference.model import Model
from reference.program import COST


class Answer(NamedTuple):
    """One solve. The figures are those of the audited schedules on the true curves, and NaN without any.

    `status` and `bound` are HiGHS's own, for the piecewise-linear model of cost + price * emission.
    """

    status: str
    bound: float
    cost: float = math.nan  # the mean, or the CVaR
    emission: float = math.nan  # the mean
    schedules: list[Schedule] | None = None


def value_at_level(costs: Sequence[float], level: float) -> float:
    """The CVaR by Rockafellar and Uryasev's formula, whose minimum lies at one of the costs."""
    return min(edge + float(np.maximum(np.subtract(costs, edge), 0).mean()) / (1 - level) for edge in costs)


def _fixed_kinds(fix: str) -> tuple[str, ...]:
    """The kinds of unit whose power is decided ahead."""
    if fix not in ("all", "commitment"):
        raise ValueError(f'fix is "all" or "commitment", not {fix!r}')
    return ("battery", "flexible_load") if fix == "all" else ()


def two_stage(
    days: Sequence[Table],
    emission_price: float = 0,
    cvar: float = 0,
    time_limit: float = 30,
    segments: int = 16,
    gap: float = 1e-4,
    fix: str = "all",
) -> Answer:
    """The plan of least cost + `emission_price` * mean emission, with cost as its CVaR at level `cvar`."""
    if np.any(days[0].get("losses", {}).get("quadratic", 0)):
        raise ValueError("quadratic losses have no linear two-stage model")
    idle = {unit["name"]: 0 * curves.demand(days[0]) for unit in days[0].get("generator", [])}
    settings = segments, (True, emission_price > 0), True, idle
    first = Model(days[0], *settings, fixed=_fixed_kinds(fix))
    models = [first, *(Model(day, *settings, first_day=first) for day in days[1:])]
    program = first.program

    # What is decided ahead costs the same on every day, so it stays outside the mean and the CVaR.
    low, high, cost, emission, _ = program.table()
    ahead = np.ones(program.width, bool)
    for model in models:
        ahead[model.recourse] = False
    objective = np.where(
        ahead, cost + emission_price * emission, (cost * (cvar == 0) + emission_price * emission) / len(days)
    )
    if cvar > 0:
        extent = np.abs(cost) * np.maximum(np.abs(low), np.abs(high))
        reach = max(extent[model.recourse].sum() for model in models) or 1
        edge, beyond = program.columns(-1, 1, count=1), program.columns(0, 2, count=len(days))
        for model, excess in zip(models, beyond[:, None], strict=True):
            program.total(0, np.inf, (1, edge), (1, excess), (-cost[model.recourse] / reach, model.recourse))
        objective = np.r_[objective, reach, np.full(len(days), reach / (1 - cvar) / len(days))]
    program.set_cost(objective)

    outcome = program.solve(COST, None, time_limit, gap)
    if outcome.values is None:
        return Answer(outcome.status, outcome.bound)
    schedules = [model.schedule(outcome.values) for model in models]
    audits = [audit(case, schedule) for case, schedule in zip(days, schedules, strict=True)]
    if any(found.faults for found in audits):
        return Answer("unknown", outcome.bound)
    mean_emission = float(np.mean([found.emission for found in audits]))
    risk = value_at_level([found.cost for found in audits], cvar)
    return Answer(outcome.status, outcome.bound, risk, mean_emission, schedules)


def read_days(folder: str | Path, name: str = "scenarios.csv") -> list[Table]:
    """The days in a plan's folder as cases: case.toml with each day's series put in. Members need numbers."""
    case, table = curves.read_case(Path(folder, "case.toml")), read_columns(Path(folder, name))
    days = []
    for number in np.unique(table["scenario"]):
        day = copy.deepcopy(case)
        places = {unit["name"]: unit for kind in ("pv", "wind") for unit in day.get(kind, [])} | day
        for heading, values in table.items():
            owner, _, key = heading.rpartition(".")
            if owner:
                places[owner][key] = values[table["scenario"] == number].tolist()
        days.append(day)
    return days


def audit_plan(folder: str | Path, cvar: float = 0) -> list[str]:
    """The faults in a folder's recourse: a broken day, a plan that moves, or a wrong figure."""
    days, faults = read_days(folder), []
    front, rows, plans = (
        read_columns(Path(folder, f"{name}.csv")) for name in ("front", "recourse", "schedules")
    )
    fixed = [f"{unit['name']}.on" for unit in days[0].get("generator", []) if "commitment" in unit]
    summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    kinds = _fixed_kinds(summary.get("settings", {}).get("fix", "all"))
    fixed += [unit["name"] for kind in kinds for unit in days[0].get(kind, [])]
    for point in np.unique(rows["point"]).astype(int):
        audits = []
        for number, day in enumerate(days):
            here = (rows["point"] == point) & (rows["scenario"] == number)
            audits.append(audit(day, {name: values[here] for name, values in rows.items()}))
            moved = [
                name for name in fixed if (rows[name][here] != plans[name][plans["point"] == point]).any()
            ]
            lines = [*audits[-1].faults, *(f"{name} is not the plan's" for name in moved)]
            faults += [f"point {point}, scenario {number}: {line}" for line in lines]
        true = value_at_level([a.cost for a in audits], cvar), np.mean([a.emission for a in audits])
        stated = front["cost"][point], front["emission"][point]
        if not np.allclose(stated, true, rtol=OBJECTIVE_TOLERANCE):
            faults.append(f"point {point} states {stated} but comes to {true}")
    return faults
