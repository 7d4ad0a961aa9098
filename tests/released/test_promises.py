"""What release 7baec1b offered and stored must keep working. The folders here are its own output."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from reference.audit import audit_folder
from reference.two_stage import audit_plan
from released.surface import surface
from typer.testing import CliRunner

import jaxbbo
from jaxbbo.cli import _app

HERE = Path(__file__).parent
STUDY = {"samples": 2, "sweep": {"BAT.capacity": [80, 120]}, "population": 8, "generations": 20}


def command(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "jaxbbo", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def broken(released, current, path=""):
    """What a program written against `released` would miss in `current`."""
    for name, old in released.items():
        new, place = current.get(name), f"{path}/{name}"
        if name not in current or (not isinstance(old, dict) and old not in (new, None)):
            yield place
        elif isinstance(old, dict):
            yield from broken(old, new, place)
    if path.endswith("arguments"):
        yield from (
            f"{path}/{k} is required" for k in current.keys() - released if "default" not in current[k]
        )


def test_every_public_name_argument_and_option_is_kept():
    released = json.loads((HERE / "surface.json").read_text())
    assert list(broken(released, surface())) == []
    released["commands"]["solve"]["arguments"]["--gone"] = {}
    assert list(broken(released, surface())) == ["/commands/solve/arguments/--gone"]


def test_units_named_like_later_tables_keep_their_dotted_keys():
    changes = {"reserve.p_max": 60, "limit.fuel.linear": 0.4, "economics.om_cost": 0.01}
    case = jaxbbo.load_case(HERE / "site.toml", set=changes)
    assert (case.generator[0].p_max, case.generator[1].fuel.linear, case.pv[0].om_cost) == (60, 0.4, 0.01)


@pytest.mark.parametrize("name", ["solve", "plan"])
def test_a_folder_opens_as_a_case_and_a_front(name):
    assert jaxbbo.load_case(HERE / name) == jaxbbo.load_case(HERE / "site.toml")
    last = pd.read_csv(HERE / name / "front.csv").point.iloc[-1]
    assert command("pick", HERE / name, "--max-cost", 1e9).startswith(f"point {last}:")


@pytest.mark.slow
def test_a_solve_folder_can_be_solved_again_in_place(tmp_path):
    folder = shutil.copytree(HERE / "solve", tmp_path / "solve")
    before = pd.read_csv(folder / "front.csv")
    jaxbbo.solve(folder, population=8, generations=20, bound=False).save(folder, plots=False)
    verdict = audit_folder(tomllib.loads((HERE / "site.toml").read_text()), folder)
    assert verdict["faults"] == []
    assert verdict["min_cost"] == pytest.approx(before.cost[0], rel=1e-3)


def test_a_plan_folder_passes_the_audit():
    assert audit_plan(HERE / "plan") == []


@pytest.mark.parametrize("name", ["study", "unfinished"])
def test_a_study_resumes_keeps_what_it_had_and_extracts(name, tmp_path):
    folder = shutil.copytree(HERE / name, tmp_path / name)
    with xarray.open_dataset(HERE / "study" / "results.nc", engine="h5netcdf") as stored:
        released = stored.load()
    with jaxbbo.study(HERE / "site.toml", out=folder, plots=False, chunk_size=1, **STUDY) as runs:
        assert set(released) <= set(runs)
        np.testing.assert_array_equal(runs.cost[0], released.cost[0])
        np.testing.assert_allclose(runs.min_cost, released.min_cost, rtol=1e-3)
    assert pd.read_csv(folder / "scenarios.csv").status.tolist() == ["feasible"] * 4
    # In this process, so that it shares the study's compilation.
    done = CliRunner().invoke(
        _app, ["extract", str(folder), "1", "--out", str(tmp_path / "one"), "--no-plots"]
    )
    assert done.exit_code == 0, done.output
    verdict = audit_folder(tomllib.loads((tmp_path / "one" / "case.toml").read_text()), tmp_path / "one")
    assert verdict["faults"] == []
    assert verdict["min_cost"] == pytest.approx(float(released.min_cost[0, 1]), rel=1e-9)
