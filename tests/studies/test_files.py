"""Days and ensemble members as axes."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference.audit import audit_folder

import jaxbbo
from jaxbbo.commands._study import run_extract
from jaxbbo.dispatch._settings import Settings
from jaxbbo.scenarios._origins import find_origins
from jaxbbo.scenarios._store import Store
from jaxbbo.studies._design import Design

SHARED = Path(__file__).parents[3] / "shared" / "inputs"
PLANT = """
timezone = "Europe/Berlin"
[load]
power = { file = "load.csv" }
[[generator]]
name = "G"
p_min = 0
p_max = 100
fuel = { linear = 0.5 }
"""


@pytest.mark.slow
def test_days_of_23_and_25_hours_are_solved_and_outlive_their_file(study, tmp_path):
    hours = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Berlin", inclusive="left")
    load = pd.Series(10.0 + hours.day, index=[hour.isoformat() for hour in hours], name="load_kw")
    load.rename_axis("time").to_csv(tmp_path / "load.csv")
    (tmp_path / "plant.toml").write_text(PLANT)
    with study(
        tmp_path / "plant.toml", each_day=True, algorithm="nsde", out=tmp_path / "study", plots=True
    ) as runs:
        runs.load()

    assert (runs.step_hours.item(), runs.timezone.item()) == (1, "Europe/Berlin")
    starts = runs.start.sel(day=["2024-03-31", "2024-04-01"]).values.tolist()
    assert starts == ["2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00"]

    # One unit at a fixed price: a day costs half its energy.
    by_day = load.groupby(hours.date)
    np.testing.assert_allclose(runs.min_cost, by_day.sum() / 2)
    steps = runs.power.isel(schedule=0, unit=0).count("step")
    assert steps.values.tolist() == by_day.size().tolist()
    assert (steps.sel(day="2024-03-31"), steps.sel(day="2024-10-27")) == (23, 25)
    table = pd.read_csv(tmp_path / "study" / "scenarios.csv")
    assert table.day.tolist() == [str(day) for day in by_day.size().index]
    assert (tmp_path / "study" / "by_day.png").exists()

    (tmp_path / "load.csv").unlink()
    run_extract(
        tmp_path / "study", table.day.tolist().index("2024-10-27"), out := tmp_path / "day", plots=False
    )
    verdict = audit_folder(tomllib.loads((out / "case.toml").read_text()), out)
    assert (verdict["faults"], verdict["min_cost"]) == ([], pytest.approx(25 * 37 / 2))
    times = pd.read_csv(out / "schedules.csv").time
    assert times[2:4].tolist() == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]


def test_ensemble_members_multiply_with_a_sweep(study, pair, tmp_path):
    stamps = [f"2024-06-21T{hour:02}:00" for hour in range(10, 15)]
    names = ["temperature_2m", "temperature_2m_member01", "temperature_2m_member02"]
    forecast = {
        "latitude": 52.5,
        "longitude": 13.4,
        "utc_offset_seconds": 0,
        "timezone": "GMT",
        "hourly_units": {"time": "iso8601"} | dict.fromkeys(names, "°C"),
        "hourly": {"time": stamps} | {name: [10.0 * k] * 5 for k, name in enumerate(names)},
    }
    (tmp_path / "ensemble.json").write_text(json.dumps(forecast))
    options = {"weather": tmp_path / "ensemble.json", "start": stamps[0], "sweep": {"BAT.capacity": [5, 10]}}
    with pytest.warns(jaxbbo.InputNotice, match="irradiance"):
        runs = study(pair, set={"steps": 4, "timezone": "UTC"}, out=tmp_path / "study", plots=True, **options)
    with runs:
        assert runs.min_cost.dims == ("member", "BAT.capacity")
        assert runs.temperature.isel({"step": 0, "BAT.capacity": 1}).values.tolist() == [0, 10, 20]
    assert pd.read_csv(tmp_path / "study" / "scenarios.csv").member.tolist() == [0, 0, 1, 1, 2, 2]
    (tmp_path / "ensemble.json").unlink()
    run_extract(tmp_path / "study", 4, tmp_path / "4", plots=False)
    case = jaxbbo.load_case(tmp_path / "4" / "case.toml")
    assert (np.mean(case.weather.temperature), case.battery[0].capacity) == (20, 5)


def test_a_sweep_that_bears_on_a_file_needs_it_only_at_the_start(study, pair_file, tmp_path, monkeypatch):
    (tmp_path / "load.csv").write_text("load_kw\n60\n90\n120\n80\n")
    case = jaxbbo.load_case(pair_file, load=tmp_path / "load.csv", set={"load.power.scale": 2})
    write = Store.write
    monkeypatch.setattr(Store, "write", lambda *args: (tmp_path / "load.csv").unlink(True) or write(*args))
    sweep = {"BAT.capacity": "5:14:10", "load.power.scale": [0.5, 1, 0]}
    with study(case, sweep=sweep, out=tmp_path / "study") as runs:
        chosen = runs.sel({"BAT.capacity": 6})
        assert chosen.load_power.sel(step=0).values.tolist() == [30, 60, 0]
        run_extract(tmp_path / "study", int(chosen.scenario[0]), tmp_path / "one", plots=False)
    case = jaxbbo.load_case(tmp_path / "one" / "case.toml")
    assert (case.load.power, case.battery[0].capacity) == ((30, 45, 60, 40), 6)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the published input files are not beside the project")
@pytest.mark.filterwarnings("ignore::jaxbbo.InputNotice")
@pytest.mark.slow
def test_a_typical_year_is_365_days_of_one_program():
    weather = SHARED / "tmy3_greensboro.csv"
    year = Design(
        find_origins("island", each_day=True, weather=weather, set={"load.shed_cost": 5}), Settings()
    )
    assert (year.count, len(year.subgrids)) == (365, 1)
    assert sum(year.cases[171].weather.irradiance) == 5349  # 21 June
