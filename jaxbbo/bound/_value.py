"""The dual function in float64: a true lower bound for any multipliers, however they were found."""

import numpy as np

from jaxbbo.bound._curves import floor_table
from jaxbbo.bound._lagrangian import Flows, Multipliers, Relaxation, loss_pull, reduced_costs, residuals
from jaxbbo.model._check import POWER_TOLERANCE
from jaxbbo.model._physics import wide
from jaxbbo.model._plant import Generators, Layout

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
    units: Generators, abatement: np.ndarray, slope: np.ndarray, bend: np.ndarray | None, slack: float
) -> np.ndarray:
    """At most the least of cost + abatement * emission + slope * P + bend * P² over each range, (G, T, M)."""
    table = floor_table(units, _CELLS, slack)
    factors = [np.ones_like(slope), abatement + 0 * slope, slope]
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


def _least_commitment(units: Generators, running: np.ndarray, hours: float) -> np.ndarray:
    """Each unit's least total (G, M) over all on/off patterns that keep its minimum times.

    `running` (G, T, M) is paid in each step that it is on. A dynamic program, from the last step back.
    """
    count, steps, columns = running.shape
    unit = np.arange(count)
    paid = np.concatenate([np.zeros((count, 1, columns)), running.cumsum(1)], axis=1)
    # The best from each step on, for a unit that is on or off and free to switch.
    on, off = np.zeros((2, count, steps + 1, columns))
    start, stop = units.start_cost[:, None] / hours, units.stop_cost[:, None] / hours
    for step in reversed(range(steps)):
        up, down = (np.minimum(step + wait, steps).astype(int) for wait in (units.min_up, units.min_down))
        on[:, step] = np.minimum(running[:, step] + on[:, step + 1], stop + off[unit, down])
        off[:, step] = np.minimum(off[:, step + 1], start + paid[unit, up] - paid[:, step] + on[unit, up])
    free = units.hold.astype(int)
    return np.where(units.initially_on[:, None] > 0, paid[unit, free] + on[unit, free], off[unit, free])


def dual_value(problem: Relaxation, layout: Layout, prices: Multipliers, anchor: np.ndarray) -> np.ndarray:
    """A number (M,) that no feasible schedule's cost + abatement * emission is below.

    `anchor` (G, T, M) is any output: the nearer to the optimum, the tighter the bound on losses. Feasible
    includes the check's tolerances, except that shed load is never negative.
    """
    plant, give, take = problem.plant, problem.give, problem.take
    slack = POWER_TOLERANCE * plant.load.max()
    rise, fall = problem.ramps * np.maximum([prices.rise, prices.fall], 0)
    prices = prices._replace(rise=rise, fall=fall, abatement=np.maximum(prices.abatement, 0))
    slopes = reduced_costs(problem, layout, prices, anchor)

    # The Lagrangian is linear but for the generators' curves, so it starts from its value at rest.
    rest = Flows(*(np.zeros_like(slope[..., :1]) for slope in slopes))
    at_rest = residuals(problem, layout, rest, rest.output)
    terms = [price * residual for price, residual in zip(prices, at_rest, strict=True)]
    terms.append(give.cost * problem.base)
    slope, bend = slopes.output, None
    if layout.losses:  # what the losses add to their tangent is at least a parabola for each unit
        bend = _loss_bends(plant.losses.quadratic, prices.energy)
        slope = slope - 2 * bend * anchor
        terms += [-prices.energy * anchor * loss_pull(plant, anchor), bend * anchor**2]

    running = _least_running(plant.generators, prices.abatement, slope, bend, slack) + slopes.on
    if any(layout.committed):
        running = _least_commitment(plant.generators, running, plant.step_hours)
        # A unit that is off may still show `slack` of power.
        terms.append(-slack * (np.abs(slope) + (0 if bend is None else slack * np.abs(bend))))
    terms.append(running)

    # A link gives, takes or rests, never two at once.
    under = np.full_like(take.limit, slack)
    under[len(under) - layout.shed :] = 0
    ends = np.minimum(slopes.given * (give.limit + slack), slopes.taken * (take.limit + under))
    terms.append(np.minimum(ends, 0))

    terms.append(np.minimum(slopes.stored * problem.floor, slopes.stored * problem.ceiling))
    terms += [-slack * np.abs(prices.energy), -2 * slack * (rise + fall)]

    totals = [(term - _ROUNDING * np.abs(term)).sum(tuple(range(term.ndim - 1))) for term in terms]
    return plant.step_hours * sum(totals)
