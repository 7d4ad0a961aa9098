"""Make a drawn plant feasible, often barely: run it by a simple rule, and call its supply the load."""

import math

import numpy as np

from reference import curves
from reference.curves import Schedule, Table


def _commitment(unit: Table, wanted: np.ndarray, hours: float) -> np.ndarray:
    """The states (T,) that follow `wanted` as closely as the minimum times let them."""
    if (rules := unit.get("commitment")) is None:
        return np.full(len(wanted), True)
    state, age, states = rules["initially_on"], rules.get("initial_hours", math.inf), []
    for wish in (wanted | np.greater(rules.get("must_run", 0), 0)) & np.greater(rules.get("available", 1), 0):
        if wish != state and age >= rules["min_up_hours" if state else "min_down_hours"]:
            state, age = wish, 0
        age += hours
        states.append(state)
    return np.array(states)


def _window(unit: Table, before: float | None, hours: float, margin: float) -> tuple[float, float]:
    spare = margin * (unit["p_max"] - unit["p_min"])
    low, high = unit["p_min"] + spare, unit["p_max"] - spare
    if before is None:
        return low, high
    down, up = (hours * (1 - margin) * unit.get(key, math.inf) for key in ("ramp_down", "ramp_up"))
    return np.clip(low, before - down, before + up), np.clip(high, before - down, before + up)


def _end_powers(unit: Table, on: np.ndarray) -> np.ndarray:
    """The most output (T,) that `start_power` and `stop_power` allow."""
    rules = unit.get("commitment", {})
    switch = np.diff(1 * on, prepend=rules.get("initially_on", True), append=1)
    starting = np.where(switch[:-1] > 0, rules.get("start_power", math.inf), math.inf)
    return np.minimum(starting, np.where(switch[1:] < 0, rules.get("stop_power", math.inf), math.inf))


def _flow_range(unit: Table, step: int, soc: float, hours: float, margin: float) -> tuple[float, float]:
    room, stock = (unit["capacity"] / hours * x for x in (unit["soc_max"] - soc, soc - unit["soc_min"]))
    most_in, most_out = (np.take(unit[key], step, mode="clip") for key in ("charge_max", "discharge_max"))
    charge = min(most_in, max(room, 0) / unit["charge_efficiency"])
    if max(soc, unit["soc_initial"]) < unit["soc_min"]:  # it has yet to reach its band
        return -(1 - margin) * charge, -charge / 2
    # A tenth of the stock stays, for self-discharge.
    discharge = min(most_out, 0.9 * max(stock, 0) * unit["discharge_efficiency"])
    return -(1 - margin) * charge, (1 - margin) * discharge


def fit_load(case: Table, margin: float, rng: np.random.Generator) -> Schedule:
    """Change the load, and final states of charge, to what the plant can meet with `margin` to spare.

    `margin` is a share of each limit. Where the drawn load is out of reach, the new one is near the edge.
    Returns the schedule that meets it.
    """
    hours, load = case["step_hours"], curves.demand(case)
    units, batteries = case.get("generator", []), case.get("battery", [])
    link, renewables = case.get("grid", {}), curves.renewable_ranges(case)
    export_max, import_max = (curves.per_step(case, link.get(key, 0)) for key in ("export_max", "import_max"))
    must, may = (curves.per_step(case, sum(entry[side] for entry in renewables)) for side in (1, 2))
    net, on = load - may - 0.5 * import_max, []
    for unit in units:
        on.append(_commitment(unit, net > 0, hours))
        net = net - 0.9 * unit["p_max"] * on[-1]
    before = [
        u.get("initial_power") if u.get("commitment", {}).get("initially_on", True) else None for u in units
    ]
    soc = [unit["soc_initial"] for unit in batteries]
    caps = [_end_powers(unit, states) for unit, states in zip(units, on, strict=True)]
    powers, shed = [], np.zeros_like(load)
    for step, wanted in enumerate(load):
        soc = [level * (1 - u["self_discharge"]) ** hours for u, level in zip(batteries, soc, strict=True)]
        ranges = [
            _window(u, before[g], hours, margin) if on[g][step] else (0, 0) for g, u in enumerate(units)
        ]
        ranges = [(a, min(b, max(a, cap[step]))) for (a, b), cap in zip(ranges, caps, strict=True)]
        ranges += [
            _flow_range(u, step, level, hours, margin) for u, level in zip(batteries, soc, strict=True)
        ]
        ranges += [(must[step], max(must[step], (1 - margin) * may[step]))]
        ranges += [(-(1 - margin) * export_max[step], (1 - margin) * import_max[step])]
        low, high = np.array(ranges, float).T
        power = rng.uniform(low, np.maximum(low, high), len(low))
        gap = wanted - power.sum()
        room = (high if gap > 0 else low) - power
        power += room * min(gap / room.sum(), 1) if room.sum() else 0
        supply = power.sum() - curves.network_loss(case, power[: len(units), None])[0][0]
        load[step] = max(supply, wanted if "shed_cost" in case["load"] else 0)
        shed[step] = load[step] - supply
        powers.append(power)
        before = [power[g] if on[g][step] else None for g in range(len(units))]
        for b, unit in enumerate(batteries):
            flow = power[len(units) + b]
            factor = 1 / unit["discharge_efficiency"] if flow > 0 else unit["charge_efficiency"]
            soc[b] -= flow * factor * hours / unit["capacity"]
    case["load"]["power"] = load.tolist()
    for unit, level in zip(batteries, soc, strict=True):
        if level < unit["soc_initial"] or rng.random() < 0.3:
            unit["soc_final"] = max(unit["soc_min"], float(level) - margin / 2)

    *own, renewable, grid = np.transpose(powers)
    schedule = {unit["name"]: power for unit, power in zip(units + batteries, own, strict=True)}
    schedule |= {f"{unit['name']}.on": 1.0 * states for unit, states in zip(units, on, strict=True)}
    used = np.divide(renewable - must, may - must, out=np.zeros_like(load), where=may > must)
    schedule |= {unit["name"]: least + used * (most - least) for unit, least, most in renewables}
    return schedule | {"grid": grid, "shed": shed}
