"""HiGHS on a plant whose units start and stop: a few mixed-integer solves, and linear ones between them."""

import highspy
import numpy as np
from reference.curves import Schedule, Table
from reference.model import Model
from reference.program import COST

from bench.quality import POINTS

_SEGMENTS = 8  # of a curve that is not a line
_TIME_LIMIT = 60  # seconds a solve


def _solved(highs: highspy.Highs, cap: float) -> np.ndarray | None:
    highs.changeRowBounds(highs.getNumRow() - 1, -np.inf, cap)
    highs.run()
    found = highs.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if found else None


class Solver:
    """Call it with a case for the schedules of its front.

    It solves `points` emission caps to the relative `gap`, each from the schedule before. Schedules with
    other units running cannot be blended, so each commitment that it finds is dispatched anew at those of 100
    caps that lie between its neighbours. That is at least as good as blending.
    """

    def __init__(self, case: Table, points: int, gap: float) -> None:
        self.points, self.gap = points, gap

    def __call__(self, case: Table) -> list[Schedule]:
        idle = {unit["name"]: np.zeros(len(case["load"]["power"])) for unit in case["generator"]}
        model = Model(case, _SEGMENTS, (True, True), True, idle)
        highs, cost_size, cap_size = model.program.solver(COST, None, _TIME_LIMIT, self.gap)
        cost, emission = model.program.table()[2:4] / [[cost_size], [cap_size]]
        columns = np.arange(len(cost), dtype=np.int32)

        ends = []
        for objective in (emission, cost):
            highs.changeColsCost(len(columns), columns, objective)
            if (end := _solved(highs, np.inf)) is None:
                return []
            ends.append(end)
        least, most = (end @ emission + 1e-7 * abs(end @ emission) for end in ends)
        found = ends[:1]
        for cap in np.linspace(least, most, self.points)[1:-1]:
            highs.setSolution(len(columns), columns, found[-1])
            found += [values] if (values := _solved(highs, cap)) is not None else []
        found.append(ends[1])

        on = np.concatenate([state.on for state in model.states.values()]).astype(np.int32)
        highs.setOptionValue("solve_relaxation", True)
        caps, best = np.linspace(least, most, POINTS), {POINTS - 1: ends[1]}
        for values in found:
            highs.changeColsBounds(len(on), on, values[on].round(), values[on].round())
            for k in np.flatnonzero(abs(caps - values @ emission) <= (most - least) / (self.points - 1)):
                other = _solved(highs, caps[k])
                if (
                    other is not None
                    and not model.cycles(other)
                    and other @ cost <= best.get(k, other) @ cost
                ):
                    best[k] = other
        return [model.schedule(values) for values in best.values()]
