"""Plans against HiGHS and against problems solved by hand."""

import numpy as np
import pandas as pd
import pytest
from reference.audit import audit
from reference.highs import least_cost
from reference.two_stage import audit_plan, read_days, two_stage, value_at_level

import jaxbbo
from jaxbbo._devices import imitating_gpu
from jaxbbo.planning._risk import tail_mean

QUICK = {"population": 2, "generations": 3}


def test_every_point_is_what_highs_finds_at_its_price(planned, folder):
    days, front = read_days(folder), planned.front
    assert audit_plan(folder) == []
    assert len(days) == 10 and len(front) >= 3
    assert (front.cost.diff()[1:] > 0).all() and (front.emission.diff()[1:] < 0).all()
    for point in (0, planned.point, len(front) - 1):
        price = front.emission_price[point]
        answer = two_stage(days, price)
        ours = front.cost[point] + price * front.emission[point]
        assert answer.status == "optimal"
        assert ours == pytest.approx(answer.cost + price * answer.emission, rel=1e-3)


@pytest.mark.parametrize("level", [0.75, 0.95])
def test_least_cvar_is_what_highs_finds(site, planned, tmp_path, level):
    result = jaxbbo.plan(jaxbbo.Case(**site), samples=10, cvar=level, fresh=0, **QUICK)
    result.save(tmp_path, plots=False)
    assert audit_plan(tmp_path, level) == []
    assert result.front.cost[0] == pytest.approx(two_stage(read_days(tmp_path), cvar=level).cost, rel=1e-3)
    assert result.front.cost[0] > result.front.expected_cost[0] > planned.front.cost[0]


@pytest.mark.slow
def test_a_gpus_programs_find_as_cheap_a_plan(site, planned):
    with imitating_gpu():
        result = jaxbbo.plan(jaxbbo.Case(**site), samples=10, fresh=0, **QUICK)
    assert result.front.cost[0] == pytest.approx(planned.front.cost[0], rel=1e-4)


def test_the_score_lies_between_foresight_and_the_mean_forecast(planned, folder):
    price = planned.front.emission_price[planned.point]
    days = planned.score(by_day=True)
    value = (days.cost + price * days.emission).to_numpy().reshape(3, -1)
    failed = days.failed.to_numpy().reshape(3, -1) > 0
    assert not failed[2].any()
    assert ((value[2] <= value[:2] + 1e-6) | failed[:2]).all()
    assert value[0].mean() < value[1].mean()
    fresh = read_days(folder, "score_scenarios.csv")
    assert not {day["load"]["power"][0] for day in fresh} & set(planned.scenarios["load.power"])
    exact = [two_stage([day], price) for day in fresh[:4]]
    assert value[2, :4] == pytest.approx([a.cost + price * a.emission for a in exact], rel=0.01)


def test_with_only_the_commitment_fixed_the_battery_follows_each_day(site, planned, tmp_path):
    result = jaxbbo.plan(
        jaxbbo.Case(**site), samples=10, fresh=4, fix="commitment", point="min_cost", **QUICK
    )
    assert audit_plan(result.save(tmp_path)) == []
    assert result.front.cost[0] == pytest.approx(
        two_stage(read_days(tmp_path), fix="commitment").cost, rel=1e-3
    )
    assert result.recourse().groupby("step").BAT.std().max() > 1
    assert "BAT.mean" in result.schedule() and "BAT.soc" not in result.schedule()
    assert (
        result.front.cost[0]
        <= planned.summary["min_cost"]["cost_if_following"] * 1.001
        < planned.front.cost[0]
    )
    assert "--fix commitment" in repr(planned) and "--fix commitment" not in repr(result)


@pytest.mark.slow
def test_a_plan_keeps_every_rule(site, tmp_path):
    site["reserve"] = {"load_share": 0.2, "hours": 2}
    site["flexible_load"] = [{"name": "PUMP", "p_max": 10, "energy": 30}]
    site["limit"] = [{"name": "inverter", "terms": {"PV": 1, "BAT": 1}, "max": 50}]
    result = jaxbbo.plan(jaxbbo.Case(**site), samples=8, fresh=0, **QUICK)
    assert audit_plan(result.save(tmp_path, plots=False)) == []
    assert result.front.cost[0] == pytest.approx(two_stage(read_days(tmp_path)).cost, rel=1e-3)


def test_one_known_day_is_planned_like_a_solve(site):
    result = jaxbbo.plan([jaxbbo.Case(**site)] * 8, fresh=0, **QUICK)
    assert result.front.cost[0] == pytest.approx(least_cost(site).cost, rel=1e-3)


def standby(site, loads, **options):
    """Two units of 10 at 1 a unit of energy, the second with 4 an hour on top. Shedding costs 5."""
    for unit, constant in zip(site["generator"], (0, 4), strict=True):
        unit |= {"p_min": 0, "p_max": 10, "fuel": {"constant": constant, "linear": 1}, "commitment": {}}
        unit["emissions"] = {"co2": 1}
    site["battery"][0] |= {"charge_max": 0, "discharge_max": 0, "self_discharge": 0}
    site["pv"][0]["power"], site["load"]["shed_cost"] = 0, 5
    scenarios = {"load": np.outer(loads, np.ones(6))}
    return jaxbbo.plan(jaxbbo.Case(**site), scenarios=scenarios, point="min_cost", **QUICK, **options)


