"""Seeded plants for tests and benchmarks, as cases with inline series."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from reference.curves import Table, read_case
from reference.witness import fit_load


class Shape(NamedTuple):
    """What fixes a plant's array shapes, so that plants of one shape share a compilation."""

    steps: int
    # One letter a unit: q quadratic, l linear, g gas with part-load efficiency, v valve points.
    # A capital may start and stop.
    generators: str
    batteries: int = 0
    renewables: str = ""  # p PV, w wind; a capital may not be curtailed
    extras: str = ""  # any of: grid, shed, losses, exp (exponential emissions), cost (a single objective)


SHAPES = (
    Shape(24, "gqq", 1, "PW"),
    Shape(24, "GQL", 2, "pw", "grid"),
    Shape(24, "LL", 1, "pw", "shed"),
    Shape(24, "", 1, "p", "grid"),
    Shape(12, "qqqq"),
    Shape(1, "vvvvvv", extras="cost"),
    Shape(6, "vvq", extras="losses exp"),
    Shape(12, "QQLq", 0, "W"),
    Shape(16, "q", 3, "Pw"),
    Shape(24, "", 2, "pw", "shed cost"),
    Shape(1, "QGLq", 1, "p", "grid shed"),
    Shape(12, "qqq", 1, "w", "losses exp"),
    Shape(8, "Vq", 1, "P", "grid"),
    Shape(48, "Ql", 1, "p", "grid"),
    Shape(12, "GQ", 1, "PW", "cost"),
    Shape(8, "QQq", 1, "p", "grid shed losses"),
    Shape(24, "L", 1, "P"),
    Shape(12, "gl", 3, "pW", "grid shed exp"),
    Shape(10, "QQLLQ", 0, "", "shed"),
    Shape(4, "VGq", 2, "Pw", "grid shed losses exp"),
)
CONVEX_SHAPES = (
    Shape(24, "qqq", 1, "pw"),
    Shape(24, "ql", 2, "p", "grid"),
    Shape(12, "qqqq", extras="exp"),
    Shape(12, "qq", 1, "w", "grid shed"),
)


