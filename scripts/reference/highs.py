"""Least cost, least emission and fronts from HiGHS, audited and re-costed on the true curves."""

import math
from typing import NamedTuple

import numpy as np

from reference import curves
from reference.audit import audit, non_dominated
from reference.curves import Schedule, Table
from reference.model import Model
from reference.program import EMISSION, Outcome

# Trust regions, as shares of p_max, in which losses are linearised again. None is no limit.
_RADII = (None, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)


class Answer(NamedTuple):
    """One solve. A schedule is given only if it passes the audit; otherwise its objectives are NaN.

    `status` is "optimal", "feasible" (the time ran out, or losses were linearised), "infeasible" (proved)
    or "unknown". `bound` is HiGHS's own, for the piecewise-linear model: the true curves can lie below it.
    The prices are duals, given where the program is linear.
    """

    status: str
    bound: float
    cost: float = math.nan
    emission: float = math.nan
    schedule: Schedule | None = None
    energy_price: np.ndarray | None = None  # (T,), objective per unit of energy
    abatement_cost: float | None = None  # money per unit of emission


def _proportional(case: Table) -> Schedule:
    """A first guess at the generators' output, around which to linearise the losses."""
    units = case.get("generator", [])
    net = curves.demand(case) - sum(most for _, _, most in curves.renewable_ranges(case))
    share = np.clip(net / (sum(unit["p_max"] for unit in units) or 1), 0, 1)
    return {unit["name"]: share * unit["p_max"] for unit in units}


def _solve(
    case: Table,
    objective: tuple[float, float],
    cap: float | None,
    time_limit: float,
    segments: int,
    gap: float,
) -> Answer:
    priced = (objective[0] != 0, objective[1] != 0 or cap is not None)
    curved = bool(np.any(case.get("losses", {}).get("quadratic", 0)))

    def run(around: Schedule, radius: float | None, exclusive: bool = False) -> tuple[Model, Outcome]:
        model = Model(case, segments, priced, exclusive, around, radius)
        outcome = model.program.solve(objective, cap, time_limit / (3 if curved else 1), gap)
        if outcome.values is not None and not model.exclusive and model.cycles(outcome.values):
            return run(around, radius, exclusive=True)
        return model, outcome

    model, outcome = run(_proportional(case), None)
    bound = outcome.bound
    if outcome.values is None:
        return Answer("unknown", math.nan) if curved else Answer(outcome.status, bound)
    schedule = model.schedule(outcome.values)
    for radius in _RADII if curved else ():
        again, result = run(schedule, radius)
        if result.values is not None:
            model, outcome, schedule = again, result, again.schedule(result.values)
            bound = result.bound if radius is None else bound
            if not audit(case, schedule).faults:
                break
    cost, emission, faults = audit(case, schedule)
    if faults:
        return Answer("unknown", bound)
    answer = Answer("feasible" if curved else outcome.status, bound, cost, emission, schedule)
    if outcome.duals is None or curved:
        return answer
    prices = model.energy_price(outcome.duals)
    return answer._replace(energy_price=prices, abatement_cost=-float(outcome.duals[-1]))


def least_cost(
    case: Table,
    emission_cap: float | None = None,
    time_limit: float = 10,
    segments: int = 16,
    gap: float = 1e-4,
    emission_price: float = 0,
) -> Answer:
    """The schedule of least cost + `emission_price` * emission, whose modelled emission is within the cap.

    `time_limit` is in seconds, `segments` is per generator curve, and `gap` is HiGHS's relative gap.
    """
    return _solve(case, (1.0, emission_price), emission_cap, time_limit, segments, gap)


def least_emission(case: Table, time_limit: float = 10, segments: int = 16, gap: float = 1e-4) -> Answer:
    """The cleanest schedule, at whatever cost."""
    return _solve(case, EMISSION, None, time_limit, segments, gap)


def front(
    case: Table, points: int = 30, time_limit: float = 5, segments: int = 16, gap: float = 1e-4
) -> list[Answer]:
    """The non-dominated answers, by rising cost, to `points` evenly spaced emission caps.

    `time_limit` holds for each solve. The list is empty if no schedule was found.
    """
    cheapest = least_cost(case, None, time_limit, segments, gap)
    if cheapest.schedule is None:
        return []
    found = [cheapest]
    if case.get("pollutants"):
        cleanest = least_emission(case, time_limit, segments, gap)
        found.append(cleanest)
        if cleanest.emission < cheapest.emission:
            # Chords lie above a convex curve, so the model's least emission can exceed the true one.
            floor = np.fmax(cleanest.emission, cleanest.bound)
            caps = np.linspace(floor + 1e-7 * abs(floor), cheapest.emission, points)[:-1]
            found += [least_cost(case, cap, time_limit, segments, gap) for cap in caps]
    found = [answer for answer in found if answer.schedule is not None]
    return [found[i] for i in non_dominated(objectives(found))]


def objectives(answers: list[Answer]) -> np.ndarray:
    """Cost and emission (points, 2)."""
    return np.reshape([(answer.cost, answer.emission) for answer in answers], (-1, 2))
