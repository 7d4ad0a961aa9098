"""The scenarios that every contender solves, and the island at larger sizes."""

import copy

import numpy as np
from reference.curves import Table, read_case

import jaxbbo
from jaxbbo.scenarios._forecast import sample_series


def sampled_islands(count: int) -> list[Table]:
    """The first scenarios of `jaxbbo.study("island", samples=...)`."""
    series = sample_series(jaxbbo.load_case("island"), 0, range(count))
    cases = [read_case("island") for _ in range(count)]
    for sample, case in enumerate(cases):
        case["load"]["power"] = series["load"][sample].tolist()
        case["weather"] = {name: series[name][sample].tolist() for name in case["weather"]}
    return cases


def raced(name: str, count: int) -> list[Table]:
    """The scenarios of a race. A reference front with commitment takes minutes, so there the day repeats."""
    return sampled_islands(count) if name == "island" else [read_case(name) for _ in range(count)]


def finer_island(factor: int) -> Table:
    """The same day in `factor` times the steps."""
    case = read_case("island")
    case["step_hours"] /= factor
    for table in (case["load"], case["weather"]):
        for key, values in table.items():
            middles = (np.arange(len(values) * factor) + 0.5) / factor - 0.5
            table[key] = np.interp(middles, np.arange(len(values)), values).tolist()
    return case


def wider_island(factor: int) -> Table:
    """`factor` times the units and the load. Each copy of a generator pays a little more for its fuel."""
    case = read_case("island")
    case["load"]["power"] = [factor * value for value in case["load"]["power"]]
    for kind in ("generator", "battery", "pv", "wind"):
        originals, case[kind] = case[kind], []
        for number in range(factor):
            for unit in copy.deepcopy(originals):
                if fuel := unit.get("fuel"):
                    fuel["price" if "price" in fuel else "linear"] *= 1 + 0.01 * number
                case[kind].append(unit | {"name": f"{unit['name']}{number}"})
    return case
