"""Proved lower bounds on cost, and marginal prices, for every point of a front.

Each of M columns raises the Lagrangian dual at one point's emission. A column then gives a line,
cost + abatement * emission >= value, that holds for every schedule, so a point takes the best of all lines.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxbbo.bound._ascent import ROUND, Point, Task, ascent
from jaxbbo.bound._curves import is_convex, piece_count
from jaxbbo.bound._lagrangian import Relaxation, relax
from jaxbbo.bound._start import front_slopes, prepare
from jaxbbo.bound._value import dual_value
from jaxbbo.model._build import map_arrays, take
from jaxbbo.model._fronts import Fronts
from jaxbbo.model._plant import Layout, Plant

# Work is counted in pieces of curves and links, per step, column and iteration.
_WORK = 1.5e8  # aimed at for one scenario; large plants take more, to get the least of the ranges below
_COLUMNS = (8, 128)
_ROUNDS = (16, 48)
# The front turns steep at its cleanest point. Spare columns start there at these multiples of its last slope.
_STEEPER = (5.0, 25.0)
_BLENDS = (0.25, 0.5, 0.75)
_GPU_BLOCK = 64  # scenarios at once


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


def _task(plant: Plant, layout: Layout, front: Fronts, columns: int) -> Task:
    count = int(front.count)
    points = _chosen(count, columns)
    weight = front_slopes(front.cost[:count], front.emission[:count])[points]
    if columns > 1:
        weight[-len(_STEEPER) :] *= _STEEPER
    schedules = front.power[..., points], front.on[..., points]
    return prepare(relax(plant, layout), layout, *schedules, front.emission[points], weight)


def _raised(plants: Plant, layout: Layout, fronts: Fronts) -> Iterator[tuple[int, Relaxation, Point]]:
    """Each scenario that has a front, with where its ascent ended. The device stays one block ahead."""
    platform = next(iter(jax.device_put(np.float32(0)).devices())).platform
    size = 1 if platform == "cpu" else min(len(fronts.count), _GPU_BLOCK)
    columns, rounds = _effort(layout, fronts.cost.shape[-1])
    solvable = np.flatnonzero(fronts.count)

    def launch(indices: np.ndarray) -> tuple[np.ndarray, list[Task], Point]:
        tasks = [_task(take(plants, i), layout, take(fronts, i), columns) for i in indices]
        batch = map_arrays(
            lambda *parts: np.array(parts, np.float32), *tasks, *tasks[:1] * (size - len(tasks))
        )
        # The ascent is float32 whatever the caller's own programs use.
        with jax.enable_x64(False), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return indices, tasks, ascent(layout, platform)(batch, np.int32(rounds))

    launched = (launch(solvable[i : i + size]) for i in range(0, len(solvable), size))
    running = next(launched, None)
    while running is not None:
        (indices, tasks, ends), running = running, next(launched, None)
        # Any multipliers are valid, so a column that diverged falls back on zeros.
        ends = map_arrays(lambda part: np.nan_to_num(np.asarray(part, float), posinf=0, neginf=0), ends)
        for row, (index, task) in enumerate(zip(indices, tasks, strict=True)):
            yield int(index), task.problem, take(ends, row)


def _is_exact(problem: Relaxation, layout: Layout, end: Point) -> bool:
    """Whether the plant is convex at the prices that are reported."""
    plant, give, take = problem.plant, problem.give, problem.take
    if (plant.generators.hold < layout.steps).any() or not is_convex(plant.generators):
        return False
    reported = slice(max(len(end.prices.abatement) - len(_STEEPER), 1))
    prices = map_arrays(lambda values: values[..., reported], end.prices)
    noise, matrix = 1e-2 * np.abs(prices.energy).mean(0), plant.losses.quadratic
    if matrix.any():  # losses are convex only where they cost something
        definite = np.linalg.eigvalsh(matrix)[0] >= -1e-9 * np.abs(matrix).max()
        if not definite or (prices.energy < -noise).any():
            return False
    # A link is not convex where giving and taking at once would pay.
    round_trip = give.cost + take.cost + prices.abatement * give.emission
    round_trip[: layout.batteries] += (give.stock - take.stock) * (prices.storage + noise)
    return not ((give.limit > 0) & (take.limit > 0) & (round_trip < 0)).any()


def _best_line(problem: Relaxation, layout: Layout, end: Point, emission: np.ndarray) -> np.ndarray:
    """The bound at each `emission` (count,): the highest of the lines that the columns give."""
    columns = end.prices, end.flows.on * end.flows.output
    candidates = [columns]
    # With fewer columns than points, blends of neighbouring columns fill the gaps between their lines.
    for share in _BLENDS if len(emission) > len(end.prices.abatement) > 1 else ():
        candidates.append(jax.tree.map(lambda x, share=share: x[..., :-1] + share * np.diff(x), columns))
    best = np.full_like(emission, -np.inf)
    for prices, anchor in candidates:
        lines = dual_value(problem, layout, prices, anchor)[:, None] - prices.abatement[:, None] * emission
        best = np.maximum(best, np.where(np.isfinite(lines), lines, -np.inf).max(0))
    return best


def _at_points(values: np.ndarray, emission: np.ndarray) -> np.ndarray:
    """Spread the columns' values (..., M) over a front's points (..., count), linearly in emission."""
    points, columns = np.unique(_chosen(len(emission), values.shape[-1]), return_index=True)
    place = np.interp(-emission, -emission[points], np.arange(len(points)))
    left, right = columns[np.floor(place).astype(int)], columns[np.ceil(place).astype(int)]
    return values[..., left] + place % 1 * (values[..., right] - values[..., left])


def certify(plants: Plant, layout: Layout, fronts: Fronts) -> Bounds:
    """Bound the cost of each point of `fronts` from below, and price energy and abatement there."""
    cost_bound, abatement_cost = np.full((2, *fronts.cost.shape), np.nan)
    energy_price = np.full(fronts.power[:, 0].shape, np.nan)
    exact = np.zeros(len(fronts.count), bool)
    with np.errstate(all="ignore"):  # a column that overflows gives no line
        for index, problem, end in _raised(plants, layout, fronts):
            listed = slice(fronts.count[index])
            emission, prices = fronts.emission[index, listed], end.prices
            best = _best_line(problem, layout, end, emission)
            cost_bound[index, listed] = np.minimum(best, fronts.cost[index, listed])
            energy_price[index, :, listed] = _at_points(prices.energy, emission)
            abatement_cost[index, listed] = _at_points(prices.abatement, emission)
            exact[index] = _is_exact(problem, layout, end)
    return Bounds(cost_bound, energy_price, abatement_cost, exact)