class Draw:
    """Draws the tables of one plant, sized by a peak load and a typical price of energy."""

    def __init__(self, shape: Shape, rng: np.random.Generator, convex: bool) -> None:
        self.shape, self.rng, self.convex = shape, rng, convex
        self.extras = shape.extras.split()
        self.peak = self.pick(2.0, 60.0, 300.0, 300.0, 2500.0, 4e4) * self.between(0.7, 1.4)
        self.price = self.pick(0.1, 0.1, 0.3, 40.0)
        self.hours = self.pick(1 / 12, 0.25, 0.5, 1.0, 1.0, 1.0, 2.0, 4.0)
        # Every horizon spans one day's pattern, whatever its step.
        self.phase = 2 * np.pi * (np.arange(shape.steps) + self.between(0, 1)) / shape.steps

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def wave(self, noise: float) -> np.ndarray:
        """A daily pattern (T,), roughly within -1 and 1."""
        daily, twice = (np.sin(k * self.phase + self.between(0, 7)) for k in (1, 2))
        return 0.7 * daily + 0.3 * twice + self.rng.normal(0, noise, self.shape.steps)

    def fuel(self, kind: str, low: float, high: float) -> Table:
        price = self.price * self.between(0.5, 1.6)
        if kind == "g":
            curve = self.pick([0.11, 0.42, -0.31, 0.075], [0.6, -0.1, 0.0, 0.0], [0.2, 0.35, -0.2, 0.01])
            return {"price": 10 * price * sum(curve), "heating_value": 10.0, "efficiency": curve}
        fuel = {"constant": price * high * self.between(0, 0.2), "linear": price}
        if kind != "l":
            fuel["quadratic"] = price / high * self.between(0.03, 0.5)
        if kind == "v":
            fuel["valve_amplitude"] = price * high * self.between(0.02, 0.12)
            fuel["valve_frequency"] = math.pi * self.between(1.2, 4) / (high - low)
        return fuel

    def emissions(self, high: float) -> Table:
        rate = self.between(0.2, 1)
        curve = {"constant": rate * high * self.between(0, 0.1), "linear": rate}
        curve["quadratic"] = rate / high * self.between(0, 0.4)
        if "exp" in self.extras:
            curve |= {
                "exp_scale": rate * high * self.between(0.002, 0.02),
                "exp_rate": self.between(1, 3) / high,
            }
        return {
            "co2": curve if "exp" in self.extras or self.chance(0.4) else rate,
            "nox": self.between(0, 0.01),
        }

    def commitment(self) -> Table:
        longest = max(2, min(self.shape.steps // 3, 6))
        rules: Table = {"initially_on": self.chance(0.5)}
        for key in ("min_up_hours", "min_down_hours"):
            rules[key] = self.hours * (int(self.rng.integers(longest + 1)) + self.pick(0, 0, 0.5))
        fee = self.price * self.peak * self.hours
        rules |= {"start_cost": fee * self.between(0, 0.3), "stop_cost": fee * self.pick(0, 0, 0.05)}
        return rules | ({"initial_hours": self.hours * self.pick(1, 1, 2, 3)} if self.chance(0.5) else {})

    def generator(self, number: int, letter: str, high: float, tight: bool) -> Table:
        low = high * (self.between(0.15, 0.5) if letter.isupper() else self.pick(0, 0.1, 0.1, 0.25))
        unit: Table = {
            "name": f"G{number}",
            "p_min": low,
            "p_max": high,
            "fuel": self.fuel(letter.lower(), low, high),
        }
        unit["om_cost"] = self.price * self.between(0, 0.1)
        if "cost" not in self.extras:
            unit["emissions"] = self.emissions(high)
        if tight or self.chance(0.6):
            ramp = high / self.hours * (self.between(0.04, 0.2) if tight else self.between(0.2, 0.7))
            unit |= {"ramp_up": ramp, "ramp_down": ramp * self.pick(1, 1, 0.6, 1.5)}
        if letter.isupper():
            unit["commitment"] = self.commitment()
        if unit.get("commitment", {}).get("initially_on", True) and self.chance(0.4):
            unit["initial_power"] = self.between(low, high)
        return unit

    def battery(self, number: int) -> Table:
        power = self.peak * self.between(0.08, 0.35)
        low, high = self.pick(0.0, 0.1, 0.2), self.pick(0.8, 0.9, 1.0)
        wear = self.price * self.between(0, 0.08)
        return {
            "name": f"B{number}",
            "capacity": power * self.hours * self.pick(0.7, 1.5, 3, 4, 8),
            "charge_max": power * self.pick(1, 1, 0.5),
            "discharge_max": power,
            "soc_initial": self.between(low + 0.05, high),
            "soc_min": low,
            "soc_max": high,
            "charge_efficiency": self.pick(0.8, 0.9, 0.95, 1.0),
            "discharge_efficiency": self.pick(0.85, 0.95, 0.95, 1.0),
            "self_discharge": self.pick(0.0, 0.001, 0.005),
            "charge_cost": wear * (1 if self.convex else self.pick(1, 1, 0, -0.5, -2)),
            "discharge_cost": wear,
        }

    def grid(self) -> Table:
        steps = self.shape.steps
        buy = self.price * (1 + self.wave(0.1) * (0.5 if self.convex else self.pick(0.4, 0.8, 1.6)))
        sell = buy - np.abs(buy) * self.between(0.05, 0.6)
        if not self.convex and self.chance(0.3):
            sell = np.full(
                steps, self.price * self.between(0.7, 1.1)
            )  # a feed-in tariff, at times above `buy`
        alive = np.ones(steps)
        if steps > 1 and self.chance(0.35):
            start = self.rng.integers(steps)
            alive[start : start + 1 + self.rng.integers(max(steps // 5, 1))] = 0
        size = self.peak * (self.between(0.2, 0.7) if self.shape.generators else self.between(0.7, 1.2))
        link = {"import_max": (size * alive).tolist(), "buy_price": buy.tolist(), "sell_price": sell.tolist()}
        link["export_max"] = (size * alive * self.pick(0, 0.4, 1, 1)).tolist()
        if "cost" not in self.extras:
            link["emissions"] = {"co2": np.maximum(0.5 + 0.3 * self.wave(0.1), 0.02).tolist()}
        return link

    def losses(self, count: int) -> Table:
        root = self.rng.normal(size=(count, count))
        matrix = root @ root.T / count + np.eye(count)
        if self.chance(0.3):
            matrix = matrix + 2 * (1 - np.eye(count))  # usually indefinite
        return {
            "quadratic": (matrix * self.between(0.01, 0.04) / self.peak).tolist(),
            "linear": self.rng.uniform(-0.003, 0.01, count).tolist(),
            "constant": self.peak * self.between(0, 0.003),
        }

    def renewables(self) -> Table:
        if not self.shape.renewables:
            return {}
        clouds = self.rng.uniform(0.6, 1, self.shape.steps)
        tables: Table = {
            "weather": {
                "irradiance": (950 * clouds * np.maximum(0.2 - np.cos(self.phase), 0) / 1.2).tolist(),
                "temperature": (18 - 7 * np.cos(self.phase)).tolist(),
                "wind_speed": np.maximum(self.between(5, 10) + 3 * self.wave(0.3), 0).tolist(),
            }
        }
        for letter in self.shape.renewables:
            size = self.between(0.1, 0.5) if letter.isupper() or self.convex else self.between(0.2, 1.3)
            unit = {"p_rated": self.peak * size, "om_cost": self.price * self.pick(0, 0.02)}
            unit["curtailable"] = letter.islower()
            if letter in "pP":
                tables["pv"] = [{"name": "PV", **unit}]
            else:
                speeds = {"cut_in": 3, "rated_speed": 11, "cut_out": 25, "hub_height": self.pick(10, 30)}
                tables["wind"] = [{"name": "WT", **unit, **speeds}]
        return tables

    def case(self, name: str) -> Table:
        shape = self.shape
        load = self.peak * np.clip(0.68 + 0.3 * self.wave(self.pick(0.03, 0.1, 0.3)), 0.1, None)
        case: Table = {"format": 1, "name": name, "step_hours": self.hours, "load": {"power": load.tolist()}}
        if "cost" not in self.extras:
            case["pollutants"] = {"co2": 0.2 * self.price, "nox": 20 * self.price}
            if self.chance(0.4):
                case |= {"emission_unit": "kg", "pollutants": {"co2": 1, "nox": 30}}
        if "shed" in self.extras:
            case["load"]["shed_cost"] = self.price * self.pick(3, 10, 50)
        if shape.generators:
            sizes = self.rng.uniform(0.4, 1, len(shape.generators))
            sizes *= self.peak * self.between(0.6 if "grid" in self.extras else 0.85, 1.4) / sizes.sum()
            tight = self.chance(0.4)
            case["generator"] = [
                self.generator(g + 1, letter, float(sizes[g]), tight)
                for g, letter in enumerate(shape.generators)
            ]
        if shape.batteries:
            case["battery"] = [self.battery(b + 1) for b in range(shape.batteries)]
        if "grid" in self.extras:
            case["grid"] = self.grid()
        if "losses" in self.extras:
            case["losses"] = self.losses(len(shape.generators))
        return case | self.renewables()


class KeyedDraw(Draw):
    """A draw in which the shape also fixes which keys each unit has.

    The extra `ramps` gives every generator ramps, and `initial` gives the first an `initial_power`.
    """

    def emissions(self, high: float) -> Table:
        drawn = super().emissions(high)
        if not isinstance(drawn["co2"], dict):
            drawn["co2"] = {"constant": 0.03 * high, "linear": drawn["co2"], "quadratic": 0.1 / high}
        return drawn

    def commitment(self) -> Table:
        return {"initial_hours": self.hours * self.pick(7, 12)} | super().commitment()

    def generator(self, number: int, letter: str, high: float, tight: bool) -> Table:
        unit = super().generator(number, letter, high, tight)
        ramps = {key: unit.pop(key, 0.8 * high / self.hours) for key in ("ramp_up", "ramp_down")}
        unit.pop("initial_power", None)
        if letter in "lL" and "emissions" in unit:
            unit["emissions"]["co2"] = {key: unit["emissions"]["co2"][key] for key in ("constant", "linear")}
        if number == 1 and "initial" in self.extras:
            unit["initial_power"] = self.between(unit["p_min"], high)
            unit.get("commitment", {})["initially_on"] = True
        return unit | (ramps if "ramps" in self.extras else {})

    def case(self, name: str) -> Table:
        return super().case(name) | {"emission_unit": "kg"}


def random_plant(seed: int) -> Table:
    """A plant of shape `SHAPES[seed % 20]`. Most are feasible, many of them barely."""
    draw = Draw(SHAPES[seed % len(SHAPES)], np.random.default_rng([1, seed]), convex=False)
    case = draw.case(f"random-{seed}")
    # A ramp that cannot bind keeps the plant in its shape, and so in its compilation.
    for unit in case.get("generator", []):
        for key in ("ramp_up", "ramp_down"):
            unit.setdefault(key, unit["p_max"] / case["step_hours"])
    if draw.chance(0.7):  # a surge or a slump that takes the plant to its limits
        load = np.array(case["load"]["power"])
        start = draw.rng.integers(len(load))
        load[start : start + 1 + draw.rng.integers(1 + len(load) // 3)] *= draw.pick(0.2, 2, 3)
        case["load"]["power"] = load.tolist()
    fit_load(case, draw.pick(0.002, 0.01, 0.01, 0.03), draw.rng)
    if draw.chance(0.5):  # push the load, perhaps over the edge
        load, push = np.array(case["load"]["power"]), draw.pick(0.01, 0.1, 0.25, 0.5)
        if draw.chance(0.5):
            load *= 1 + push
        else:
            load *= 1 + push * draw.rng.uniform(-1, 1, len(load))
        case["load"]["power"] = load.tolist()
    return case


def convex_plant(seed: int) -> Table:
    """A feasible plant with convex curves and no commitment or losses. `seed % 4` fixes its shape."""
    draw = Draw(CONVEX_SHAPES[seed % len(CONVEX_SHAPES)], np.random.default_rng([2, seed]), convex=True)
    case = draw.case(f"convex-{seed}")
    fit_load(case, 0.1, draw.rng)
    return case


def resized(unit: Table, factor: float) -> Table:
    """The same unit, `factor` times as large."""
    unit = copy.deepcopy(unit)
    for key in (
        "p_min",
        "p_max",
        "ramp_up",
        "ramp_down",
        "p_rated",
        "capacity",
        "charge_max",
        "discharge_max",
        "initial_power",
    ):
        if key in unit:
            unit[key] *= factor
    for curve in (unit.get("fuel"), *unit.get("emissions", {}).values(), unit.get("commitment")):
        if isinstance(curve, dict):
            for key in curve.keys() & {"constant", "valve_amplitude", "exp_scale", "start_cost", "stop_cost"}:
                curve[key] *= factor
            for key in curve.keys() & {"quadratic", "valve_frequency", "exp_rate"}:
                curve[key] /= factor
    return unit


def island_variants() -> dict[str, Table]:
    """The bundled island with tighter ramps, more units, 48 steps, and at ten times the size."""
    names = ("tight_ramps", "more_units", "half_hourly", "ten_times")
    variants: dict[str, Table] = {name: read_case("island") | {"name": name} for name in names}
    tight, more, fine, large = variants.values()

    for unit, ramp in zip(tight["generator"], (20, 15, 20), strict=True):
        unit["ramp_up"] = unit["ramp_down"] = ramp

    for unit, factor, dearer in zip(list(more["generator"]), (0.6, 0.8, 0.5), (0.9, 1.15, 1.6), strict=True):
        twin: Table = resized(unit, factor) | {"name": f"{unit['name']}2"}
        twin["fuel"]["price" if "price" in twin["fuel"] else "linear"] *= dearer
        twin["emissions"]["nox"] /= dearer
        more["generator"].append(twin)
    more["load"]["power"] = [round(1.6 * value, 1) for value in more["load"]["power"]]

    fine["step_hours"] = 0.5
    for table in (fine["load"], fine["weather"]):
        for key, values in table.items():
            table[key] = np.interp(np.arange(48) / 2 - 0.25, np.arange(24), values).round(3).tolist()

    large["load"]["power"] = [10 * value for value in large["load"]["power"]]
    for kind in ("generator", "battery", "pv", "wind"):
        large[kind] = [resized(unit, 10) for unit in large[kind]]
    return variants
