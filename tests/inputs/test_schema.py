import pickle
import re
import subprocess
import sys
import tomllib
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbbo import PV, Battery, Case, Generator, Grid, InputError, Load, Weather, load_case
from jaxbbo.inputs._load import bundled_cases, parse_assignment


@pytest.fixture(scope="module")
def campus():
    return load_case("campus")


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_survives_toml_and_pickle(name, write):
    case = load_case(name)
    assert load_case(write(case.to_toml(), "other.toml")) == case
    assert pickle.loads(pickle.dumps(case)) == case


def test_an_inline_case_loads_no_heavy_library():
    code = "import sys, jaxbbo; jaxbbo.load_case('island').to_toml(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"jax", "pandas", "pvlib", "openpyxl"} & set(loaded.split())


BAD = [
    ({"DE.p_max": "125"}, "DE.p_max: must be a number"),
    ({"DE.p_max": True}, "DE.p_max: must be a number, not true"),
    ({"DE.p_max": float("inf")}, "DE.p_max: must be a finite"),
    ({"DE.p_max": 10**400}, "DE.p_max: is past the limit"),
    ({"DE.p_max": None}, "DE.p_max: is required"),
    ({"DE.p_min": 126}, "DE.p_min: 126 is above p_max"),
    ({"DE.pmax": 1}, "DE.pmax: unknown key; did you mean 'p_max'"),
    ({"DE.fuel.lineal": 1}, "DE.fuel.lineal: unknown key; did you mean 'linear'"),
    ({"DE.fuel.efficiency": 1}, "DE.fuel: efficiency and constant belong to different kinds"),
    ({"DE.fuel": 3}, "DE.fuel: must be a table"),
    ({"DE.commitment.initially_on": "yes"}, "DE.commitment.initially_on: must be true or false"),
    ({"DE.emissions.co": 1}, "DE.emissions.co: has no weight"),
    ({"DE.emissions.co2.exp_rate": 5}, "DE.emissions.co2.exp_rate: exp(5 · P) overflows"),
    ({"grid.emissions.dust": 1}, "grid.emissions.dust: has no weight"),
    ({"MT.fuel.efficiency": [0.24, -1, 1]}, "MT.fuel.efficiency: is -0.01 at an output of 65"),
    ({"MT.fuel.efficiency": [0, 0.3], "MT.p_min": 0}, "MT.fuel.efficiency: is 0 at an output of 0"),
    ({"MT.fuel.efficiency": 35}, "not a percentage"),
    ({"load.power": [1, float("nan")] * 12}, "load.power: step 1 must be a finite"),
    ({"load.power": [-1] * 24}, "load.power: step 0 must be at least 0"),
    ({"load.power": []}, "load.power: has 0 values"),
    ({"load.power": [1] * 2017}, "the limit is 1 to 2,016 steps"),
    ({"grid.buy_price": [1] * 23}, "grid.buy_price: has 23 values, but load.power has 24"),
    ({"FC.name": "MT"}, "generator[1].name: 'MT' is repeated"),
    *(
        ({"FC.name": name}, "reserved")
        for name in ("point", "time", "grid", "shed", "load", "MT.on", "BAT.soc")
    ),
    ({"FC.name": "a\x1b[31m"}, "generator[1].name: must hold no control character"),
    ({"BAT.soc_min": 0.95}, "BAT.soc_min: 0.95 is above soc_max"),
    ({"BAT.soc_initial": 1.1}, "BAT.soc_initial: must be at least 0 and at most 1"),
    ({"BAT.soc_final": 0.95}, "BAT.soc_final: 0.95 is above soc_max"),
    ({"BAT.charge_efficiency": 0}, "BAT.charge_efficiency: must be above 0 and at most 1"),
    ({"BAT.capacity": -1}, "BAT.capacity: must be"),
    ({"WT.cut_in": 11}, "WT.cut_in: 11 must be below rated_speed"),
    ({"weather.irradiance": None}, "weather.irradiance: is required by PV"),
    ({"losses.quadratic": [[1, 0], [0, 1]]}, "losses.quadratic: must have 3 rows of 3"),
    ({"losses.linear": [1]}, "losses.linear: has 1 values"),
    ({"uncertainty.load.sigma": -1}, "uncertainty.load.sigma: must be at least 0"),
    ({"step_hours": 0}, "step_hours: must be at least"),
    ({"format": 2}, "upgrade jaxbbo"),
    ({"timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
    ({"start": "21/06/2024"}, "start: must be a real date, year first"),
    ({"start": "2024-03-31T02:30", "timezone": "Europe/Berlin"}, "skip 2024-03-31 02:30"),
    ({"BATT.capacity": 1}, "did you mean 'BAT'"),
    ({"battery.capacity": 1}, "as in BAT.capacity"),
    ({"load.power.column": "x"}, "load.power is not read from a file"),
    ({"PV.power": 3, "PV.p_rated": 5}, "PV.p_rated: has no effect"),
]


@pytest.mark.parametrize(("values", "message"), BAD, ids=[message for _, message in BAD])
def test_a_bad_value_is_named(campus, values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        campus.with_values(values)


def test_more_units_than_the_limit_are_refused():
    with pytest.raises(InputError, match="201 units; the limit is 200"):
        Case(load={"power": 1}, pv=[{"name": f"P{n}", "power": 1} for n in range(201)])


@pytest.mark.parametrize(
    "values",
    [
        {"generator": [], "battery": []},
        {"load.power": 0},
        {"load.scale": 1000},
        {"DE.p_min": 125},
        {"PV.p_rated": 0, "BAT.charge_max": 0, "DE.ramp_up": 0},
        {"grid.buy_price": -1, "grid.sell_price": 5, "BAT.charge_cost": -0.1},
        {"grid": None, "DE.commitment": None},
        {"DE.initial_power": 0},
        {"PV.name": "pv", "WT.name": '=1+1 "é" \\ $x$'},
        {"pollutants.pm2.5": 2, "DE.emissions.pm2.5": 0.1, "DE.emissions.pm2.5.constant": 1},
        {"start": "2024-10-27T02:00+01:00", "timezone": "Europe/Berlin"},
    ],
    ids=str,
)
def test_an_unusual_plant_is_accepted_and_written_exactly(campus, values, write):
    case = campus.with_values(values)
    again = load_case(write(case.to_toml(), "case.toml"))
    assert case != campus
    assert again == case
    assert again.steps == 24
    assert [str(time) for time in again.times or ()] == [str(time) for time in case.times or ()]


def test_a_case_is_built_from_objects_and_arrays():
    case = Case(
        load=Load(power=pd.Series([3, 4]), scale=np.float32(2)),
        weather=Weather(irradiance=np.array([0, 500], np.float32), temperature=np.int64(20)),
        generator=[Generator(name="G", p_min=0, p_max=9, fuel={"linear": 1})],
        pv=[PV(name="PV", p_rated=2)],
        battery=[{"name": "B", "capacity": 1, "charge_max": 1, "discharge_max": 1, "soc_initial": 0}],
        grid=Grid(import_max=1, buy_price=(0.1, 0.2)),
    )
    assert (case.steps, case.load.power, case.weather.irradiance) == (2, (3.0, 4.0), (0.0, 500.0))
    assert (case.emission_unit, case.uncertainty.load.sigma, case.times) == ("$", 0.05, None)
    assert tomllib.loads(case.to_toml())["load"] == {"power": [6.0, 8.0]}
    with pytest.raises(InputError, match="B.capacity: must be above 0"):
        Battery(name="B", capacity=0, charge_max=1, discharge_max=1, soc_initial=0)
    with pytest.raises(InputError, match="load.power: step 0 must be a number"):
        Load(power=np.ones((2, 2)))


def test_changing_values_leaves_the_original_alone(campus):
    changed = campus.with_values(
        {"BAT.capacity": 80, "grid.buy_price.scale": 2, "uncertainty.load.sigma": 0.3}
    )
    assert (changed.battery[0].capacity, campus.battery[0].capacity) == (80, 160)
    assert changed.grid.buy_price[0] == 2 * campus.grid.buy_price[0]
    assert (changed.uncertainty.load.sigma, changed.uncertainty.load.correlation_hours) == (0.3, 4)


def test_a_sweep_through_zero_capacity_idles_the_battery(campus):
    battery = campus.with_values({"BAT.capacity": 0, "BAT.charge_max": 10, "BAT.soc_final": 0.8}).battery[0]
    assert (battery.charge_max, battery.discharge_max, battery.self_discharge, battery.soc_final) == (
        0,
        0,
        0,
        None,
    )


def test_steps_are_of_equal_true_length_through_a_clock_change(plant):
    times = plant(start=date(2024, 10, 27), timezone="Europe/Berlin").times
    assert [time.hour for time in times[:5]] == [0, 1, 2, 2, 3]
    assert set(np.diff([time.timestamp() for time in times])) == {3600}
    assert len(times) == 25
    assert plant(start="2024-06-21", step_hours=0.0833).times[-1] == datetime(2024, 6, 22) - timedelta(
        minutes=5
    )


def test_a_curve_is_written_with_its_output_and_follows_new_weather(plant, write):
    turbine = {"name": "W", "curve": {"speed": [2, 4, 10], "power": [-1, 2, 8]}, "cut_out": 20}
    case = plant(weather={"wind_speed": [1, 3, 7, 15, 21]}, wind=[turbine])
    assert tomllib.loads(case.to_toml())["wind"][0]["power"] == [0, 1, 5, 8, 0]
    path = write(case.to_toml(), "case.toml")
    assert load_case(path) == case
    assert "power = [5.0, 5.0, 5.0" in load_case(path, set={"weather.wind_speed": 7}).to_toml()
    with pytest.raises(InputError, match="W.power: is not what its curve gives"):
        load_case(write(case.to_toml().replace("[1.0, 3.0", "[1.0, 4.0"), "edited.toml"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=1e3", 1000),
        ("a.b = .5", 0.5),
        ("a.b=[1, 2]", [1, 2]),
        ("a.b=True", True),
        ("a.b=none", None),
        ("a.b=Load [kW]", "Load [kW]"),
        ("a.name=2024", "2024"),
        ("start=2024-06-21", date(2024, 6, 21)),
        ("timezone=+01:00", "+01:00"),
        ("a.b={file='x=y.csv'}", {"file": "x=y.csv"}),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text) == (text.partition("=")[0].strip(), value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_case_file_saved_on_windows(campus, write, encoding, end):
    case = campus.with_values({"name": "Zürich", "currency": "€"})
    assert load_case(write(case.to_toml().replace("\n", end).encode(encoding), "case.toml")) == case


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("format = 1\nstep_hours = 0,5\n", "case.toml, line 2: .*decimals with a point"),
        ("name = “x”\n", "straight quotes"),
        ('[load]\npower = { file = "C:\\data\\x.csv" }', "line 2: .*write a path with /"),
        ("format = 2\n[load]\npower = { file = 'absent.csv' }", "upgrade jaxbbo"),
        ("[load]\npower = 1\n[generator]\nname = 'G'", "generator: .*double brackets"),
        ("[load]\npower = 1", "nothing supplies the load"),
        ("[load]\npower = { file = 'absent.csv' }", "absent.csv: no such file"),
        (
            "[load]\npower = { file = 'x.csv', colum = 1 }",
            "load.power.colum: unknown key; did you mean 'column'",
        ),
        ("", "is empty"),
    ],
)
def test_a_bad_case_file_is_explained(write, content, message):
    with pytest.raises(InputError, match=message):
        load_case(write(content, "case.toml"))


def test_an_unknown_name_suggests_a_bundled_case():
    with pytest.raises(InputError, match="did you mean 'island'"):
        load_case("iland")


def _paths(value, path=()):
    yield path
    if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _paths(value[key], (*path, key))


ANYTHING = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=4) | st.dates() | st.just("a.csv"),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["file", "name", "linear"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(data=st.data(), value=ANYTHING)
def test_any_value_anywhere_gives_a_case_that_reloads_or_an_input_error(campus, data, value):
    tables = tomllib.loads(campus.to_toml()) | {"start": "2024-06-21", "steps": 24, "timezone": "UTC"}
    tables["grid"]["demand_charge"] = [{"price": 1, "during": 1}]
    tables["limit"] = [{"name": "L", "terms": {"PV": 1}, "min": 0, "max": 9, "total": False}]
    tables["flexible_load"] = [{"name": "F", "p_max": 1, "energy": 2, "capital": {"price": 1}}]
    tables["reserve"] = {"power": 1, "hours": 1}
    *parents, last = data.draw(st.sampled_from(list(_paths(tables))[1:]))
    table = tables
    for key in parents:
        table = table[key]
    table[last] = value
    try:
        case = load_case(tables)
    except InputError:
        return
    assert load_case(tomllib.loads(case.to_toml())) == case
