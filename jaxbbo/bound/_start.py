"""Where the ascent starts, and its step sizes: both are read from the front's own schedules."""

import numpy as np

from jaxbbo._arrays import Array, namespace, put, wide
from jaxbbo.bound._ascent import Point, Task
from jaxbbo.bound._curves import Hull, hull_slopes, hull_table
from jaxbbo.bound._relaxation import Relaxed, times
from jaxbbo.model._formulation import Row

# How large the price of a start and that of the cap are taken to be, beside the price of energy, and how far
# a unit's state and a level of energy move beside power. Halving or doubling any of these changes little.
_START, _CAP, _ON, _LEVEL = 0.6, 0.5, 0.4, 3.0
_PRIMAL_WEIGHT, _DEAR = 0.3, 3.0  # in typical prices


def front_slopes(cost: Array, emission: Array) -> Array:
    """Cost per unit of emission avoided at points (M,) along a front, read from their convex hull."""
    xp = namespace(cost)
    slopes = xp.maximum(hull_slopes(-emission[:, None, None], cost[:, None, None])[:, 0, 0], 0)
    # Repeats of the last point have no slope of their own.
    slopes = xp.minimum(slopes, xp.where(xp.isfinite(slopes), slopes, 0).max())
    around = xp.pad(slopes, 1, mode="edge")
    return xp.sqrt(around[1:] * around[:-1]) * (emission < emission[0])


def _ratio(top: Array, bottom: Array) -> Array:
    xp = namespace(bottom)
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


def _mean(values: Array, weights: Array, axis: int | tuple[int, ...]) -> Array:
    xp = namespace(values, weights)
    values, weights = xp.broadcast_arrays(values, weights)
    return (values * weights).sum(axis) / xp.maximum(weights.sum(axis), 1e-300)


def _marginal_cost(hull: Hull, output: Array, weight: Array) -> Array:
    """The slope (G, T, M) of each generator's hull at `output`."""
    xp = namespace(output)
    slopes, bends = (
        cost + weight * emission for cost, emission in zip(hull.cost[1:], hull.emission[1:], strict=True)
    )
    marginal = xp.zeros_like(output)
    for left, width, slope, bend in zip(hull.left, hull.width, slopes, bends, strict=True):
        marginal = xp.where((output >= left) & (width > 0), slope + bend * (output - left), marginal)
    return marginal


def _column_sums(relaxed: Relaxed, rows: Array, values: Array) -> Array:
    """Aᵀ `rows` (m,), where A's entries have `values`."""
    return times(relaxed.structure, values, wide(rows) + 0 * values[:1], transposed=True)


def _first_prices(relaxed: Relaxed, x: Array, slopes: Array) -> tuple[Array, Array]:
    """First multipliers (m, T, M), from the units between their limits, and a typical price (M,)."""
    xp = namespace(x)
    problem, (size, _), outputs = relaxed.problem, relaxed.structure.shape, relaxed.structure.outputs
    supplies, low = (
        _column_sums(relaxed, xp.arange(size) == size - 1, problem.values),
        put(problem.low, outputs, wide(problem.least_output)),
    )
    offers, used = slopes * supplies, xp.abs(supplies * x)
    # A battery's own cost says nothing of the price.
    priced = xp.abs(supplies) * wide(~relaxed.structure.layout.mask("battery")[relaxed.form.owners])
    free = xp.maximum(xp.minimum(x - low, problem.high - x), 0) * priced
    price = xp.where(free.sum(0) > 1e-3 * used.sum(0), _mean(offers, free, 0), _mean(offers, free, (0, 1)))
    rows = wide(relaxed.per_row("stores_energy")) * price.mean(0) + 0 * price
    rows = put(rows, -1, -price)
    # Where all the energy used is free, the size comes from the units that were not used.
    sizes = xp.abs(offers)
    logs = _mean(xp.log(xp.where(sizes > 0, sizes, 1)), sizes > 0, (0, 1))
    return rows, xp.maximum(_mean(sizes, used, (0, 1)), 0.01 * xp.exp(logs))


