"""Which days a plan is fitted to and scored on, and what is refused. Nothing here compiles."""

import numpy as np
import pytest

import jaxbbo
from jaxbbo.planning._scenarios import Request, gather
from jaxbbo.scenarios._forecast import sample_series
from jaxbbo.scenarios._origins import find_origins

LOADS = np.outer([20, 40, 60], np.ones(6))


def days(case, scenarios=None, **settings):
    return gather(find_origins(case, scenarios), Request(**settings))


def test_samples_are_those_of_a_study_and_fresh_days_are_others(site):
    case = jaxbbo.Case(**site)
    found = days(case, samples=7, seed=3)
    assert (found.fitted.plants.load == sample_series(case, 3, range(7))["load"]).all()
    assert len(found.fresh.plants.load) == 200
    assert not np.isin(found.fresh.plants.load, found.fitted.plants.load).any()
    assert (days(case, samples=9, seed=3, fresh=5).fresh.plants.load == found.fresh.plants.load[:5]).all()
    assert found.forecast.load.tolist() == [site["load"]["power"]]


@pytest.mark.parametrize("listed", [False, True])
def test_members_are_fitted_as_they_are(site, listed):
    case = jaxbbo.Case(**site)
    cases = [case.with_values({"load.power": row.tolist()}) for row in LOADS]
    source = (cases,) if listed else (case, {"load": LOADS})
    found = days(*source, fresh=4)
    assert (found.fitted.plants.load == LOADS).all() and (found.forecast.load == 40).all()
    assert (found.fresh.members, found.fresh.origin) == (
        [0, 1, 2, 0],
        "4 sampled forecasts round 3 fitted members",
    )
    assert found.fresh.plants.load.mean(1) == pytest.approx([20, 40, 60, 20], rel=0.2)

    found = days(*source, holdout=1, samples=5)
    assert found.fitted.members == [0, 1, 0, 1, 0] and (found.forecast.load == 30).all()
    assert (found.fresh.plants.load == LOADS[2:]).all()


def test_a_table_of_scenarios_in_a_file_gives_the_members(site, tmp_path):
    lines = [
        "scenario,step,load",
        *(f"{name},{t},{kw}" for name, kw in (("a", 20), ("b", 40)) for t in range(6)),
    ]
    (tmp_path / "loads.csv").write_text("\n".join(lines))
    site["load"]["power"] = {"file": str(tmp_path / "loads.csv")}
    found = gather(find_origins(write_case(site, tmp_path)), Request())
    assert (found.fitted.members, found.fitted.plants.load[:, 0].tolist()) == (["a", "b"], [20, 40])


def write_case(site, folder):
    import tomli_w

    (folder / "site.toml").write_text(tomli_w.dumps(site))
    return folder / "site.toml"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cvar": 1}, "cvar is 1"),
        ({"cvar": 95}, "such as 0.9"),
        ({"cvar": float("nan")}, "cvar is"),
        ({"samples": 0}, "samples is 0"),
        ({"samples": 2.5}, "samples is 2.5"),
        ({"samples": 10**9}, "the limit of a plan"),
        ({"fresh": -1}, "fresh is -1"),
        ({"seed": None}, "seed is"),
        ({"population": 1}, "population is 1"),
        ({"holdout": 2}, "there is no ensemble"),
        ({"point": "best"}, "use one of min_cost"),
        ({"point": "min_cost", "max_cost": 3}, "give one of them"),
        ({"max_emission": "low"}, "use a number"),
        ({"scenarios": {"load": LOADS}, "holdout": 3}, "only 3 members"),
        ({"scenarios": {"load": LOADS}, "samples": 2}, "leave out some of the 3 members"),
        ({"scenarios": {"load": -LOADS}}, "scenarios, row"),
        ({"scenarios": {"BAT.capacity": [80, 160]}}, "scenario 1 differs from scenario 0 in its batteries"),
        ({"set": {"GAS.name": "scenario"}}, "reserved"),
        ({"set": {"load.power": [30] * 700, "PV.power": 0}}, "700 steps"),
    ],
)
def test_bad_requests_are_refused_before_any_work(site, options, message):
    with pytest.raises(jaxbbo.InputError, match=message):
        jaxbbo.plan(jaxbbo.Case(**site), **options)
