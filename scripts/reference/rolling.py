"""A rolling horizon by HiGHS, for a long case with every series inline.

It carries stored energy, and each generator's state, its hours in it and its output. It knows neither days
nor months, so it refuses plants with daily sums or demand charges.
"""

import copy
import math
from typing import Any

import numpy as np

from reference.audit import state_of_charge
from reference.curves import Schedule, Table
from reference.highs import least_cost


def cut(value: Any, steps: int, first: int, end: int) -> Any:
    """A case of `steps` steps, with each series cut to those from `first` up to `end`."""
    if isinstance(value, dict):
        return {
            key: item if key in ("fuel", "curve", "losses") else cut(item, steps, first, end)
            for key, item in value.items()
        }
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [cut(item, steps, first, end) for item in value]
    return value[first:end] if isinstance(value, list) and len(value) == steps else value


def _carry(case: Table, kept: Schedule) -> None:
    """Make the state that `kept` leaves the initial one of `case`."""
    for battery in case.get("battery", []):
        battery.setdefault("soc_final", battery["soc_initial"])
        band = np.min(battery.get("soc_min", 0)), np.max(battery.get("soc_max", 1))
        soc = state_of_charge(battery, kept[battery["name"]], case.get("step_hours", 1))
        battery["soc_initial"] = float(np.clip(soc[-1], *band))
    for unit in case.get("generator", []):
        unit["initial_power"] = float(kept[unit["name"]][-1])
        if (rules := unit.get("commitment")) is None:
            continue
        states = np.r_[rules.get("initially_on", True), kept[f"{unit['name']}.on"] > 0.5]
        switches, step = np.flatnonzero(states[1:] != states[:-1]), case.get("step_hours", 1)
        earlier = -step * switches[-1] if len(switches) else rules.get("initial_hours", math.inf)
        rules["initially_on"], rules["initial_hours"] = (
            bool(states[-1]),
            min(earlier + step * (len(states) - 1), 1e6),
        )
        if not states[-1]:
            del unit["initial_power"]


def rolling_horizon(case: Table, every: int, lookahead: int, gap: float = 1e-3) -> Schedule:
    """The kept steps of windows that see `every` + `lookahead` steps, each solved to the relative `gap`."""
    sums = [unit.get("energy") for unit in case.get("flexible_load", [])] + [
        x.get("total") for x in case.get("limit", [])
    ]
    if any(sums) or case.get("grid", {}).get("demand_charge"):
        raise ValueError("this rolling horizon has no daily sums and no demand charges")
    case, steps, parts = copy.deepcopy(case), len(case["load"]["power"]), []
    for first in range(0, steps, every):
        schedule = least_cost(
            cut(case, steps, first, first + every + lookahead), time_limit=60, gap=gap
        ).schedule
        if schedule is None:
            raise ValueError(f"HiGHS found no schedule for the window from step {first}")
        parts.append({name: values[:every] for name, values in schedule.items()})
        _carry(case, parts[-1])
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
