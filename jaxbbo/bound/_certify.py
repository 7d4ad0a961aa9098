"""Proved lower bounds on cost, and marginal prices, for every point of a front.

Each of M columns raises the Lagrangian dual at one point's emission. A column then gives a line,
cost + abatement * emission >= value, that holds for every schedule, so a point takes the best of all lines.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxbbo._arrays import map_arrays, take, wide
from jaxbbo._xla import own_settings
from jaxbbo.bound._ascent import ROUND, Point, Task, ascent, mean_output
from jaxbbo.bound._curves import is_convex, piece_count
from jaxbbo.bound._relaxation import Relaxed, relax, times
from jaxbbo.bound._start import front_slopes, prepare
from jaxbbo.bound._value import dual_value
from jaxbbo.model._fronts import Fronts
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import Plant

# Work is counted in pieces of curves and links, per step, column and iteration.
_WORK = 1.5e8  # aimed at for one scenario; large plants take more, to get the least of the ranges below
_COLUMNS = (8, 128)
_ROUNDS = (16, 48)
# The front turns steep at its cleanest point. Spare columns start there at these multiples of its last slope.
_STEEPER = (5.0, 25.0)
_BLENDS = (0.25, 0.5, 0.75)
_GPU_BLOCK = 64  # scenarios at once


class BoundFault(RuntimeError):
    """The bound and the check contradict each other, so one of them is wrong."""


class Bounds(NamedTuple):
    """What the dual says about the fronts of n scenarios. Values are NaN from each front's `count` on."""

    cost_bound: np.ndarray  # (n, N): no schedule that emits at most the point's emission costs less
    energy_price: np.ndarray  # (n, T, N), money per unit of energy
    abatement_cost: np.ndarray  # (n, N), money per unit of emission
    exact: np.ndarray  # (n,), bool: the plant is convex, so the prices are true marginals


def _effort(layout: Layout, population: int) -> tuple[int, int]:
    """The number of columns and of rounds. Both follow from shapes alone."""
    per_round = ROUND * layout.steps * (layout.units * 4 + layout.generators * piece_count(layout))
    columns = int(np.clip(_WORK / (per_round * _ROUNDS[0]), *_COLUMNS))
    columns = min(columns, population + len(_STEEPER) + 8) // 8 * 8  # whole vectors compute faster
    columns = columns if layout.objectives > 1 else 1
    return columns, int(np.clip(_WORK / (per_round * columns), *_ROUNDS))


def _chosen(count: int, columns: int) -> np.ndarray:
    """The point (M,) at which each column works: the first has no cap, the next are spread evenly."""
    spread = np.linspace(0, count - 1, max(columns - 1 - len(_STEEPER), 0)).round()
    return np.array([0, *spread, *[count - 1] * len(_STEEPER)], int)[:columns]


def _task(plant: Plant, layout: Layout, front: Fronts, columns: int, price: float) -> tuple[Relaxed, Task]:
    count = int(front.count)
    points = _chosen(count, columns)
    weight = front_slopes(front.cost[:count], front.emission[:count])[points] + price
    if columns > 1:
        weight[-len(_STEEPER) :] *= _STEEPER
    relaxed = relax(plant, layout, front.power[..., points], 1.0 * front.on[..., points])
    return relaxed, prepare(relaxed, front.emission[points], weight)


def _raised(
    plants: Plant, layout: Layout, fronts: Fronts, prices: np.ndarray
) -> Iterator[tuple[int, Relaxed, Point]]:
    """Each scenario that has a front, with where its ascent ended. The device stays one block ahead."""
    platform = next(iter(jax.device_put(np.float32(0)).devices())).platform
    size = 1 if platform == "cpu" else min(len(fronts.count), _GPU_BLOCK)
    columns, rounds = _effort(layout, fronts.cost.shape[-1])
    solvable = np.flatnonzero(fronts.count)

    def launch(indices: np.ndarray) -> tuple[np.ndarray, tuple[Relaxed, ...], Point]:
        relaxed, tasks = zip(
            *(_task(take(plants, i), layout, take(fronts, i), columns, prices[i]) for i in indices),
            strict=True,
        )
        padded = *tasks, *tasks[:1] * (size - len(tasks))
        batch = map_arrays(lambda *parts: np.clip(parts, -1e30, 1e30).astype(np.float32), *padded)
        with own_settings():
            return indices, relaxed, ascent(relaxed[0].structure, platform)(batch, np.int32(rounds))

    launched = (launch(solvable[i : i + size]) for i in range(0, len(solvable), size))
    running = next(launched, None)
    while running is not None:
        (indices, relaxed, ends), running = running, next(launched, None)
        # Any multipliers are valid, so a column that diverged falls back on zeros.
        ends = map_arrays(lambda part: np.nan_to_num(np.asarray(part, float), posinf=0, neginf=0), ends)
        yield from ((int(index), relaxed[row], take(ends, row)) for row, index in enumerate(indices))


