"""Small ordinary sites of extreme scale, or with ties. The right values are HiGHS's."""

from pathlib import Path

import numpy as np
import pytest
from reference.audit import audit_folder
from reference.curves import read_case

import jaxbbo

HERE = Path(__file__).parent


@pytest.fixture
def solved(tmp_path):
    def solve(name, **options):
        path = HERE / f"{name}.toml"
        result = jaxbbo.solve(path, **{"bound": False} | options)
        assert audit_folder(read_case(path), result.save(tmp_path, plots=False))["faults"] == []
        return result, result.front.cost[0], result.schedule("min_cost")

    return solve


@pytest.mark.parametrize(
    ("name", "cost", "within"),
    [
        ("zero-load", -2.2984, 1e-4),
        ("big-battery", -2376.68, 0.1),
        ("tiny-battery", 245_628.72, 0.02),
        ("below-the-band", -0.77878, 1e-3),
        ("above-the-band", 0.057834, 1e-3),
    ],
)
@pytest.mark.slow
def test_least_cost(solved, name, cost, within):
    assert solved(name)[1] == pytest.approx(cost, abs=within)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("name", "cost"), [("one-genset", 64.324), ("sell-above-buy", 0.85497)])
@pytest.mark.slow
def test_plants_with_local_optima_on_every_seed(solved, name, cost, seed):
    assert solved(name, seed=seed)[1] == pytest.approx(cost, rel=1e-3)


@pytest.mark.slow
def test_a_cost_of_zero_is_proved_to_within_an_amount(solved):
    result, cost, _ = solved("zero-cost", bound=True)
    assert cost == 0
    assert 0 <= result.summary["min_cost"]["absolute_gap"] < 1e-3
    assert "$ of optimal" in repr(result) and "unbounded" not in repr(result)


@pytest.mark.parametrize(
    ("name", "cost", "throughput"), [("tie-free-export", 0.64897, 16.58), ("tie-flat-price", 4.86029, 0)]
)
@pytest.mark.slow
def test_of_equal_schedules_the_battery_works_least(solved, name, cost, throughput):
    _, found, schedule = solved(name)
    assert found == pytest.approx(cost, abs=2e-5)
    assert schedule.BAT.abs().sum() == pytest.approx(throughput, abs=0.005)


@pytest.mark.slow
def test_of_equal_schedules_units_start_least(solved):
    _, cost, schedule = solved("tie-twins")
    assert cost == pytest.approx(863.235, abs=1e-3)
    assert (np.diff(np.vstack([[1, 0, 0, 0], schedule.filter(like=".on")]), axis=0) > 0).sum() == 3


@pytest.mark.slow
def test_a_surplus_calls_for_a_dump_load():
    message = jaxbbo.solve(HERE / "no-dump.toml").diagnosis.message
    assert "dump load" in message and "shed" not in message
