"""One scenario of a finished study, as the result of a lone `solve`. Needs nothing but the study's folder."""

from __future__ import annotations

import functools
import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbbo._arrays import wide
from jaxbbo._devices import devices_for
from jaxbbo._errors import InputError, InputNotice
from jaxbbo._result import Result, result_from
from jaxbbo.case._schema import Case
from jaxbbo.dispatch._program import controls_for, program_for
from jaxbbo.dispatch._settings import Settings
from jaxbbo.inputs import _load
from jaxbbo.model._check import examine, feasible, objectives
from jaxbbo.model._fronts import Fronts
from jaxbbo.model._layout import Layout, merge_layouts, structure_of
from jaxbbo.model._names import unit_names
from jaxbbo.model._plant import Plant, build_plants, layout_of
from jaxbbo.model._weather import base_series
from jaxbbo.report._folder import SUMMARY, read_json
from jaxbbo.scenarios._grid import apply_sweep, probes, search_keys
from jaxbbo.scenarios._origins import key_of
from jaxbbo.scenarios._results import FileResults
from jaxbbo.scenarios._stored import Stored, read_stored
from jaxbbo.studies._columns import input_column
from jaxbbo.studies._design import Design

_SAME = 1e-9  # relative: figures that differ by less came from the same schedule


class Scenario(NamedTuple):
    """What a study's folder says of one scenario."""

    results: FileResults
    number: int
    place: dict[str, Any]  # its label on each axis
    case: Case
    settings: Settings
    seed: int
    layout: Layout  # that of the study's program, which a sweep may make wider than the case's own
    whole: bool  # whether every schedule was kept


def _scenario(found: Stored, number: int) -> Scenario:
    results, study, place, case, settings, sweeps = found
    layouts = [layout_of(apply_sweep(case, settings, swept)[0]) for swept in probes(sweeps)]
    case, settings = apply_sweep(case, settings, {axis.name: place[axis.name] for axis in sweeps})
    # Stored, not drawn again: another NumPy may draw other numbers.
    own = base_series(case)
    stored = {name: results.row(input_column(name), number)[: case.steps] for name in own}
    if changed := {key_of(name): x for name, x in stored.items() if not np.array_equal(x, own[name])}:
        case = case.with_values(changed)
    layout = layout_of(case)
    alike = (other for other in layouts if structure_of(other) == structure_of(layout))
    layout = program_for(functools.reduce(merge_layouts, alike, layout), [settings]).layout
    seed = place.get("seed", study["seed"])
    return Scenario(results, number, place, case, settings, seed, layout, study["keep"] == "all")


def read_scenario(folder: Path, number: int) -> Scenario:
    """Scenario `number` of the study in `folder`."""
    with read_stored(folder, Design, number, _load.Case) as stored:
        return _scenario(stored, number)


def _kept_fronts(scenario: Scenario, plants: Plant) -> Fronts:
    """The schedules that the study kept, checked again against the case that will go with them."""
    results, number, case, layout = scenario.results, scenario.number, scenario.case, scenario.layout
    if scenario.whole:
        points = slots = np.arange(int(results.row("points", number)))
    else:
        points, slots = np.unique(results.row("named_point", number), return_index=True)

    def schedules(name: str, dimension: str, names: list[str]) -> np.ndarray:
        rows = [results.labels[dimension].tolist().index(unit) for unit in names]
        return np.moveaxis(results.row(name, number)[slots][:, rows, : case.steps], 0, -1)

    power = schedules("power", "unit", unit_names(case))[None] * wide(layout.signs)
    on = np.ones_like(power[:, layout.generator_rows])
    if committed := [k for k, unit in enumerate(case.generator) if unit.commitment is not None]:
        on[0, committed] = schedules("on", "generator", [case.generator[k].name for k in committed])
    cost, emission = (results.row(name, number)[None, points] for name in ("cost", "emission"))
    with np.errstate(all="ignore"):
        problem = examine(plants, layout, power, on)
        sound = feasible(problem).all() and np.allclose(objectives(problem), [cost, emission], _SAME)
    if not sound:
        raise InputError(
            f"{results.path}: scenario {number} does not match its case, so a file was changed or damaged. "
            "Run the study again into another folder"
        )
    return Fronts(np.array([len(points)]), cost, emission, power, on > 0)


def _device(folder: Path) -> Any:
    """A device of the kind that solved the study, since another may round otherwise."""
    on_cpu = False
    with suppress(InputError):
        on_cpu = " x cpu" in str(read_json(folder / SUMMARY).get("devices"))
    return devices_for(None, 0 if on_cpu else math.inf)[0]


def _solved_again(scenario: Scenario, plants: Plant) -> Fronts:
    from jaxbbo.dispatch._batch import solve_batch

    program = program_for(scenario.layout, [scenario.settings])
    sample = scenario.place.get("sample")
    keys = search_keys(np.array([scenario.seed]), None if sample is None else np.array([sample]))
    controls = controls_for(program, scenario.settings, keys)
    return solve_batch(program, plants, controls, [_device(scenario.results.path.parent)])


def _fronts(scenario: Scenario, plants: Plant) -> Fronts:
    results, number = scenario.results, scenario.number
    count = int(results.row("points", number))
    kept = _kept_fronts(scenario, plants) if count else None
    if kept is not None and kept.count[0] == count:
        return kept
    # The same search gives the schedules that were not kept, or the closest one of an infeasible scenario.
    fronts = _solved_again(scenario, plants)
    if fronts.count[0] == count and all(
        np.allclose(getattr(fronts, name)[0, :count], results.row(name, number)[:count], _SAME)
        for name in ("cost", "emission")
    ):
        return fronts
    if kept is None:
        message = f"scenario {number} was infeasible in the study, but solving it here found a schedule"
    else:
        message = (
            f"solving scenario {number} here does not repeat the study's front, so only its named points are "
            "written. For a whole front, run `jaxbbo solve` on the case.toml, or the study with --keep all"
        )
    warnings.warn(message, InputNotice, stacklevel=2)
    return fronts if kept is None else kept


def scenario_result(scenario: Scenario, bound: bool) -> Result:
    """The scenario's front and schedules. With `bound`, or if the study had one, it is proved again."""
    plants = build_plants(scenario.case, layout=scenario.layout)
    fronts, bounds = _fronts(scenario, plants), None
    if (bound or "cost_bound" in scenario.results) and fronts.count[0]:
        from jaxbbo.bound._certify import certify

        bounds = certify(plants, scenario.layout, fronts, scenario.settings.emission_price or 0.0)
    place = {name: x.isoformat() if name == "day" else x for name, x in scenario.place.items()}
    details = {"scenario": scenario.number, "coordinates": place}
    settings, seed = scenario.settings, scenario.seed
    return result_from(
        scenario.case, plants, scenario.layout, fronts, settings, seed, bounds, details=details
    )
