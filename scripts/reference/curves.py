"""What a case's tables mean: series, available power, and the true cost and emission curves."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

Table = dict[str, Any]
Schedule = dict[str, np.ndarray]

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


def read_case(source: str | Path) -> Table:
    """Read a TOML file, or the bundled case of that name."""
    path = Path(source) if Path(source).is_file() else PROBLEMS / f"{source}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def demand(case: Table) -> np.ndarray:
    """The load (T,), scaled."""
    return np.asarray(case["load"]["power"], float) * case["load"].get("scale", 1)


def per_step(case: Table, value: Any) -> np.ndarray:
    """A number or a list, as one value a step (T,)."""
    return np.zeros(len(case["load"]["power"])) + value


def _solar(case: Table, array: Table) -> np.ndarray:
    light = per_step(case, case["weather"]["irradiance"])
    heating = light * (array.get("noct", 45) - 20) / 800
    above_rating = heating + case["weather"]["temperature"] - 25
    derating = 1 + array.get("temperature_coefficient", -0.004) * above_rating
    kept = 1 - array.get("losses", 0)
    return np.clip(array["p_rated"] * derating * kept * light / 1000, 0, array["p_rated"])


def _wind(case: Table, turbine: Table) -> np.ndarray:
    mast = case["weather"].get("wind_height", 10)
    speed = per_step(case, case["weather"]["wind_speed"])
    speed = speed * (turbine.get("hub_height", mast) / mast) ** turbine.get("shear", 1 / 7)
    power = np.interp(
        speed**3, [turbine["cut_in"] ** 3, turbine["rated_speed"] ** 3], [0, turbine["p_rated"]]
    )
    return np.where(speed > turbine["cut_out"], 0, power)


def renewable_ranges(case: Table) -> list[tuple[Table, np.ndarray, np.ndarray]]:
    """Each PV array and turbine, with its least and greatest power (T,)."""
    found = []
    for kind, model in (("pv", _solar), ("wind", _wind)):
        for unit in case.get(kind, []):
            if "power" in unit:
                most = per_step(case, unit["power"])
            elif "profile" in unit:
                most = per_step(case, unit["profile"]) * unit["p_rated"]
            elif "tilt" in unit:
                raise ValueError(
                    f"{unit['name']} is tilted: give it the `power` that `jaxbbo inspect` prints"
                )
            else:
                most = model(case, unit)
            found.append((unit, 0 * most if unit.get("curtailable", True) else most, most))
    return found


def power_scale(case: Table) -> float:
    """The peak load or, at a site without load, the power of the smallest unit."""
    sizes = [unit["p_max"] for kind in ("generator", "flexible_load") for unit in case.get(kind, [])]
    sizes += [unit["discharge_max"] for unit in case.get("battery", [])]
    sizes += [most for _, _, most in renewable_ranges(case)]
    return float(demand(case).max() or min(filter(None, map(np.max, sizes)), default=1))


def soc_band(case: Table, battery: Table) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest state of charge (T,)."""
    return per_step(case, battery.get("soc_min", 0)), per_step(case, battery.get("soc_max", 1))


def final_soc(case: Table, battery: Table) -> float:
    """The least state of charge at the end of the horizon."""
    floor, ceiling = soc_band(case, battery)
    return float(max(floor[-1], battery.get("soc_final", min(battery["soc_initial"], ceiling[-1]))))


def reserve_per_soc(case: Table, battery: Table) -> float:
    """The power that the battery's whole capacity sustains for the reserve's hours."""
    hours = case.get("reserve", {}).get("hours", case.get("step_hours", 1))
    return battery["capacity"] * battery.get("discharge_efficiency", 1) / hours


def reserve_shares(case: Table) -> dict[str, float]:
    """The reserve needed per unit of each PV array's and turbine's output, by name."""
    rule = case["reserve"]
    return {u["name"]: rule.get(f"{kind}_share", 0) for kind in ("pv", "wind") for u in case.get(kind, [])}


def _quadratic(terms: Table, power: np.ndarray) -> np.ndarray:
    return np.polyval([terms.get(key, 0) for key in ("quadratic", "linear", "constant")], power)


def running_cost(unit: Table, power: np.ndarray) -> np.ndarray:
    """Money per hour of a running generator."""
    fuel, upkeep = unit["fuel"], unit.get("om_cost", 0) * power
    if "heating_value" in fuel:
        efficiency = np.polynomial.polynomial.polyval(power / (unit["p_max"] or 1), fuel["efficiency"])
        return upkeep + fuel["price"] * power / (efficiency * fuel["heating_value"])
    angle = fuel.get("valve_frequency", 0) * (power - unit["p_min"])
    ripple = abs(fuel.get("valve_amplitude", 0)) * np.abs(np.sin(angle))
    return upkeep + fuel.get("price", 1) * (_quadratic(fuel, power) + ripple)


def running_emission(case: Table, unit: Table, power: np.ndarray) -> np.ndarray:
    """Weighted emission per hour of a running generator."""
    total = np.zeros(np.shape(power))
    for pollutant, entry in unit.get("emissions", {}).items():
        curve = entry if isinstance(entry, dict) else {"linear": entry}
        growth = curve.get("exp_scale", 0) * np.exp(curve.get("exp_rate", 0) * power)
        total += case["pollutants"][pollutant] * (_quadratic(curve, power) + growth)
    return total


def import_emission(case: Table) -> np.ndarray:
    """Weighted emission per unit of imported energy (T,)."""
    total = per_step(case, 0)
    for pollutant, rate in case.get("grid", {}).get("emissions", {}).items():
        total += case["pollutants"][pollutant] * per_step(case, rate)
    return total


def shed_penalty(case: Table) -> float:
    """Emission counted per unit of energy not served."""
    if "shed_emission" in case["load"]:
        return case["load"]["shed_emission"]
    units = [unit for unit in case.get("generator", []) if unit["p_max"] > 0]
    full = [running_emission(case, unit, np.array(unit["p_max"])) / unit["p_max"] for unit in units]
    return 2 * float(max([import_emission(case).max(), *full]))


def network_loss(case: Table, output: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loss (T,) at the generators' `output` (G, T), and its gradient (G, T)."""
    table, count = case.get("losses", {}), len(output)
    matrix = np.zeros((count, count)) + table.get("quadratic", 0)
    linear = (np.zeros(count) + table.get("linear", 0))[:, None]
    loss = (output * (matrix @ output + linear)).sum(0) + table.get("constant", 0)
    return loss, (matrix + matrix.T) @ output + linear


def generator_output(case: Table, schedule: Schedule) -> np.ndarray:
    """The generators' columns of a schedule, (G, T)."""
    rows = [schedule[unit["name"]] for unit in case.get("generator", [])]
    return np.reshape(rows, (len(rows), len(case["load"]["power"])))
