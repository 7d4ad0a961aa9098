"""Seeded plants that try a solver's scaling and its ties: little or no load, units from a thousandth to a
thousand times their usual size, free energy and identical units."""

import copy

import numpy as np

from reference.curves import Table
from reference.plants import KeyedDraw, Shape, resized
from reference.witness import fit_load

# With the extra `twins`, the generators are copies of the first, and so are the batteries.
SCALED_SHAPES = (
    Shape(24, "", 1, "p", "grid cost"),
    Shape(24, "", 2, "pw", "grid"),
    Shape(12, "qq", 1, "p", "ramps"),
    Shape(12, "LLL", 0, "", "twins cost"),
    Shape(16, "QL", 1, "pw", "shed"),
    Shape(12, "qq", 2, "w", "grid twins ramps"),
    Shape(1, "qlgq", 0, "p", "grid"),
    Shape(12, "LL", 1, "p", "grid shed twins"),
    Shape(8, "Gq", 1, "P", "grid ramps initial"),
    Shape(6, "vq", 1, "", "grid exp"),
)
_KINDS = ("generator", "battery", "pv", "wind")


def _resize(case: Table, draw: KeyedDraw) -> None:
    """Resize about half of the units. The grid often follows the largest, which can then trade."""
    factors = [1.0]
    for kind in _KINDS:
        for number, unit in enumerate(case.get(kind, [])):
            factor = 10 ** draw.between(-3, 3) if draw.chance(0.5) else 1.0
            if not unit.get("curtailable", True):
                factor = min(factor, 1 / factor)
            if factor > 1 and kind == "generator" and "commitment" not in unit:
                unit["p_min"] = 0.0
            if factor > 1 and kind == "battery" and "grid" not in case:
                unit["self_discharge"] = 0.0
            case[kind][number] = resized(unit, factor)
            factors.append(factor)
    for key in ("import_max", "export_max") if "grid" in case else ():
        factor = draw.pick(1, max(factors), max(factors), 10 ** draw.between(0, 3))
        case["grid"][key] = [factor * value for value in case["grid"][key]]


def _make_free(case: Table, draw: KeyedDraw) -> None:
    """Take away the prices and losses that would break ties."""
    for unit in (unit for kind in _KINDS for unit in case.get(kind, [])):
        unit |= dict.fromkeys(
            unit.keys() & {"om_cost", "charge_cost", "discharge_cost", "self_discharge"}, 0.0
        )
        if "commitment" in unit:
            unit["commitment"] |= {"start_cost": 0.0, "stop_cost": 0.0}
        if "capacity" in unit and draw.chance(0.5):
            unit |= {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    if "grid" in case:
        buy = draw.pick(0.0, draw.price, draw.price)
        case["grid"]["buy_price"] = [buy] * draw.shape.steps
        case["grid"]["sell_price"] = [draw.pick(0.0, 0.0, buy)] * draw.shape.steps


def scaled_plant(seed: int) -> Table:
    """A plant of shape `SCALED_SHAPES[seed % 10]`. Nearly all are feasible."""
    draw = KeyedDraw(SCALED_SHAPES[seed % len(SCALED_SHAPES)], np.random.default_rng([3, seed]), convex=False)
    case = draw.case(f"scaled-{seed}")
    load = np.array(case["load"]["power"]) * draw.pick(0, 1, 1, 1, 1, 10 ** draw.between(-3, 0))
    if draw.chance(0.25):  # a site that closes for part of the day
        load *= draw.wave(0.1) > -0.2
    case["load"]["power"] = load.tolist()
    _resize(case, draw)
    for unit in case.get("generator", []):
        if "commitment" not in unit and unit["p_min"] > load.min():
            unit["p_min"] = 0.0
    if draw.chance(0.4):
        _make_free(case, draw)
    for kind in ("generator", "battery") if "twins" in draw.extras else ():
        for twin in case.get(kind, [])[1:]:
            twin |= copy.deepcopy(case[kind][0]) | {"name": twin["name"]}

    fit_load(case, draw.pick(0.01, 0.03, 0.1), draw.rng)
    fitted = np.array(case["load"]["power"])
    # Where the drawn load could be met, the fitted one differs from it only by rounding.
    case["load"]["power"] = np.where(np.abs(fitted - load) < 1e-9 * draw.peak, load, fitted).tolist()
    for unit in case.get("battery", []):
        unit.setdefault("soc_final", unit["soc_initial"])
    if "twins" in draw.extras:
        for unit in case.get("battery", []):
            unit["soc_final"] = min(twin["soc_final"] for twin in case["battery"])
    return case
