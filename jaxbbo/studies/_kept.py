"""What a study keeps of checked fronts. Computed in NumPy, or in JAX on an accelerator."""

from typing import NamedTuple

import numpy as np

from jaxbbo._arrays import Array, namespace, wide
from jaxbbo.model._battery import state_of_charge
from jaxbbo.model._fronts import Fronts, in_order, named_points
from jaxbbo.model._indicators import Indicators, indicators
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import Plant


class Keeping(NamedTuple):
    layout: Layout
    money: bool  # whether emission is in the currency
    every_point: bool  # whether all schedules are kept, or only the named ones
    bound: bool


class Kept(NamedTuple):
    """Of n scenarios. Schedules are (n, K, rows, T), and of an infeasible scenario the closest is first."""

    fronts: Fronts  # with no schedules, unless a bound needs them
    named: Array  # (n, 3)
    power: Array  # with the signs of the results
    on: Array
    soc: Array
    indicators: Indicators  # of the named points


def kept_of(keeping: Keeping, plants: Plant, fronts: Fronts, fuel_curves: Array) -> Kept:
    """`fuel_curves` are (n, G, 5)."""
    xp, layout = namespace(fronts.cost), keeping.layout
    named = named_points(fronts.cost, fronts.emission, money=keeping.money)
    power, on = in_order(fronts.power, named), in_order(fronts.on, named)
    with np.errstate(all="ignore"):  # schedules that failed the check may hold anything
        found = indicators(plants, layout, power, on, fuel_curves)
        if keeping.every_point:
            power, on = fronts.power, fronts.on
        soc = state_of_charge(plants.batteries, power[:, layout.battery_rows]).astype(np.float32)
    if not keeping.bound:
        fronts = fronts._replace(power=fronts.power[..., :0], on=fronts.on[..., :0])
    schedules = (xp.moveaxis(values, -1, 1) for values in (power * wide(layout.signs), on, soc))
    return Kept._make([fronts, named, *schedules, found])
