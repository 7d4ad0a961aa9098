"""HiGHS at its fastest: one compact model, built once, of which only the bounds change."""

import itertools
from typing import Any

import highspy
import numpy as np
from reference import curves
from reference.curves import Table
from scipy import sparse

from bench.arrays import Arrays, day_of
from bench.quality import POINTS

_SLOW_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")


def _knots(unit: Table, segments: int, concave: int) -> np.ndarray:
    """Even knots on a convex cost curve. On another, `concave` pieces, or with 0 its convex envelope."""
    points = np.linspace(unit["p_min"], unit["p_max"], segments + 1)
    while (bends := np.diff(np.diff(curves.running_cost(unit, points)) / np.diff(points)) < -1e-12).any():
        if concave:
            return np.linspace(unit["p_min"], unit["p_max"], concave + 1)
        points = np.delete(points, np.flatnonzero(bends) + 1)
    return points


class _Builder:
    """Columns and rows in blocks of one a step."""

    def __init__(self, steps: int) -> None:
        self.steps, self.same = steps, sparse.eye_array(steps, format="csr")
        self.columns: list[np.ndarray] = []
        self.limits: list[np.ndarray] = []
        self.terms: list[dict[int, Any]] = []

    def column(self, low: Any, high: Any, cost: float = 0, emission: float = 0, integer: bool = False) -> int:
        self.columns.append(
            np.array([np.zeros(self.steps) + x for x in (low, high, cost, emission, integer)])
        )
        return len(self.columns) - 1

    def row(self, low: Any, high: Any, terms: dict[int, Any]) -> None:
        """`terms` gives a column's weight in the same step, or its matrix (rows, T)."""
        blocks = {k: w * self.same if np.isscalar(w) else w for k, w in terms.items()}
        count = next(iter(blocks.values())).shape[0]
        self.limits.append(np.array([np.zeros(count) + low, np.zeros(count) + high]))
        self.terms.append(blocks)

    def model(self) -> highspy.HighsLp:
        matrix = sparse.block_array(
            [[row.get(k) for k in range(len(self.columns))] for row in self.terms]
        ).tocsc()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_lower_, model.col_upper_, model.col_cost_, _, integer = np.hstack(self.columns)
        model.row_lower_, model.row_upper_ = np.hstack(self.limits)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        if integer.any():
            model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
        return model


def _add_generator(build: _Builder, plant: Arrays, index: int, points: np.ndarray) -> int:
    unit, widths = plant.generators[index], np.diff(points)
    slopes = plant.hours * np.diff(curves.running_cost(unit, points)) / widths
    power = build.column(points[0], points[-1], slopes[0], plant.hours * plant.rates[index])
    change = sparse.csr_array(np.diff(np.eye(plant.steps), axis=0))
    build.row(-plant.down[index], plant.up[index], {power: change})
    if len(widths) > 1:
        pieces = [
            build.column(0, width, slope - slopes[0]) for width, slope in zip(widths, slopes, strict=True)
        ]
        build.row(points[0], points[0], {power: 1} | dict.fromkeys(pieces, -1))
        for (k, piece), (_, after) in (
            itertools.pairwise(enumerate(pieces)) if (np.diff(slopes) < 0).any() else ()
        ):
            full = build.column(0, 1, integer=True)
            build.row(0, np.inf, {piece: 1, full: -widths[k]})
            build.row(-np.inf, 0, {after: 1, full: -widths[k + 1]})
    return power


class Solver:
    """Call it with a scenario for its front (T, U, points): the least cost under evenly spaced emission caps.

    With `concave` 0 it is the linear relaxation, each solve starting from the last basis. Otherwise a cost
    curve that is not convex gets that many pieces, with binaries, and each solve starts from the last
    schedule. The battery has no binaries: a schedule that needs them is dropped by the check.
    Fewer than 100 `points` are filled in by blending, as jaxbbo does.
    """

    def __init__(self, case: Table, points: int, segments: int, concave: int = 0, gap: float = 1e-4) -> None:
        self.plant = plant = Arrays(case)
        self.points, self.integer = points, concave > 1
        build, store = _Builder(plant.steps), plant.battery
        units = [
            _add_generator(build, plant, g, _knots(unit, segments, concave))
            for g, unit in enumerate(plant.generators)
        ]
        out, into = (
            build.column(0, store[f"{way}_max"], plant.hours * store.get(f"{way}_cost", 0))
            for way in ("discharge", "charge")
        )
        energy, first = build.column(plant.floors, plant.ceiling), np.eye(plant.steps)[0]
        carried = build.same - plant.retention * sparse.eye_array(plant.steps, k=-1)
        start = plant.retention * plant.start * first
        build.row(start, start, {energy: carried, out: plant.drain, into: -plant.fill})
        build.row(0, 0, dict.fromkeys([*units, out], 1) | {into: -1})
        build.row(-np.inf, np.inf, {k: sparse.csr_array(build.columns[k][3:4]) for k in units})

        self.read = [*units, out, into]
        self.cost, self.emission = np.hstack(build.columns)[2:4]
        self.highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "threads": 1, "mip_rel_gap": gap}
        # Searches for a first schedule, which each solve is given.
        options |= {f"mip_heuristic_run_{name}": False for name in _SLOW_HEURISTICS}
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        self.highs.passModel(build.model())
        self.cap = self.highs.getNumRow() - 1

    def _solve(self, cap: float, start: np.ndarray | None = None) -> np.ndarray | None:
        self.highs.changeRowBounds(self.cap, -np.inf, cap)
        if self.integer and start is not None:
            self.highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self.highs.getSolution().col_value)

    def _minimise(self, objective: np.ndarray) -> np.ndarray | None:
        self.highs.changeColsCost(len(objective), np.arange(len(objective), dtype=np.int32), objective)
        return self._solve(np.inf)

    def __call__(self, case: Table) -> np.ndarray:
        day, steps = day_of(case), self.plant.steps
        for step in range(steps):
            self.highs.changeRowBounds(self.cap - steps + step, day[step], day[step])
        cleanest, cheapest = self._minimise(self.emission), self._minimise(self.cost)
        if cleanest is None or cheapest is None:
            return np.zeros((steps, len(self.plant.low), 0))
        caps = np.linspace(cleanest @ self.emission * (1 + 1e-7), cheapest @ self.emission, self.points)[:-1]
        found, last = [cheapest], cleanest
        # A schedule is feasible under the next cap if caps rise; a basis is nearest if they fall.
        for cap in caps if self.integer else caps[::-1]:
            if (values := self._solve(cap, last)) is not None:
                found.append(last := values)
        power: np.ndarray = np.reshape(found, (len(found), -1, steps))[:, self.read].T
        power[:, -2] -= power[:, -1]
        return self.plant.front(self._blended(power[:, :-1], np.array(found) @ self.emission), day)

    def _blended(self, power: np.ndarray, emission: np.ndarray) -> np.ndarray:
        """100 schedules, evenly spaced in emission, each a blend of its neighbours in `power` (T, U, N)."""
        if self.points >= POINTS:
            return power
        order, even = np.argsort(emission), np.linspace(emission.min(), emission.max(), POINTS)
        shares = [np.interp(even, emission[order], row) for row in np.eye(len(order))]
        return power[..., order] @ np.array(shares)
