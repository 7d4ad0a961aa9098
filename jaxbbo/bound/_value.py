"""The dual function in float64: a true lower bound for any multipliers, however they were found."""

import functools

import numpy as np

from jaxbbo._arrays import wide
from jaxbbo.bound._curves import floor_table
from jaxbbo.bound._relaxation import Relaxed, times
from jaxbbo.model._balance import loss_and_slope
from jaxbbo.model._runs import best_runs

_CELLS = 256
_ROUNDING = 1e-11  # of the sum of the terms' sizes: far above float64's error
_BLOCK = 1 << 16  # table entries at a time, to stay in the cache


def _loss_bends(matrix: np.ndarray, energy_price: np.ndarray) -> np.ndarray:
    """Numbers d (G, T, M) with price * x'Bx >= sum of d x² for every x, whether or not B is definite."""
    size = np.abs(matrix).sum(1)
    root = np.sqrt(np.where(size > 0, size, 1))
    least, *_, most = np.repeat(np.linalg.eigvalsh(matrix / root / root[:, None]), 2)
    return wide(size) * np.minimum((least - 1e-12) * energy_price, (most + 1e-12) * energy_price)


def _least_running(
    relaxed: Relaxed, abatement: np.ndarray, slope: np.ndarray, bend: np.ndarray | None
) -> np.ndarray:
    """At most the least of cost + abatement * emission + slope * P + bend * P² over each range, (G, T, M)."""
    plant = relaxed.problem.plant
    table = floor_table(plant.generators, relaxed.problem.most_output, _CELLS, relaxed.tolerance)
    factors = [plant.step_hours + 0 * slope, plant.step_hours * abatement + 0 * slope, slope]
    curves = [table.cost, table.emission, table.knots]
    least = np.zeros_like(slope)
    if bend is not None:
        factors.append(bend)
        curves.append(table.knots**2)
        least -= np.maximum(bend, 0) * wide(np.diff(table.knots).max(1)) ** 2 / 4
    rows = _BLOCK // _CELLS
    for unit, weights, curve in zip(least, np.stack(factors, -1), np.stack(curves, 1), strict=True):
        weights = weights.reshape(-1, len(curve))
        blocks = [(weights[i : i + rows] @ curve).min(1) for i in range(0, len(weights), rows)]
        unit += np.concatenate(blocks).reshape(unit.shape)
    return least


def _generator_terms(
    relaxed: Relaxed, slopes: np.ndarray, price: np.ndarray, abatement: np.ndarray, anchor: np.ndarray
) -> list[np.ndarray]:
    layout, problem, plant = relaxed.structure.layout, relaxed.problem, relaxed.problem.plant
    slope, bend, terms, states = slopes[relaxed.structure.outputs], None, [], layout.generator_rows
    if layout.losses:  # what the losses add to their tangent at `anchor` is at least a parabola for each unit
        (loss, gradient), bend = (
            loss_and_slope(plant.losses, anchor),
            _loss_bends(plant.losses.quadratic, price),
        )
        slope = slope + price * gradient - 2 * bend * anchor
        terms += [price * loss, (bend * anchor - price * gradient) * anchor]
    running = _least_running(relaxed, abatement, slope, bend) + slopes[states]
    if not any(layout.committed):
        return [*terms, running]
    rules, slack = plant.commitment, relaxed.tolerance
    barred = np.stack([problem.low[states] > 0, problem.high[states] == 0])
    # A unit that is off may still show the tolerance as its power.
    resting = -slack * (np.abs(slope) + (0 if bend is None else slack * np.abs(bend)))
    paid = np.where(barred, np.inf, np.stack([resting, running]))
    ages = int(np.max([rules.min_up, rules.min_down, rules.warm_steps + 1]))
    return [*terms, best_runs(rules, paid, ages).value]


def dual_value(relaxed: Relaxed, rows: np.ndarray, abatement: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """A number (M,) that no feasible schedule's cost + `abatement` x emission is below.

    `rows` (m, T, M) are the multipliers, and `abatement` (M,) is at least 0. `anchor` (G, T, M) is any
    output: the nearer to the optimum, the tighter the bound on losses. Feasible includes the check's
    tolerances, except that shed load is never negative.
    """
    structure, problem, form = relaxed.structure, relaxed.problem, relaxed.form
    limit = np.where(rows > 0, problem.ceiling, problem.floor)
    rows, limit = np.where(np.isfinite(limit), np.stack([rows, limit]), 0)
    terms = [
        -rows * limit,
        -np.abs(rows) * form.stack((row.expression.size, row.tolerance) for row in relaxed.rows),
    ]
    slopes = (
        problem.cost + abatement * problem.emission + times(structure, problem.values, rows, transposed=True)
    )
    if structure.layout.generators:
        terms += _generator_terms(relaxed, slopes, -rows[-1], abatement, anchor)
    tolerance, (one, two) = form.field("tolerance"), map(list, structure.pairs)
    exact = [*one, *two, *(np.arange(form.size)[form.place("shed")] if structure.layout.shed else ())]
    low = problem.low - tolerance * wide(~np.isin(np.arange(form.size), exact))
    ends = np.minimum(slopes * low, slopes * (problem.high + tolerance))
    ends[one], ends[two] = np.minimum(ends[one], ends[two]), 0
    terms.append(ends[structure.outputs.stop :])
    totals = [(term - _ROUNDING * np.abs(term)).sum(tuple(range(term.ndim - 1))) for term in terms]
    return functools.reduce(np.add, totals)
