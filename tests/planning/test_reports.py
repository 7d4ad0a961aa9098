"""The result, its folder and the command."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import jaxbbo
from jaxbbo.cli import _app
from jaxbbo.commands._process import exit_status

AS_PLANNED = "--samples", "10", "--fresh", "16", "--population", "5", "--generations", "4"
QUICK = "--samples", "10", "--fresh", "0", "--population", "2", "--generations", "1", "--no-plots"


@pytest.fixture
def run(site, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(jaxbbo.Case(**site).to_toml())

    def call(*arguments):
        return exit_status(lambda: _app(list(arguments), prog_name="jaxbbo")), *capsys.readouterr()

    return call


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_command_writes_the_same_files_as_python(run, folder, tmp_path):
    status, out, err = run("plan", "site.toml", *AS_PLANNED)
    assert status == 0 and "Mean-forecast plan" in out and "Fitting" in err
    assert files(tmp_path / "results" / "site-plan") == files(folder)
    assert {"plan.png", "front.png", "score.png"} < set(files(folder))
    assert summary_in(folder)["format"] == 1


def test_the_tables_are_those_of_the_result(planned, folder):
    tables = {"front": planned.front, "plan": planned.schedule(), "scenarios": planned.scenarios}
    tables |= {"score": planned.score().reset_index(), "score_by_day": planned.score(by_day=True)}
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{name}.csv"), table, check_dtype=False)
    table, days = planned.schedule(), planned.recourse().groupby("step")
    assert list(table)[:5] == ["step", "DE.on", "GAS.on", "BAT", "BAT.soc"]
    assert table["DE.mean"].tolist() == pytest.approx(days.DE.mean().tolist())
    assert table["PV.high"].tolist() == pytest.approx(days.PV.quantile(0.95).tolist())


def test_a_rule_picks_among_the_plans(run, planned, folder, tmp_path):
    front = planned.front
    cap = front.emission[1] + 1e-9
    assert planned.pick(max_emission=cap) == planned.pick(max_cost=front.cost[1]) == 1
    status, out, _ = run("pick", str(folder), "--max-emission", str(cap))
    assert status == 0 and out.startswith("point 1:") and "BAT.soc" in out

    cap = front.emission.iloc[[0, -1]].mean()
    assert run("plan", "site.toml", *QUICK, "--max-emission", str(cap), "-o", "capped")[0] == 0
    chosen, front = summary_in(tmp_path / "capped")["chosen"], pd.read_csv(tmp_path / "capped" / "front.csv")
    assert chosen["max_emission"] == cap and len(front) > 2
    assert chosen["point"] == front[front.emission <= cap].cost.idxmin()

    status, _, err = run("plan", "site.toml", *QUICK, "--max-cost", "1", "-o", "capped")
    assert status == 3 and "no point costs at most 1" in err
    assert "front.csv" in files(tmp_path / "capped") and "plan.csv" not in files(tmp_path / "capped")


def test_saving_another_point_scores_it(planned, tmp_path):
    summary = summary_in(planned.save(tmp_path, plots=False, point="min_emission"))
    assert summary["chosen"]["point"] == len(planned.front) - 1 != planned.point
    assert summary["score"]["plan"]["emission"] < planned.score().emission["plan"]


def test_no_plan_ends_with_status_3(run, tmp_path):
    stuck = "GAS.commitment.initial_hours=0", "GAS.commitment.min_up_hours=12", "load.scale=0.01"
    status, _, err = run("plan", "site.toml", *QUICK, "-o", "out", *(f"--set={change}" for change in stuck))
    assert (status, summary_in(tmp_path / "out")["status"]) == (3, "infeasible")
    assert "error: Scenario" in err and "Proved impossible" in err


def test_a_bad_option_or_folder_ends_with_status_2_before_any_work(run, tmp_path):
    (tmp_path / "plan.csv").write_text("mine")
    for options, message in ((("--cvar", "90"), "cvar is 90"), (("-o", "."), "would be overwritten")):
        status, _, err = run("plan", "site.toml", *options)
        assert status == 2 and message in err and "Fitting" not in err
    assert set(files(tmp_path)) == {"site.toml", "plan.csv"}


def test_names_stay_text_and_new_numbers_compile_nothing(site, planned, tmp_path, caplog):
    site |= {"name": r"$\oops$", "start": "2024-10-27", "timezone": "Europe/Berlin"}
    site["generator"][0] |= {"name": "_a$^$, b", "p_max": 60}
    cases = {f"=1+{k}": jaxbbo.Case(**site).with_values({"load.scale": 1 + k / 50}) for k in range(10)}
    with jax.log_compiles(), jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        result = jaxbbo.plan(cases, holdout=1, cvar=0.5, population=2, generations=1)
    assert "Compiling" not in caplog.text
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "plan.csv")
    assert "_a$^$, b.on" in table and table.time[2] == "2024-10-27T03:00:00+01:00"
    assert pd.read_csv(tmp_path / "score_by_day.csv").member[0] == "'=1+9"
    assert np.isfinite(result.score().cost_cvar).all()
    assert any("CVaR 0.5" in text.get_text() for text in result.plot("front").findobj(Text))
