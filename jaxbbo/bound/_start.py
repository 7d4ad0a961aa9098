"""Where the ascent starts, and its step sizes: both are read from the front's own schedules."""

import numpy as np

from jaxbbo._arrays import wide
from jaxbbo.bound._ascent import Point, Task
from jaxbbo.bound._curves import Hull, hull_table
from jaxbbo.bound._relaxation import Relaxed, times
from jaxbbo.model._formulation import Row

# How large the price of a start and that of the cap are taken to be, beside the price of energy, and how far
# a unit's state and a level of energy move beside power. Halving or doubling any of these changes little.
_START, _CAP, _ON, _LEVEL = 0.6, 0.5, 0.4, 3.0
_PRIMAL_WEIGHT, _DEAR = 0.3, 3.0  # in typical prices


def front_slopes(cost: np.ndarray, emission: np.ndarray) -> np.ndarray:
    """Cost per unit of emission avoided at each point of a front, read from its convex hull."""
    corners = [0]

    def slope(a: int, b: int) -> float:
        return (cost[b] - cost[a]) / (emission[a] - emission[b])

    for point in range(1, len(cost)):
        while len(corners) > 1 and slope(corners[-2], corners[-1]) >= slope(corners[-1], point):
            corners.pop()
        corners.append(point)
    if len(corners) == 1:
        return np.zeros(1)
    slopes = np.maximum(np.diff(cost[corners]) / -np.diff(emission[corners]), 0)
    between = np.repeat(slopes, np.diff(corners))
    return np.concatenate([[0], np.sqrt(between[1:] * between[:-1]), between[-1:]])


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)


