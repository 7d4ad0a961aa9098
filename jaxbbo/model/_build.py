"""From a validated case to a batch of float64 plants."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxbbo._errors import InputError
from jaxbbo.model._physics import emission_rate
from jaxbbo.model._plant import Batteries, Generators, Layout, Losses, Plant, Sources
from jaxbbo.model._weather import available_power, base_series

if TYPE_CHECKING:
    from jaxbbo.case._schema import PV, Case, Wind

Tree = TypeVar("Tree")


def map_arrays(function: Callable[..., Any], tree: Tree, *others: Tree) -> Tree:
    """Apply `function` to every array of nested named tuples, without importing JAX."""
    if isinstance(tree, tuple):
        return type(tree)(*(map_arrays(function, *parts) for parts in zip(tree, *others, strict=True)))
    return function(tree, *others)


def join(batches: Sequence[Tree]) -> Tree:
    """Concatenate batches of one layout along the scenario axis."""
    return map_arrays(lambda *arrays: np.concatenate(arrays), *batches)


def take(batch: Tree, index: Any) -> Tree:
    """Select scenarios of a batch; an integer drops the scenario axis."""
    return map_arrays(lambda array: array[index], batch)


def _renewables(case: Case) -> list[PV | Wind]:
    return [*case.pv, *case.wind]


def unit_names(case: Case) -> list[str]:
    """The name of each row of a schedule."""
    names = [unit.name for kind in (case.generator, case.battery, case.pv, case.wind) for unit in kind]
    return names + ["grid"] * (case.grid is not None) + ["shed"] * (case.load.shed_cost is not None)


def _exp_terms(case: Case, unit: Any) -> list[tuple[float, float]]:
    """Weighted (scale, rate) of each exponential term of a generator's emissions."""
    curves = [(name, curve) for name, curve in unit.emissions.items() if getattr(curve, "exp_scale", 0)]
    return [(case.pollutants[name] * curve.exp_scale, curve.exp_rate) for name, curve in curves]


def layout_of(case: Case) -> Layout:
    """The static shape of a case."""
    grid, shed = case.grid is not None, case.load.shed_cost is not None
    # The search needs at least one row, even if that row has no freedom.
    others = bool(case.generator or case.battery or grid or shed)
    return Layout(
        steps=case.steps,
        committed=tuple(unit.commitment is not None for unit in case.generator),
        batteries=len(case.battery),
        fixed=tuple(others and not unit.curtailable for unit in _renewables(case)) + (False,) * (grid + shed),
        grid=grid,
        shed=shed,
        efficiency_terms=max((len(getattr(u.fuel, "efficiency", ())) for u in case.generator), default=0),
        exp_terms=max((len(_exp_terms(case, unit)) for unit in case.generator), default=0),
        valves=any(getattr(unit.fuel, "valve_amplitude", 0) != 0 for unit in case.generator),
        losses=case.losses is not None,
        objectives=2 if case.pollutants else 1,
    )


def rows_of(layout: Layout) -> tuple[int, ...]:
    """What layouts must have in common to be merged."""
    return layout.steps, layout.generators, layout.batteries, len(layout.fixed), layout.grid, layout.shed


def merge_layouts(first: Layout, second: Layout) -> Layout:
    """The smallest layout that can solve cases of either; they must have the same steps and rows."""
    if rows_of(first) != rows_of(second):
        raise InputError("these cases differ in their steps or units: solve them in separate studies")
    return first._replace(
        committed=tuple(a or b for a, b in zip(first.committed, second.committed, strict=True)),
        fixed=tuple(a and b for a, b in zip(first.fixed, second.fixed, strict=True)),
        efficiency_terms=max(first.efficiency_terms, second.efficiency_terms),
        exp_terms=max(first.exp_terms, second.exp_terms),
        valves=first.valves or second.valves,
        losses=first.losses or second.losses,
        objectives=max(first.objectives, second.objectives),
    )


def _padded(values: Sequence[float], length: int) -> list[float]:
    return [*values, *[0.0] * length][:length]


def _commitment(case: Case, rules: Any) -> dict[str, float]:
    if rules is None:
        always = {"initially_on": 1, "hold": case.steps}
        return always | {"start_cost": 0, "stop_cost": 0, "min_up": 1, "min_down": 1}

    def steps(hours: float) -> int:
        return math.ceil(min(max((hours - 1e-9) / case.step_hours, 0), case.steps))

    owed = rules.min_up_hours if rules.initially_on else rules.min_down_hours
    return {
        "start_cost": rules.start_cost,
        "stop_cost": rules.stop_cost,
        "min_up": max(steps(rules.min_up_hours), 1),
        "min_down": max(steps(rules.min_down_hours), 1),
        "initially_on": rules.initially_on,
        "hold": 0 if rules.initial_hours is None else steps(owed - rules.initial_hours),
    }


