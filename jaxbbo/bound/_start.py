"""Where the ascent starts, and its step sizes: both are read from the front's own schedules."""

import numpy as np

from jaxbbo.bound._ascent import Point, Task
from jaxbbo.bound._curves import Hull, hull_table
from jaxbbo.bound._lagrangian import Flows, Multipliers, Relaxation
from jaxbbo.model._check import state_of_charge
from jaxbbo.model._physics import wide
from jaxbbo.model._plant import Layout

# How large each kind of multiplier is taken to be, beside the price of energy. Halving or doubling any of
# these numbers changes little.
_RAMP, _STORAGE, _START, _CAP = 0.5, 0.7, 0.6, 0.5
# How far a unit's state moves beside its power: the share that is on, and the stored energy.
_ON, _STORED = 0.4, 3.0
_BALANCE, _DEAR = 0.3, 3.0  # in typical prices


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


def _flows(problem: Relaxation, layout: Layout, power: np.ndarray, on: np.ndarray) -> Flows:
    plant, link = problem.plant, power[layout.generators :] - problem.base
    output = np.where(on, power[layout.generator_rows], wide(plant.generators.p_max))
    stored = state_of_charge(plant, layout, power) * wide(plant.batteries.capacity / plant.step_hours)
    return Flows(output, 1.0 * on, np.maximum(link, 0), np.maximum(-link, 0), stored)


def _mean(values: np.ndarray, weights: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    values, weights = np.broadcast_arrays(values, weights)
    return (values * weights).sum(axis) / np.maximum(weights.sum(axis), 1e-300)


def _marginal_cost(hull: Hull, output: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The slope (G, T, M) of each generator's hull at `output`."""
    slopes = hull.cost.slope + weight * hull.emission.slope
    bends = hull.cost.bend + weight * hull.emission.bend
    marginal = np.zeros_like(output)
    for left, width, slope, bend in zip(hull.left, hull.width, slopes, bends, strict=True):
        marginal = np.where((output >= left) & (width > 0), slope + bend * (output - left), marginal)
    return marginal


def _energy_price(
    problem: Relaxation, hull: Hull, flows: Flows, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A first price (T, M), from the units between their limits, and the typical size of a price (M,)."""
    units, give, take = problem.plant.generators, problem.give, problem.take
    marginal = _marginal_cost(hull, flows.output, weight)
    offers = np.concatenate([marginal, give.cost + weight * give.emission, -take.cost + 0 * weight])
    used = np.concatenate([flows.on * flows.output, flows.given, flows.taken])

    inside = [flows.on * np.minimum(flows.output - wide(units.p_min), wide(units.p_max) - flows.output)]
    for flow, side in ((flows.given, give), (flows.taken, take)):
        inside.append(np.minimum(flow, side.limit - flow))
        inside[-1][: len(flows.stored)] = 0  # a battery's own cost says nothing of the price
    free = np.maximum(np.concatenate(inside), 0)
    known = free.sum(0) > 1e-3 * used.sum(0)
    price = np.where(known, _mean(offers, free, 0), _mean(offers, free, (0, 1)))

    # Where all the energy used is free, the size comes from the units that were not used.
    sizes = np.abs(offers)
    logs = _mean(np.log(np.where(sizes > 0, sizes, 1)), sizes > 0, (0, 1))
    return price, np.maximum(_mean(sizes, used, (0, 1)), 0.01 * np.exp(logs))


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)


def _pace(
    problem: Relaxation, layout: Layout, hull: Hull, reach: float, appeal: np.ndarray, cap: np.ndarray
) -> Point:
    """Step sizes after Pock and Chambolle: each is the inverse of its row's or its column's weighted sum.

    No unit moves by more than `reach`, and a link gives only `appeal` (B + S, T, M) of what it could.
    `cap` (M,) is the size of the abatement cost beside the price of energy.
    """
    units, give, take, count = problem.plant.generators, problem.give, problem.take, layout.batteries
    # How far each variable is expected to move.
    output = np.minimum(wide(units.p_max - units.p_min), reach)
    on = _ON * wide((units.hold < layout.steps) * np.minimum(units.p_max, reach))
    given, taken = np.minimum(give.limit, reach) * appeal, np.minimum(take.limit, reach)
    moved = give.stock * given[:count] + take.stock * taken[:count]
    # The same at every step, since a storage row holds the energy of two steps.
    stored = np.minimum(problem.ceiling - problem.floor, moved).max(1, keepdims=True) * _STORED

    # The weight of each row in a variable's column.
    ramp, switch = _RAMP * problem.ramps.max(2, keepdims=True), _START * (on > 0)
    sources = np.zeros((len(layout.fixed), 1, 1))
    drain, fill = (np.concatenate([_STORAGE * side.stock, sources]) for side in (give, take))
    fumes, per_unit = hull.emission, _ratio(1, wide(units.p_max))
    dirt = np.maximum(np.abs(fumes.slope), np.abs(fumes.slope + fumes.bend * hull.width)).max(0)
    dirt_on = dirt + np.abs(fumes.start) * per_unit

    tiny = 1e-9 * reach  # keeps the metric of a one-way link finite
    flows = Flows(
        output=output / (1 + 2 * ramp.sum(0) + cap * dirt),
        on=on * per_unit**2 / (1 + 2 * ramp.sum(0) + cap * dirt_on + 2 * switch),
        given=(given + tiny) / (1 + drain + cap * np.abs(give.emission)),
        taken=(taken + tiny) / (1 + fill),
        stored=stored / (2 * _STORAGE),
    )
    rise, fall = _ratio(ramp, 2 * (output + on))
    emitted = (dirt * output + dirt_on * on).sum(0) + (np.abs(give.emission) * given).sum(0)
    prices = Multipliers(
        energy=_ratio(1, (output + on).sum(0) + (given + taken).sum(0)),
        storage=_ratio(_STORAGE, 2 * stored + moved),
        rise=rise,
        fall=fall,
        abatement=_ratio(cap, emitted.sum(0)),
    )
    return Point(flows, prices, _ratio(switch, 2 * on * per_unit**2))


def prepare(
    problem: Relaxation,
    layout: Layout,
    power: np.ndarray,
    on: np.ndarray,
    cap: np.ndarray,
    weight: np.ndarray,
) -> Task:
    """The ascent from M schedules, `power` (U, T, M) and `on` (G, T, M), that emit `cap` (M,).

    `weight` (M,) is a first guess at the cost of abatement. The first column has no cap, and keeps its 0.
    """
    plant = problem.plant
    hull = hull_table(plant.generators, layout, weight)
    flows = _flows(problem, layout, power, on)
    price, typical = _energy_price(problem, hull, flows, weight)
    reach = max(plant.load.max(), np.abs(power).max()) or 1.0
    cap = cap / plant.step_hours
    intensity = np.abs(cap).max() / max(np.maximum(power, 0).sum((0, 1)).mean(), 1e-300)
    # An unused link at many times the usual price, such as shedding, would only slow the others.
    offer = np.abs(problem.give.cost) + weight * np.abs(problem.give.emission)
    appeal = np.where(flows.given > 1e-4 * reach, 1, 1 / np.maximum(offer / (_DEAR * typical), 1))
    capped = np.arange(len(cap)) > 0
    pace = _pace(problem, layout, hull, reach, appeal, _CAP * capped / (intensity or np.inf))
    nothing = np.zeros_like(flows.output)
    prices = Multipliers(price, price.mean(0) + 0 * flows.stored, nothing, nothing, weight)
    return Task(problem, hull, cap, Point(flows, prices, nothing), pace, _BALANCE * typical)