def _mean(values: np.ndarray, weights: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    values, weights = np.broadcast_arrays(values, weights)
    return (values * weights).sum(axis) / np.maximum(weights.sum(axis), 1e-300)


def _marginal_cost(hull: Hull, output: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The slope (G, T, M) of each generator's hull at `output`."""
    slopes, bends = (
        cost + weight * emission for cost, emission in zip(hull.cost[1:], hull.emission[1:], strict=True)
    )
    marginal = np.zeros_like(output)
    for left, width, slope, bend in zip(hull.left, hull.width, slopes, bends, strict=True):
        marginal = np.where((output >= left) & (width > 0), slope + bend * (output - left), marginal)
    return marginal


def _column_sums(relaxed: Relaxed, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Aᵀ `rows` (m,), where A's entries have `values`."""
    return times(relaxed.structure, values, wide(rows) + 0 * values[:1], transposed=True)


def _first_prices(relaxed: Relaxed, x: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First multipliers (m, T, M), from the units between their limits, and a typical price (M,)."""
    problem, (size, _), outputs = relaxed.problem, relaxed.structure.shape, relaxed.structure.outputs
    supplies, low = _column_sums(relaxed, np.arange(size) == size - 1, problem.values), problem.low.copy()
    low[outputs] = wide(problem.least_output)
    offers, used = slopes * supplies, np.abs(supplies * x)
    # A battery's own cost says nothing of the price.
    priced = np.abs(supplies) * wide(~relaxed.structure.layout.mask("battery")[relaxed.form.owners])
    free = np.maximum(np.minimum(x - low, problem.high - x), 0) * priced
    price = np.where(free.sum(0) > 1e-3 * used.sum(0), _mean(offers, free, 0), _mean(offers, free, (0, 1)))
    rows = wide(relaxed.per_row("stores_energy")) * price.mean(0) + 0 * price
    rows[-1] = -price
    # Where all the energy used is free, the size comes from the units that were not used.
    sizes = np.abs(offers)
    logs = _mean(np.log(np.where(sizes > 0, sizes, 1)), sizes > 0, (0, 1))
    return rows, np.maximum(_mean(sizes, used, (0, 1)), 0.01 * np.exp(logs))


def _step_sizes(relaxed: Relaxed, hull: Hull, moves: np.ndarray, cap: np.ndarray) -> Point:
    """After Pock and Chambolle: each is the inverse of its row's or its column's weighted sum.

    Each variable is expected to go about as far as `moves` (V, T, M), and the cap's multiplier to be about
    `cap` (M,) times the price of energy.
    """
    structure, problem, hours = relaxed.structure, relaxed.problem, relaxed.problem.plant.step_hours
    states, outputs, top = structure.layout.generator_rows, structure.outputs, wide(problem.most_output)
    # A row that cannot bind gets no multiplier.
    binds = relaxed.form.stack((row.expression.size, _can_bind(row)) for row in relaxed.rows).max(
        1, keepdims=True
    )
    weight = wide(relaxed.per_row("price")) * binds
    columns = _column_sums(relaxed, weight[:, 0, 0], np.abs(problem.values))
    emission, curve = np.abs(problem.emission) + 0 * moves, hull.emission
    emission[outputs] = hours * np.maximum(
        np.abs(curve.slope), np.abs(curve.slope + curve.bend * hull.width)
    ).max(0, initial=0)
    emission[states] = emission[outputs] * top + hours * np.abs(curve.start)
    # A change of state moves the output with it, and has a row of its own.
    switch = _START * top * (moves[states] > 0).max(1, keepdims=True)
    columns = columns + cap * emission
    columns[states] += top * (columns - cap * emission)[outputs] + 2 * switch
    reach = moves.copy()
    reach[outputs] += top * moves[states]
    rows = times(structure, np.abs(problem.values), reach).max(1, keepdims=True)
    on = moves[states].max(1, keepdims=True)
    return Point(
        _ratio(moves, columns),
        _ratio(weight, rows),
        _ratio(cap, (emission * moves).sum((0, 1))),
        _ratio(switch, 2 * on),
    )


def _can_bind(row: Row) -> np.ndarray:
    least, most = row.expression.range()
    return np.logical_or(row.low is not None and least < row.low, row.high is not None and most > row.high)


def prepare(relaxed: Relaxed, cap: np.ndarray, weight: np.ndarray) -> Task:
    """The ascent from the M schedules of `relaxed`, which emit `cap` (M,).

    `weight` (M,) is a first guess at the cost of abatement. A column where it is 0 has no cap.
    """
    structure, problem, plant = relaxed.structure, relaxed.problem, relaxed.problem.plant
    states, outputs, power = structure.layout.generator_rows, structure.outputs, relaxed.form.f.power
    hull = hull_table(plant.generators, problem.most_output, structure.layout, weight)
    x, slopes = relaxed.form.field("value") + 0 * weight, problem.cost + weight * problem.emission
    slopes[outputs] = plant.step_hours * _marginal_cost(hull, x[outputs], weight)
    rows, typical = _first_prices(relaxed, x, slopes)

    reach, span = max(plant.load.max(), np.abs(power).max()) or 1.0, problem.high - problem.low
    span[outputs] = wide(problem.most_output - problem.least_output)
    # An unused source at many times the usual price, such as shedding, would only slow the others.
    likelihood = np.where(np.abs(x) > 1e-4 * reach, 1, 1 / np.maximum(np.abs(slopes) / (_DEAR * typical), 1))
    moves = np.minimum(span, reach) * likelihood + 1e-9 * reach
    lagged = np.unique(np.array(structure.entries[1])[np.array(structure.entries[2]) > 0])
    levels = lagged[lagged >= outputs.stop]
    flows = np.minimum(relaxed.form.f.limits.high - relaxed.form.f.limits.low, 2 * reach).max(1)
    flows = np.append(flows, reach)[relaxed.form.owners[levels]]
    moves[levels] = _LEVEL * np.minimum(span[levels].max(1, keepdims=True), wide(flows))
    moves[states] = (
        _ON
        * span[states]
        * _ratio(np.minimum(problem.most_output, reach), problem.most_output)[:, None, None]
    )

    intensity = np.abs(cap).max() / max(np.maximum(power, 0).sum((0, 1)).mean(), 1e-300)
    sizes = _step_sizes(relaxed, hull, moves, _CAP * (weight > 0) / (intensity or np.inf))
    x[outputs] = np.where(x[states] > 0, x[outputs], wide(problem.most_output))
    return Task(problem, hull, cap, Point(x, rows, weight, 0 * x[states]), sizes, _PRIMAL_WEIGHT * typical)