def _is_exact(relaxed: Relaxed, end: Point) -> bool:
    """Whether the plant is convex at the prices that are reported."""
    structure, problem, plant = relaxed.structure, relaxed.problem, relaxed.problem.plant
    free = (problem.high > problem.low)[structure.layout.generator_rows].any()
    if free or structure.layout.outside_band or not is_convex(plant.generators, problem.most_output):
        return False
    end = take(end, (..., slice(max(len(end.abatement) - len(_STEEPER), 1))))
    noise, matrix = 1e-2 * np.abs(end.rows[-1]).mean(0), plant.losses.quadratic
    if matrix.any():  # losses are convex only where they cost something
        definite = np.linalg.eigvalsh(matrix)[0] >= -1e-9 * np.abs(matrix).max()
        if not definite or (end.rows[-1] > noise).any():
            return False
    # A link is not convex where giving and taking at once would pay, by more than the multipliers' error.
    rows = end.rows + noise * wide(relaxed.per_row("stores_energy"))
    slopes = (
        problem.cost
        + end.abatement * problem.emission
        + times(structure, problem.values, rows, transposed=True)
    )
    one, two = map(list, structure.pairs)
    return not (
        (problem.high[one] * problem.high[two] > 0) & (slopes[one] + slopes[two] < -1e-6 * noise)
    ).any()


def _best_line(relaxed: Relaxed, end: Point, emission: np.ndarray) -> np.ndarray:
    """The bound at each `emission` (count,): the highest of the lines that the columns give."""
    columns = end.rows, np.maximum(end.abatement, 0), mean_output(relaxed.structure, end.x)
    candidates = [columns]
    # With fewer columns than points, blends of neighbouring columns fill the gaps between their lines.
    for share in _BLENDS if len(emission) > len(end.abatement) > 1 else ():
        candidates.append(tuple(x[..., :-1] + share * np.diff(x) for x in columns))
    best = np.full_like(emission, -np.inf)
    for rows, abatement, anchor in candidates:
        lines = dual_value(relaxed, rows, abatement, anchor)[:, None] - abatement[:, None] * emission
        best = np.maximum(best, np.where(np.isfinite(lines), lines, -np.inf).max(0))
    return best


def _at_points(values: np.ndarray, emission: np.ndarray) -> np.ndarray:
    """Spread the columns' values (..., M) over a front's points (..., count), linearly in emission."""
    points, columns = np.unique(_chosen(len(emission), values.shape[-1]), return_index=True)
    place = np.interp(-emission, -emission[points], np.arange(len(points)))
    left, right = columns[np.floor(place).astype(int)], columns[np.ceil(place).astype(int)]
    return values[..., left] + place % 1 * (values[..., right] - values[..., left])


def certify(
    plants: Plant, layout: Layout, fronts: Fronts, emission_price: np.ndarray | float = 0.0
) -> Bounds:
    """Bound the cost of each point of `fronts` from below, and price energy and abatement there.

    `emission_price` (n,) is that at which a lone point was found.
    """
    cost_bound, abatement_cost = np.full((2, *fronts.cost.shape), np.nan)
    energy_price = np.full(fronts.power[:, 0].shape, np.nan)
    exact = np.zeros(len(fronts.count), bool)
    with np.errstate(all="ignore"):  # a column that overflows gives no line
        for index, relaxed, end in _raised(plants, layout, fronts, emission_price + 0 * plants.step_hours):
            listed = slice(fronts.count[index])
            cost, emission = fronts.cost[index, listed], fronts.emission[index, listed]
            cost_bound[index, listed] = best = _best_line(relaxed, end, emission)
            if (best > cost).any():
                point = int(np.argmax(best - cost))
                raise BoundFault(
                    f"the proved bound, {best[point]:.12g}, lies above the cost of a feasible schedule, "
                    f"{cost[point]:.12g}. This is a fault in jaxbbo: please report it with the case, and "
                    "use --no-bound meanwhile"
                )
            energy_price[index, :, listed] = _at_points(-end.rows[-1] / plants.step_hours[index], emission)
            abatement_cost[index, listed] = _at_points(end.abatement, emission)
            exact[index] = _is_exact(relaxed, end)
    return Bounds(cost_bound, energy_price, abatement_cost, exact)
