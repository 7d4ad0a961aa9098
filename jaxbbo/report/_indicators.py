"""The indicators of a point, as an entry of summary.json and as a table for people to read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbbo.case._schema import Case
from jaxbbo.model._indicators import Indicators
from jaxbbo.model._names import energy_unit, unit_names
from jaxbbo.report._text import figure, shorten, table

_UNITS_SHOWN = 12
_NOISE = 1e-6


def indicator_entry(names: Sequence[str], found: Indicators, index: int = 0) -> dict[str, Any]:
    """The indicators of schedule `index` of `found`, whose rows have `names`."""
    by_unit = {
        name: {key: x[row, index].item() for key, x in found.by_unit.items() if not np.isnan(x[row, index])}
        for row, name in enumerate(names)
    }
    return {
        "renewable_share": found.renewable_share[index].item(),
        "peak_import": found.peak_import[index].item(),
        "by_unit": by_unit,
    }


def indicator_headings(case: Case, found: Indicators) -> dict[str, tuple[str, str]]:
    """The title and the unit of each indicator that says something about this plant."""
    energy = energy_unit(case)
    headings = {
        "energy": ("energy", energy),
        "cost": ("cost", case.currency),
        "emission": ("emission", case.emission_unit),
        "fuel": ("fuel", ""),  # each generator has its own unit
        "run_hours": ("run", "h"),
        "starts": ("starts", ""),
        "cycles": ("cycles", ""),
        "curtailed_energy": ("curtailed", energy),
    }
    idle = ["emission"] * (not case.pollutants)
    idle += ["run_hours", "starts"] * all(unit.commitment is None for unit in case.generator)
    return {
        key: x for key, x in headings.items() if key not in idle and np.isfinite(found.by_unit[key]).any()
    }


def fuel_units(case: Case) -> list[str]:
    """What each row's fuel is measured in; empty where the case does not say."""
    units = [getattr(unit.fuel, "unit", None) or "" for unit in case.generator]
    return units + [""] * (len(unit_names(case)) - len(units))


def for_reading(found: Indicators, key: str) -> np.ndarray:
    """An indicator (U, N), without energies that are only the search's rounding."""
    values, energy = found.by_unit[key], found.by_unit["energy"]
    return np.where(key.endswith("energy") & (abs(values) < _NOISE * abs(energy).max(0)), 0, values)


def _shown(key: str, value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.6g}" if key in ("run_hours", "starts") else figure(round(value, 6), 4)


def describe_indicators(case: Case, found: Indicators) -> list[str]:
    """Lines on the first schedule of `found`. Of many units, those with the most energy are listed."""
    names, fuels, headings = unit_names(case), fuel_units(case), indicator_headings(case, found)
    values = {key: for_reading(found, key)[:, 0] for key in headings}
    order = np.argsort(-np.abs(values["energy"]), kind="stable")
    listed = sorted(order if len(order) <= _UNITS_SHOWN + 1 else order[:_UNITS_SHOWN])
    rows = [["", *(title for title, _ in headings.values())], ["", *(unit for _, unit in headings.values())]]
    for row in listed:
        cells = {key: _shown(key, x[row]) for key, x in values.items()}
        if fuels[row]:
            cells["fuel"] += f" {shorten(fuels[row], 8)}"
        rows.append([shorten(names[row], 24), *cells.values()])
    if len(rest := order[len(listed) :]):
        sums = (np.nansum(x[rest]) if key in ("cost", "emission") else np.nan for key, x in values.items())
        rows.append([f"{len(rest):,} others", *map(_shown, values, sums)])
    facts = [f"Renewable share: {found.renewable_share[0]:.1%}."] * bool(case.pv or case.wind)
    if case.grid is not None:
        facts.append(f"Peak import: {_shown('', found.peak_import[0])} {shorten(case.power_unit, 12)}.")
    return [table(rows), *[" ".join(facts)] * bool(facts)]