def _step_sizes(relaxed: Relaxed, hull: Hull, moves: Array, cap: Array) -> Point:
    """After Pock and Chambolle: each is the inverse of its row's or its column's weighted sum.

    Each variable is expected to go about as far as `moves` (V, T, M), and the cap's multiplier to be about
    `cap` (M,) times the price of energy.
    """
    xp = namespace(moves)
    structure, problem, hours = relaxed.structure, relaxed.problem, relaxed.problem.plant.step_hours
    states, outputs, top = structure.layout.generator_rows, structure.outputs, wide(problem.most_output)
    # A row that cannot bind gets no multiplier.
    binds = relaxed.form.stack((row.expression.size, _can_bind(row)) for row in relaxed.rows).max(
        1, keepdims=True
    )
    weight = wide(relaxed.per_row("price")) * binds
    columns = _column_sums(relaxed, weight[:, 0, 0], xp.abs(problem.values))
    emission, curve = xp.abs(problem.emission) + 0 * moves, hull.emission
    steepest = hours * xp.maximum(abs(curve.slope), abs(curve.slope + curve.bend * hull.width)).max(
        0, initial=0
    )
    emission = put(put(emission, outputs, steepest), states, steepest * top + hours * abs(curve.start))
    # A change of state moves the output with it, and has a row of its own.
    switch = _START * top * (moves[states] > 0).max(1, keepdims=True)
    own = columns + cap * emission
    columns = put(own, states, own[states] + top * columns[outputs] + 2 * switch)
    reach = put(moves, outputs, moves[outputs] + top * moves[states])
    rows = times(structure, xp.abs(problem.values), reach).max(1, keepdims=True)
    on = moves[states].max(1, keepdims=True)
    return Point(
        _ratio(moves, columns),
        _ratio(weight, rows),
        _ratio(cap, (emission * moves).sum((0, 1))),
        _ratio(switch, 2 * on),
    )


def _can_bind(row: Row) -> Array:
    least, most = row.expression.range()
    return (row.low is not None and least < row.low) | (row.high is not None and most > row.high)


def prepare(relaxed: Relaxed, cap: Array, weight: Array) -> Task:
    """The ascent from the M schedules of `relaxed`, which emit `cap` (M,).

    `weight` (M,) is a first guess at the cost of abatement. A column where it is 0 has no cap.
    """
    xp = namespace(cap)
    structure, problem, plant = relaxed.structure, relaxed.problem, relaxed.problem.plant
    states, outputs, power = structure.layout.generator_rows, structure.outputs, relaxed.form.f.power
    hull = hull_table(plant.generators, problem.most_output, structure.layout, weight)
    x, slopes = relaxed.form.field("value") + 0 * weight, problem.cost + weight * problem.emission
    slopes = put(slopes, outputs, plant.step_hours * _marginal_cost(hull, x[outputs], weight))
    rows, typical = _first_prices(relaxed, x, slopes)

    reach = xp.maximum(plant.load.max(), abs(power).max())
    reach = xp.where(reach > 0, reach, 1)
    span = put(problem.high - problem.low, outputs, wide(problem.most_output - problem.least_output))
    # An unused source at many times the usual price, such as shedding, would only slow the others.
    likelihood = xp.where(xp.abs(x) > 1e-4 * reach, 1, 1 / xp.maximum(xp.abs(slopes) / (_DEAR * typical), 1))
    moves = xp.minimum(span, reach) * likelihood + 1e-9 * reach
    lagged = np.unique(np.array(structure.entries[1])[np.array(structure.entries[2]) > 0])
    levels = lagged[lagged >= outputs.stop]
    flows = xp.minimum(relaxed.form.f.limits.high - relaxed.form.f.limits.low, 2 * reach).max(1)
    flows = xp.append(flows, reach)[relaxed.form.owners[levels]]
    moves = put(moves, levels, _LEVEL * xp.minimum(span[levels].max(1, keepdims=True), wide(flows)))
    share = _ratio(xp.minimum(problem.most_output, reach), problem.most_output)
    moves = put(moves, states, _ON * span[states] * wide(share))

    intensity = xp.abs(cap).max() / xp.maximum(xp.maximum(power, 0).sum((0, 1)).mean(), 1e-300)
    sizes = _step_sizes(relaxed, hull, moves, _ratio(_CAP * (weight > 0), intensity))
    x = put(x, outputs, xp.where(x[states] > 0, x[outputs], wide(problem.most_output)))
    return Task(problem, hull, cap, Point(x, rows, weight, 0 * x[states]), sizes, _PRIMAL_WEIGHT * typical)