def test_a_standby_unit_pays_where_the_mean_forecast_sees_no_need(site):
    result = standby(site, ([5] * 7 + [16] * 3) * 2, holdout=10)
    assert result.schedule()["GAS.on"].all()
    score = result.score() / 12  # an hour
    assert score.cost.tolist() == pytest.approx([8.3 + 4, 0.7 * 5 + 0.3 * 40, 0.7 * 5 + 0.3 * 20])
    assert score.energy_not_served.tolist() == pytest.approx([0, 0.3 * 6, 0], abs=1e-6)
    assert result.summary["margin"]["cost"]["mean"] == pytest.approx(12 * 3.2)
    assert result.summary["scenarios"]["fresh"] == {"count": 10, "origin": "10 held-out members"}


@pytest.mark.parametrize(("cvar", "runs", "cost"), [(None, False, 14), (0.8, True, 18)])
def test_a_rare_peak_is_covered_only_under_cvar(site, cvar, runs, cost):
    result = standby(site, [10] * 8 + [14] * 2, cvar=cvar, fresh=0)
    assert (result.schedule()["GAS.on"] == runs).all()
    assert result.front.cost[0] == pytest.approx(12 * cost)


def test_the_tail_mean_agrees_with_the_minimum_formula():
    costs = np.random.default_rng(0).normal(size=7)
    for level in (0, 0.3, 0.5, 0.99):
        assert tail_mean(costs, 1 - level) == pytest.approx(value_at_level(costs, level))


def tight(**battery):
    """No shedding, commitment or pollutant. The unit's output P loses 0.001 P² on the way."""
    unit = {"name": "G", "p_min": 5, "p_max": 20, "fuel": {"linear": 1, "quadratic": 0.01}}
    store = {"name": "B", "capacity": 20, "charge_max": 10, "discharge_max": 10, "soc_initial": 0.5}
    return {
        "load": {"power": [10, 20]},
        "generator": [unit],
        "battery": [store | battery],
        "losses": {"quadratic": [[0.001]]},
    }


def plan_tight(loads, battery=None, **options):
    return jaxbbo.plan(jaxbbo.Case(**tight(**battery or {})), scenarios={"load": loads}, **options)


def output_for(delivered):
    return (1 - np.sqrt(1 - 0.004 * np.asarray(delivered))) / 0.002


@pytest.mark.slow
def test_the_battery_covers_the_worst_day_and_a_failed_day_stays_in_the_means():
    # The unit delivers 19.6 at most. Levelling the mean day takes 3, and the third day needs 5.4.
    loads = [[12, 14], [12, 15], [12, 25], [12, 28], [12, 15]]
    result = plan_tight(loads, holdout=2)
    assert result.schedule().B.tolist() == pytest.approx([-5.4, 5.4], abs=1e-5)
    assert len(result.front) == 1
    for number, rows in result.recourse().groupby("scenario"):
        day = tight() | {"load": {"power": loads[number]}}
        assert audit(day, {name: rows[name].to_numpy() for name in rows}).faults == []

    days = result.score(by_day=True).set_index(["strategy", "member"])
    assert days.failed.tolist() == [1, 0, 1, 0, 1, 0]
    assert days.energy_not_served[:, 3].iloc[[0, 2]].tolist() == pytest.approx([3, 0.8], abs=1e-4)
    assert days.energy_not_served["mean_forecast", 3] == pytest.approx(5.4, abs=0.01)  # a flat optimum
    # What is missing costs twice the dearest source, 1.2 at full output.
    output = output_for([17.4, 19.6])
    assert days.cost["plan", 3] == pytest.approx((output + 0.01 * output**2).sum() + 3 * 2.4, rel=1e-5)
    assert result.score().cost["plan"] == pytest.approx(days.cost["plan"].mean())
    assert result.score().failed_share.tolist() == [0.5] * 3
    assert "1 (50%)" in repr(result)


@pytest.mark.slow
def test_a_surplus_is_not_burnt_by_charging_and_discharging_at_once():
    full = {"soc_initial": 1, "charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    assert plan_tight([[4, 10], [6, 10]], full, fresh=0).status == "infeasible"
    assert plan_tight([[5, 10], [6, 10]], full, fresh=0).status == "feasible"


@pytest.mark.slow
def test_days_that_are_feasible_alone_may_have_no_common_plan(tmp_path):
    result = plan_tight([[10, 24], [24, 10]])
    assert (result.status, result.diagnosis.proved, len(result.front)) == ("infeasible", False, 0)
    assert result.diagnosis.breaches[0].constraint == "power balance"
    with pytest.raises(jaxbbo.InputError, match="No plan was found that serves every scenario"):
        result.schedule()
    result.save(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"summary.json", "case.toml", "scenarios.csv"}


@pytest.mark.slow
def test_an_impossible_day_is_named_and_proved():
    summary = plan_tight([[10, 10], [10, 35], [10, 12]]).summary
    assert (summary["status"], summary["proved"], summary["scenario"]) == ("infeasible", True, 1)
    assert (summary["breaches"][0]["step"], summary["breaches"][0]["amount"]) == (1, pytest.approx(5.4))


@pytest.mark.slow
def test_a_plant_with_nothing_to_fix_follows_each_day():
    grid = {"import_max": 50, "export_max": 5, "buy_price": [1, 2], "sell_price": 0.5}
    wind = {"name": "W", "p_rated": 30, "power": [0, 0], "curtailable": False, "om_cost": 0.1}
    case = jaxbbo.Case(load={"power": [10, 10]}, grid=grid, wind=[wind])
    result = jaxbbo.plan(case, scenarios={"W.power": [[0, 4], [14, 0], [20, 0]]}, holdout=1)
    assert result.front.cost.tolist() == pytest.approx([(22.4 + 19.4) / 2])
    expected = pd.DataFrame({"surplus_energy": 5.0, "failed_share": 1.0}, result.score().index)
    pd.testing.assert_frame_equal(result.score()[list(expected)], expected)
