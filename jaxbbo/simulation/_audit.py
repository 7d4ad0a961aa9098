"""Check each timeline as one schedule, in float64, and turn it into a row of results."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbbo._arrays import take
from jaxbbo.model._balance import BALANCE
from jaxbbo.model._battery import SOC, state_of_charge
from jaxbbo.model._check import examine, shortfall
from jaxbbo.model._formulation import Formulation
from jaxbbo.model._indicators import Indicators, fuel_curves, indicators
from jaxbbo.model._names import energy_unit, unit_names
from jaxbbo.scenarios._grid import empty_rows
from jaxbbo.simulation._batch import Batch, Timeline, as_cause
from jaxbbo.simulation._columns import BREAKS_RULES, FEASIBLE, INFEASIBLE, RunSchema, variable_name
from jaxbbo.simulation._economics import lifetime_costs

Rows = dict[str, np.ndarray]

_SLICE = 2**20  # numbers of a timeline that are checked at once
_UNSERVED = 1e-6  # of the peak load: less is rounding


def unserved(batch: Batch, power: np.ndarray) -> np.ndarray:
    """The load (n, T) that a controller failed to serve in a plant that may not shed any."""
    missing = shortfall(batch.plants, batch.layout, power[..., None])[..., 0]
    return missing * (missing > _UNSERVED * batch.plants.load.max(-1, keepdims=True))


def _broken_rules(batch: Batch, f: Formulation) -> Iterator[tuple[int, str]]:
    """Each run and each rule that it breaks, in words."""
    for constraint in f.constraints:
        for too_low, excess in constraint.sides():
            broken = ~(excess <= constraint.tolerance)[..., 0]
            amounts = (excess * constraint.label.factor)[..., 0]
            for row, index in np.argwhere(broken.any(-1)).tolist():
                case, label, steps = (
                    batch.runs[row].case,
                    constraint.label,
                    np.flatnonzero(broken[row, index]),
                )
                if label.renamed and label.name in (SOC, BALANCE):  # the others cannot name a run of a batch
                    label = label.renamed(index, int(steps[0]), too_low)
                names = [x.name for x in getattr(case, label.table)] if label.table else unit_names(case)
                owner = (
                    ""
                    if label.owners is None
                    else f" {'of ' * (not label.table)}{names[label.owners[index]]}"
                )
                measure = (
                    case.power_unit
                    if label.measure is None
                    else label.measure.format(energy=energy_unit(case))
                )
                amount = f"{amounts[row, index, steps].max():.4g} {measure}".strip()
                when = batch.calendar.when(int(steps[0]))
                extent = (
                    f"in {len(steps):,} steps from {when}, by up to" if steps[1:].size else f"at {when}, by"
                )
                yield row, f"the {label.name}{owner} {extent} {amount}"


def _without_demand_charges(batch: Batch, power: np.ndarray) -> tuple[Batch, np.ndarray]:
    """The batch without them, and their monthly bills in all, (n,)."""
    rules = dict(batch.plants.rules)
    if (charges := rules.pop("demand_charge", None)) is None:
        return batch, np.zeros(len(power))
    imports = power[:, batch.layout.rows("grid")] * charges.during
    peaks = np.maximum.reduceat(imports, batch.calendar.month_edges[:-1], -1)
    bills = charges.price * np.maximum(peaks - charges.paid_peak[..., None], 0).sum(-1)
    layout = batch.layout._replace(rules=tuple(rule for rule in batch.layout.rules if rule[0] in rules))
    return batch._replace(plants=batch.plants._replace(rules=rules), layout=layout), bills.sum(-1)


def _add_economics(figures: Rows, batch: Batch, power: np.ndarray, found: Indicators) -> None:
    by_unit, hours = {key: x[..., 0] for key, x in found.by_unit.items()}, batch.plants.step_hours
    shed_cost = by_unit["cost"][:, batch.layout.rows("shed")].sum(-1)
    active = np.abs(power) > _UNSERVED * batch.plants.load.max(-1)[:, None, None]
    running = np.where(np.isnan(by_unit["run_hours"]), active.sum(-1) * hours[:, None], by_unit["run_hours"])
    costs, allowed = [], []
    for row, (case, *_) in enumerate(batch.runs):
        use = (
            dict(zip(unit_names(case), np.nan_to_num(x[row]).tolist(), strict=True))
            for x in (running, by_unit["cycles"])
        )
        paid = figures["cost"][row] - shed_cost[row]
        costs.append(lifetime_costs(case, paid, figures["served_energy"][row], *use))
        allowed.append(case.economics.max_unserved + _UNSERVED if case.economics else 0)
    figures["npc"], figures["lcoe"] = np.transpose(costs)
    figures["serves_load"] = figures["shed_energy"] <= np.array(allowed) * batch.plants.load.sum(-1) * hours


def _audited(batch: Batch, power: np.ndarray, on: np.ndarray) -> Rows:
    """The results of runs that went through their whole period, by their headings."""
    batch, bills = _without_demand_charges(batch, power)
    plants, layout, case = batch.plants, batch.layout, batch.runs[0].case
    schedule, hours = (power[..., None], on[..., None].astype(float)), plants.step_hours
    broken: list[list[str]] = [[] for _ in batch.runs]
    for row, rule in _broken_rules(batch, examine(plants, layout, *schedule)):
        broken[row].append(rule)
    found = indicators(plants, layout, *schedule, np.stack([fuel_curves(run.case) for run in batch.runs]))
    by_unit = {key: values[..., 0].copy() for key, values in found.by_unit.items()}
    by_unit["cost"][:, layout.rows("grid")] += bills[:, None]
    missing, columns = hours * unserved(batch, power).sum(-1), power * layout.signs[:, None]
    monthly = np.add.reduceat(columns, batch.calendar.month_edges[:-1], -1)
    figures = {
        "status": np.array([BREAKS_RULES if rules else FEASIBLE for rules in broken], "S"),
        "cause": np.array([as_cause(f"It breaks {'; '.join(rules)}." if rules else "") for rules in broken]),
        "cost": by_unit["cost"].sum(-1),
        "emission": np.nansum(by_unit["emission"], -1),
        "shed_energy": by_unit["energy"][:, layout.rows("shed")].sum(-1) + missing,
        "curtailed_energy": np.nansum(by_unit["curtailed_energy"], -1),
        "renewable_share": found.renewable_share[:, 0],
        "served_energy": found.served_energy[:, 0] - missing,
        "peak_import": found.peak_import[:, 0],
        "monthly_energy": hours[:, None, None] * monthly.swapaxes(1, 2),
        "unit_cost": by_unit["cost"],
        "unit_emission": by_unit["emission"],
        "power": columns,
        "on": on[:, np.array(layout.committed, bool)],
        "soc": state_of_charge(plants.batteries, schedule[0][:, layout.battery_rows])[..., 0],
    }
    for row, name in enumerate(unit_names(case)):
        figures |= {
            f"{name}.{key}": by_unit[key][:, row] for key in ("fuel", "run_hours", "starts", "cycles")
        }
    if case.economics is not None:
        _add_economics(figures, batch, power, found)
    return figures


def result_rows(schema: RunSchema, numbers: np.ndarray, batch: Batch, timeline: Timeline) -> Rows:
    """Each variable's rows for the runs `numbers`. A run that stopped has a cause, and no figures."""
    rows = empty_rows(schema, len(numbers))
    rows["run"][:], rows["status"][:], rows["cause"][:] = numbers, INFEASIBLE, timeline.stopped
    if "overrides" in rows:
        rows["overrides"][:] = timeline.overrides
    finished, size = np.flatnonzero(timeline.stopped == b""), max(_SLICE // timeline.power[0].size, 1)
    for which in (finished[first : first + size] for first in range(0, len(finished), size)):
        some = batch._replace(runs=[batch.runs[row] for row in which], plants=take(batch.plants, which))
        for name, values in _audited(some, timeline.power[which], timeline.on[which]).items():
            if (target := rows.get(variable_name(name))) is not None:
                corner: Any = (which, *map(slice, values.shape[1:]))
                target[corner] = values
    return rows
