"""The rules of real sites in the HiGHS model and the audit, against hand values and exhaustive search."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from reference import highs
from reference.audit import audit
from reference.by_hand import BY_HAND, flexible, grid, plant, reserved, stored, unit
from reference.curves import read_case
from reference.two_stage import audit_plan, two_stage

TESTS = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("name", BY_HAND)
def test_each_rule_by_hand(name):
    case, cost = BY_HAND[name]
    answer = highs.least_cost(case)
    if cost is None:
        assert answer.status == "infeasible"
    else:  # the audit's cost, and the model's
        assert (answer.cost, answer.bound) == pytest.approx((cost, cost), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "schedule", "fault"),
    [
        ("available", {"g": [20, 20], "g.on": [1, 1], "grid": [0, 0]}, "g available"),
        ("must_run", {"g": [0, 0], "g.on": [0, 0], "grid": [20, 20]}, "g must_run"),
        ("start_power", {"g": [20, 20], "g.on": [1, 1], "grid": [0, 0]}, "g start_power"),
        ("stop_power", {"g": [20, 20, 0], "g.on": [1, 1, 0], "grid": [0, 0, 0]}, "g stop_power"),
        ("discharge_max by step", {"B": [-3, 3], "grid": [3, 5]}, "B power"),
        ("soc_max by step", {"B": [-4, 4], "grid": [4, 4]}, "B state of charge"),
        ("waits below the band", {"B": [1, -4], "grid": [1, 4]}, "B power"),
        ("waits below the band", {"B": [0, 0], "grid": [2, 0]}, "B final state of charge"),
        ("stays in the band", {"B": [-3, 1, -1], "grid": [3, 8, 1]}, "B state of charge"),
        ("waits above the band", {"B": [-1, 4], "grid": [1, 0]}, "B power"),
        ("energy", {"F": [4, 0, 0], "grid": [5, 1, 1]}, "F energy"),
        ("p_min of a flexible load", {"F": [4, 0], "grid": [5, 1]}, "F power"),
        ("limit by step", {"g": [20, 20], "g.on": [1, 1], "grid": [0, 0]}, "limit own"),
        ("total", {"g": [20, 13], "g.on": [1, 1], "grid": [0, 7]}, "limit own"),
        ("too little stored", {"g": [50], "standby": [0], "standby.on": [0], "B": [0]}, "reserve"),
    ],
)
def test_the_audit_names_the_one_broken_rule(name, schedule, fault):
    (line,) = audit(BY_HAND[name][0], {key: np.array(value, float) for key, value in schedule.items()}).faults
    assert line.startswith(fault)


@pytest.mark.parametrize(("error", "faults"), [(0.9e-3, 0), (1.1e-3, 1)])
def test_the_tolerance_follows_the_largest_power(error, faults):
    case = plant([1], pv=[{"name": "P", "power": 1000}], grid=grid(1, export_max=2000))
    assert len(audit(case, {"P": np.array([1000.0]), "grid": np.array([error - 999])}).faults) == faults


def test_the_price_of_energy_includes_its_reserve():
    case = reserved({"load_share": 0.25}, generator=[unit("g", 1, p_max=60)], grid=grid(3))
    assert highs.least_cost(case).energy_price == pytest.approx([3.5])


@pytest.mark.parametrize("seed", range(30))
def test_commitment_against_every_schedule(seed):
    """All limits are whole numbers, so a best schedule has whole outputs."""
    rng = np.random.default_rng(seed)
    highest = {"min_up_hours": 3, "min_down_hours": 2, "initial_hours": 3, "cold_after_hours": 3}
    highest |= {"start_cost": 3, "cold_start_cost": 5, "stop_cost": 1}
    rules = {key: rng.integers(most + 1) for key, most in highest.items()}
    rules |= {
        "start_power": rng.integers(1, 4),
        "stop_power": rng.integers(1, 4),
        "initially_on": seed % 2 == 0,
    }
    rules |= {"available": 1 * (rng.random(4) < 0.9), "must_run": 1 * (rng.random(4) < 0.1)}
    more = {"ramp_up": rng.integers(3), "ramp_down": rng.integers(3)}
    more |= {"initial_power": rng.integers(1, 4)} if seed % 4 == 0 else {}
    case = plant([3] * 4, unit("g", 5, 1, 3, commitment=rules, **more), grid=grid(rng.uniform(0, 12, 4)))
    outputs = np.array(list(itertools.product(range(4), repeat=4)), float)
    audits = [audit(case, {"g": power, "g.on": power > 0, "grid": 3 - power}) for power in outputs]
    best = min((found.cost for found in audits if not found.faults), default=math.inf)
    assert highs.least_cost(case, gap=0).bound == pytest.approx(best)


@pytest.mark.parametrize(
    ("name", "cost", "digit"),
    [
        ("zero-load", -2.2984, 1e-4),
        ("big-battery", -2376.68, 0.01),
        ("tiny-battery", 245_628.72, 0.01),
        ("sell-above-buy", 0.85497, 1e-5),
    ],
)
def test_known_costs_of_the_corners(name, cost, digit):
    assert highs.least_cost(read_case(TESTS / "corners" / f"{name}.toml")).cost == pytest.approx(
        cost, abs=digit / 2
    )


@pytest.mark.parametrize(("fix", "cost"), [("all", 12), ("commitment", 4)])
def test_a_flexible_load_follows_the_day_unless_it_is_fixed(fix, cost):
    days = [flexible(price, energy=4) | {"load": {"power": [0, 0]}} for price in ([1, 5], [5, 1])]
    for cvar in (0, 0.5):
        answer = two_stage(days, cvar=cvar, fix=fix)
        assert (answer.cost, answer.bound) == pytest.approx((cost, cost))


@pytest.mark.parametrize(("fix", "cost"), [("all", (2 + 32) / 2), ("commitment", (2 + 8) / 2)])
def test_a_battery_follows_the_day_unless_it_is_fixed(fix, cost):
    answer = two_stage([stored([0, load], [1, 5]) for load in (2, 8)], fix=fix)
    assert (answer.cost, answer.bound) == pytest.approx((cost, cost))


@pytest.mark.parametrize("fix", ["all", "commitment"])
def test_one_day_commits_the_standby_for_both(fix):
    days = [reserved({"power": 10}, load={"power": [load]}) for load in (40, 56)]
    assert two_stage(days, fix=fix).cost == pytest.approx(48 + 7)
    assert two_stage(days, fix=fix, cvar=0.5).bound == pytest.approx(56 + 7)


@pytest.mark.parametrize(("settings", "faults"), [({}, 2), ({"fix": "all"}, 2), ({"fix": "commitment"}, 0)])
def test_the_audit_of_a_plan_reads_what_was_fixed(tmp_path, settings, faults):
    files = {
        "case.toml": """load = { power = [0, 0] }
            grid = { import_max = 20, buy_price = [1, 5] }
            battery = [{ name = "B", capacity = 9, charge_max = 9, discharge_max = 9, soc_initial = 0 }]
            flexible_load = [{ name = "F", p_max = 1, energy = 1 }]""",
        "scenarios.csv": "scenario,load.power\n0,0\n0,2\n1,0\n1,8\n",
        "front.csv": "point,cost,emission\n0,6,0\n",
        "schedules.csv": "point,B,F\n0,-2,1\n0,2,0\n",
        "recourse.csv": "point,scenario,B,F,grid\n0,0,-2,1,3\n0,0,2,0,0\n0,1,-9,0,9\n0,1,9,1,0\n",
        "summary.json": json.dumps({"settings": settings}),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert len(audit_plan(tmp_path)) == faults