def _generator(case: Case, layout: Layout, unit: Any) -> dict[str, Any]:
    fuel, initial = unit.fuel, unit.initial_power
    gas = hasattr(fuel, "efficiency")
    emission = np.zeros(3)
    for name, curve in unit.emissions.items():
        terms = (curve.constant, curve.linear, curve.quadratic) if hasattr(curve, "linear") else (0, curve, 0)
        emission += case.pollutants[name] * np.array(terms)
    exponentials = _exp_terms(case, unit)
    slack = 2 * max(unit.p_max, initial or 0)
    rules = _commitment(case, unit.commitment)
    return rules | {
        "p_min": unit.p_min,
        "p_max": unit.p_max,
        "ramp_up": slack if unit.ramp_up is None else min(unit.ramp_up * case.step_hours, slack),
        "ramp_down": slack if unit.ramp_down is None else min(unit.ramp_down * case.step_hours, slack),
        "initial_power": initial or 0,
        "ramps_from_initial": initial is not None and bool(rules["initially_on"]),
        "cost": (0, unit.om_cost, 0) if gas else (fuel.constant, fuel.linear + unit.om_cost, fuel.quadratic),
        "gas_price": fuel.price / fuel.heating_value if gas else 0,
        "efficiency": _padded(fuel.efficiency if gas else [1], layout.efficiency_terms),
        "valve_amplitude": 0 if gas else abs(fuel.valve_amplitude),
        "valve_frequency": 0 if gas else abs(fuel.valve_frequency),
        "emission": emission,
        "exp_scale": _padded([scale for scale, _ in exponentials], layout.exp_terms),
        "exp_rate": _padded([rate for _, rate in exponentials], layout.exp_terms),
    }


def _generators(case: Case, layout: Layout) -> Generators:
    rows = [_generator(case, layout, unit) for unit in case.generator]
    widths = {"cost": 3, "emission": 3, "efficiency": layout.efficiency_terms}
    widths |= {"exp_scale": layout.exp_terms, "exp_rate": layout.exp_terms}
    shapes = {
        name: (len(rows), widths[name]) if name in widths else (len(rows),) for name in Generators._fields
    }
    return Generators(*(np.array([row[k] for row in rows], float).reshape(s) for k, s in shapes.items()))


def _batteries(case: Case) -> Batteries:
    def value(unit: Any, name: str) -> float:
        if name == "retention":
            return (1 - unit.self_discharge) ** case.step_hours
        if name == "soc_final":
            return max(unit.soc_min, unit.soc_initial if unit.soc_final is None else unit.soc_final)
        return getattr(unit, name)

    return Batteries(*(np.array([value(u, name) for u in case.battery], float) for name in Batteries._fields))


def _losses(case: Case, layout: Layout) -> Losses:
    size = layout.generators if layout.losses else 0
    if case.losses is None:
        return Losses(np.zeros((size, size)), np.zeros(size), np.zeros(()))
    matrix = np.zeros((size, size)) + np.array(case.losses.quadratic or 0.0)
    linear = np.zeros(size) + np.array(case.losses.linear or 0.0)
    return Losses((matrix + matrix.T) / 2, linear, np.array(case.losses.constant, float))


def _sources(
    case: Case, units: Generators, series: Mapping[str, np.ndarray], shape: tuple[int, int]
) -> Sources:
    rows: list[tuple[Any, ...]] = []

    for unit, available in zip(_renewables(case), available_power(case, series), strict=True):
        rows.append((0 if unit.curtailable else available, available, unit.om_cost, unit.om_cost, 0))
    grid_emission = np.zeros(())
    if (grid := case.grid) is not None:
        for name, rate in grid.emissions.items():
            grid_emission = grid_emission + case.pollutants[name] * np.asarray(rate)
        limits = -np.asarray(grid.export_max), grid.import_max
        rows.append((*limits, series["buy_price"], series["sell_price"], grid_emission))
    if (price := case.load.shed_cost) is not None:
        penalty = case.load.shed_emission
        if penalty is None:
            able = units.p_max > 0
            at_full = emission_rate(units, units.p_max[:, None, None])[able, 0, 0] / units.p_max[able]
            penalty = 2 * max([*at_full, grid_emission.max()])
        rows.append((0, series["load"] * case.load.scale, price, price, penalty))
    table = np.empty((len(Sources._fields), shape[0], len(rows), shape[1]))
    for row, values in enumerate(rows):
        for field, value in enumerate(values):
            table[field, :, row] = value
    return Sources(*table)


def build_plants(
    case: Case, series: Mapping[str, np.ndarray] | None = None, layout: Layout | None = None
) -> Plant:
    """A batch of n plants that differ in `series`, each (n, T) and named as in `base_series`.

    Without `series` the batch holds the case alone. `layout` may be wider than the case's own.
    """
    layout = layout or layout_of(case)
    count = max((len(values) for values in (series or {}).values()), default=1)
    merged = base_series(case) | dict(series or {})
    units = _generators(case, layout)

    def repeat(tree: Tree) -> Tree:
        return map_arrays(lambda array: np.repeat(array[None], count, axis=0), tree)

    return Plant(
        step_hours=np.full(count, case.step_hours, float),
        load=np.zeros((count, case.steps)) + merged["load"] * case.load.scale,
        generators=repeat(units),
        batteries=repeat(_batteries(case)),
        sources=_sources(case, units, merged, (count, case.steps)),
        losses=repeat(_losses(case, layout)),
    )
