"""The plant as the search sees it: in per-unit power, without the rows that have no freedom.

Both directions of the conversion run on the host, in float64, on batches.
"""

from typing import NamedTuple

import numpy as np

from jaxbbo.model._build import map_arrays
from jaxbbo.model._physics import cost_rate, emission_rate, wide
from jaxbbo.model._plant import Array, Layout, Plant, Sources

_DEAREST_SHEDDING = 1000  # times the dearest other supply


class Model(NamedTuple):
    """One scenario in float32. Power is in units of `power_base`, and energy in that power times a step."""

    plant: Plant
    low: Array  # (U, T): least power of each row while it runs
    high: Array  # (U, T): greatest power that the rest of the plant could take
    energy_floor: Array  # (B, T): least stored energy from which the final state of charge can be reached
    energy_ceiling: Array  # (B,)
    energy_initial: Array  # (B,)


def search_layout(layout: Layout) -> Layout:
    """The layout of the model."""
    return layout._replace(fixed=(False,) * layout.fixed.count(False))


def _free_rows(layout: Layout) -> np.ndarray:
    return np.flatnonzero([True] * (layout.generators + layout.batteries) + [not f for f in layout.fixed])


def power_base(plants: Plant) -> np.ndarray:
    """The unit of power of each model (n,): the peak load, or 1 without a load."""
    peak = plants.load.max(-1)
    return np.where(peak > 0, peak, 1)


def _per_unit(plants: Plant, layout: Layout) -> Plant:
    base = power_base(plants)

    def scaled(tree: NamedTuple, powers: dict[str, int]) -> dict[str, np.ndarray]:
        arrays = {name: getattr(tree, name) for name in powers}
        return {k: a * base.reshape(-1, *[1] * (a.ndim - 1)) ** float(powers[k]) for k, a in arrays.items()}

    units, storage, sources, losses = plants.generators, plants.batteries, plants.sources, plants.losses
    by_degree = wide(base) ** np.arange(3)
    powers = dict.fromkeys(("p_min", "p_max", "ramp_up", "ramp_down", "initial_power"), -1)
    powers |= dict.fromkeys(("gas_price", "valve_frequency", "exp_rate"), 1)
    units = units._replace(
        **scaled(units, powers), cost=units.cost * by_degree, emission=units.emission * by_degree
    )
    powers = {"capacity": -1, "charge_max": -1, "discharge_max": -1, "charge_cost": 1, "discharge_cost": 1}
    fixed = np.array(layout.fixed, bool)
    free = Sources(*(field[:, ~fixed] for field in sources))
    return Plant(
        step_hours=plants.step_hours,
        load=(plants.load - sources.high[:, fixed].sum(1)) / base[:, None],
        generators=units,
        batteries=storage._replace(**scaled(storage, powers)),
        sources=Sources(**scaled(free, {"low": -1, "high": -1, "price": 1, "sell_price": 1, "emission": 1})),
        losses=losses._replace(**scaled(losses, {"quadratic": 1, "constant": -1})),
    )


def _useful_limits(plant: Plant, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Limits (n, U, T) cut to what the balance allows, so that a limit of 1e9 costs no precision."""
    units, storage, sources = plant.generators, plant.batteries, plant.sources
    steps = np.zeros(layout.steps)
    stored = storage.capacity / plant.step_hours[:, None]
    charge = np.minimum(storage.charge_max, stored / storage.charge_efficiency)
    low = np.concatenate([units.p_min[..., None] + steps, steps - charge[..., None], sources.low], 1)
    discharge = np.minimum(storage.discharge_max, stored)
    high = np.concatenate([units.p_max[..., None] + steps, discharge[..., None] + steps, sources.high], 1)
    load, taken, given = plant.load[:, None], np.minimum(low, 0), np.maximum(high, 0)
    # Twice what balances leaves room for losses.
    supply = 2 * np.maximum(load - (taken.sum(1, keepdims=True) - taken), 1)
    surplus = 2 * np.maximum(given.sum(1, keepdims=True) - given - load, 1)
    return np.maximum(low, -surplus), np.maximum(np.minimum(high, supply), low)


def _tame_shedding(plant: Plant) -> Plant:
    """Cap what shed load costs and emits. It stays the last resort, without drowning the rest in float32."""
    units, sources = plant.generators, plant.sources
    full = wide(np.maximum(units.p_max, 1e-9))
    rates = cost_rate(units, full, valves=False), emission_rate(units, full)
    tamed = []
    for rate, linear in zip(rates, (sources.price, sources.emission), strict=True):
        others = np.abs(rate / full).max((1, 2, 3), initial=0) + np.abs(linear[:, :-1]).max((1, 2), initial=0)
        cap = np.where(others > 0, _DEAREST_SHEDDING * others, np.inf)[:, None, None]
        tamed.append(np.concatenate([linear[:, :-1], np.minimum(linear[:, -1:], cap)], axis=1))
    sell_price = np.concatenate([sources.sell_price[:, :-1], tamed[0][:, -1:]], axis=1)
    return plant._replace(sources=sources._replace(price=tamed[0], sell_price=sell_price, emission=tamed[1]))


def to_models(plants: Plant, layout: Layout) -> Model:
    """The models of a batch of plants."""
    plant = _per_unit(plants, layout)
    if layout.shed:
        plant = _tame_shedding(plant)
    storage = plant.batteries
    full = storage.capacity / plant.step_hours[:, None]
    floor = np.empty((*full.shape, layout.steps))
    need = storage.soc_final * full
    for step in reversed(range(layout.steps)):
        floor[..., step] = need = np.minimum(need, storage.soc_max * full)
        before = (need - storage.charge_max * storage.charge_efficiency) / np.maximum(
            storage.retention, 1e-30
        )
        need = np.maximum(before, storage.soc_min * full)
    low, high = _useful_limits(plant, layout)
    model = Model(plant, low, high, floor, storage.soc_max * full, storage.soc_initial * full)
    return map_arrays(lambda array: array.clip(-1e30, 1e30).astype(np.float32), model)


def from_models(plants: Plant, layout: Layout, power: np.ndarray) -> np.ndarray:
    """Whole schedules (n, U, T, N) in the cases' units, from the models' schedules."""
    whole = np.empty((len(power), layout.units, *power.shape[2:]))
    whole[:, layout.source_rows] = plants.sources.high[..., None]
    whole[:, _free_rows(layout)] = power * power_base(plants)[:, None, None, None]
    return whole
