import pickle
import tomllib

import pytest

import jaxbbo
from jaxbbo import InputNotice, load_case
from jaxbbo.case._fields import series_in


@pytest.fixture
def column(tmp_path):
    """A file series of one day, with a row for each value."""

    def write(header, values):
        rows = [f"2024-06-21 {24 // len(values) * k:02}:00,{value}" for k, value in enumerate(values)]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text("\n".join([f"time,{header}", *rows]))
        return {"file": str(path)}

    return write


SERIES = [
    ("reserve.power", "spare [MW]", [0.5, 1, 0, 0], (500, 1000, 0, 0)),
    ("DE.commitment.available", "in service", [1, 0, 0, 1], (1, 0, 0, 1)),
    ("DE.commitment.must_run", "test run", [1, 0, 0, 0], (1, 0, 0, 0)),
    ("PV.profile", "pv", [0, 0.25, 0.5, 0], (0, 0.25, 0.5, 0)),
    ("WT.profile", "output [%]", [0, 25, 50, 100], (0, 0.25, 0.5, 1)),
    ("BAT.charge_max", "kW", [1, 2, 3, 4], (1, 2, 3, 4)),
    ("BAT.discharge_max", "kW", [1, 2, 3, 4], (1, 2, 3, 4)),
    ("BAT.soc_min", "floor [%]", [20, 80, 20, 20], (0.2, 0.8, 0.2, 0.2)),
    ("BAT.soc_max", "ceiling", [1, 1, 0.9, 1], (1, 1, 0.9, 1)),
    ("PUMP.p_max", "pump load [kW]", [9, 9, 9, 0], (9, 9, 9, 0)),
    ("PUMP.p_min", "kW", [1, 0, 0, 0], (1, 0, 0, 0)),
    ("PUMP.cost", "$/MWh", [-500, 0, 0, 250], (-0.5, 0, 0, 0.25)),
    ("grid.demand_charge.0.during", "peak", [0, 1, 1, 0], (0, 1, 1, 0)),
    ("inverter.min", "least [MW]", [-1, -0.5, 0, 0], (-1000, -500, 0, 0)),
    ("inverter.max", "most", [1, 2, 3, 4], (1, 2, 3, 4)),
]


@pytest.mark.parametrize(("key", "header", "written", "read"), SERIES, ids=[key for key, *_ in SERIES])
def test_a_series_comes_from_a_file(site, column, key, header, written, read):
    case = site.with_values({"start": "2024-06-21", key: column(header, written)})
    found = {slot.key: slot.table[slot.name] for slot in series_in(jaxbbo.Case, case)}
    assert found[key] == pytest.approx(read)
    assert load_case(tomllib.loads(case.to_toml())) == case


def test_a_change_within_a_step_counts_on_the_safe_side(site, column):
    values = {"DE.commitment.available": [1, 0, 1, 1, 1, 1, 1, 1], "grid.demand_charge.during": [0] * 7 + [1]}
    with pytest.warns(InputNotice, match="changes within a step"):
        case = site.with_values({"start": "2024-06-21"} | {k: column("x", v) for k, v in values.items()})
    assert case.generator[0].commitment.available == (0, 1, 1, 1)
    assert case.grid.demand_charge[0].during == (0, 0, 0, 1)


@pytest.mark.parametrize("key", ["inverter.max.scale", "limit.inverter.max.scale"])
def test_a_scale_replaces_that_of_the_file(site, column, key):
    case = site.with_values(
        {"start": "2024-06-21", "inverter.max": column("kW", [1, 2, 3, 4]) | {"scale": 5}}
    )
    assert pickle.loads(pickle.dumps(case)).with_values({key: 2}).limit[0].max == pytest.approx((2, 4, 6, 8))


def test_a_case_built_in_python_takes_a_file(column):
    case = jaxbbo.Case(load={"power": 1, "shed_cost": 1}, step_hours=6, start="2024-06-21")
    assert case.with_values({"load.power": column("kW", [1, 2, 3, 4])}).load.power == (1, 2, 3, 4)
