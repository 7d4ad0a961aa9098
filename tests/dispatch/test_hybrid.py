"""The default search against answers from elsewhere: by hand, from HiGHS and from the literature."""

from pathlib import Path

import numpy as np
import pytest
import reference
from bench.cases import wider_island
from reference.audit import hypervolume_ratio, read_front
from reference.curves import read_case
from reference.highs import front as exact_front
from reference.highs import least_cost, objectives
from reference.plants import island_variants, random_plant
from reference.scaled import scaled_plant

ISLAND_FRONT = read_front(Path(reference.__file__).with_name("island_front.csv"))


@pytest.mark.parametrize("seed", range(10))
def test_the_island_front_is_as_good_as_the_exact_one(audited, seed):
    front, _ = audited(read_case("island"), seed)
    assert len(front) >= 90
    assert hypervolume_ratio(front, ISLAND_FRONT) >= 0.998
    assert front.min(0) == pytest.approx(ISLAND_FRONT.min(0), rel=1e-3)


def test_the_size_of_a_plant_does_not_matter(audited):
    front, _ = audited(island_variants()["ten_times"])
    assert hypervolume_ratio(front / 10, ISLAND_FRONT) >= 0.998


def test_tight_ramps(audited):
    table = island_variants()["tight_ramps"]
    front, _ = audited(table)
    exact = objectives(exact_front(table, points=5, segments=6, gap=2e-3))
    assert (front.min(0) <= exact.min(0) * 1.003).all()
    assert (np.interp(exact[:, 1], front[::-1, 1], front[::-1, 0]) <= exact[:, 0] * 1.005).all()


def two_units(load, ramp):
    def unit(name, price, **rest):
        return {"name": name, "p_min": 0, "p_max": 100, "fuel": {"linear": price}} | rest

    slow = unit("slow", 1, ramp_up=ramp, ramp_down=ramp)
    return {"load": {"power": load}, "generator": [slow, unit("fast", 3, p_max=30)]}


def test_a_ramp_is_started_in_time(audited):
    front, (schedule,) = audited(two_units([20, 60, 90, 40], 20))
    assert schedule["slow"] == pytest.approx([20, 40, 60, 40], abs=1e-2)
    assert front[0, 0] == pytest.approx(160 + 3 * 50, rel=1e-4)


def test_a_plant_with_one_feasible_schedule(audited):
    _, (schedule,) = audited(two_units([10, 60, 80, 100], 20))
    assert schedule["slow"] == pytest.approx([10, 30, 50, 70], abs=1e-3)


def test_a_plant_just_out_of_reach_has_no_front(audited):
    front, _ = audited(two_units([10, 60, 80, 100.01], 20))
    assert len(front) == 0


def trader(buy, sell):
    battery = {"name": "B", "capacity": 8, "charge_max": 10, "discharge_max": 10, "soc_initial": 0}
    grid = {"import_max": 1e9, "export_max": 1e9, "buy_price": buy, "sell_price": sell}
    return {"load": {"power": [2, 2, 2]}, "battery": [battery | {"charge_efficiency": 0.8}], "grid": grid}


@pytest.mark.parametrize(
    ("buy", "sell", "cost"),
    [
        ([1, 5, 5], 0, 7),  # 5 bought early give the 4 needed later
        ([1, 5, 5], [0, 9, 0], 12 - 6 * 9 + 10),  # selling above the buying price pays only for a real export
        ([-1, -1, -1], -5, -16.5),  # paid to waste energy, but never by charging and discharging at once
    ],
)
@pytest.mark.slow
def test_a_battery_trades_with_the_grid(audited, buy, sell, cost):
    table = trader(buy, sell)
    assert least_cost(table).cost == pytest.approx(cost)
    assert audited(table)[0][0, 0] == pytest.approx(cost, rel=1e-3)


@pytest.mark.slow
def test_two_batteries_that_are_paid_to_cycle_find_their_directions(audited):
    table = scaled_plant(35)
    exact = least_cost(table).cost
    assert [audited(table, seed)[0][0, 0] for seed in range(5)] == pytest.approx([exact] * 5, rel=0.01)


@pytest.mark.slow
def test_ieee30_reaches_both_published_ends(audited):
    front, _ = audited(read_case("ieee30"))
    assert front.min(0) == pytest.approx([605.9984, 0.194179], rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_eld13_reaches_the_proved_optimum(audited, seed):
    front, _ = audited(read_case("eld13"), seed)
    assert front[:, 0] == pytest.approx([17_963.83], rel=1e-4)


@pytest.mark.slow
def test_deed5_reaches_the_published_figures(audited):
    front, _ = audited(read_case("deed5"))
    assert front[0, 0] <= 43_084
    assert front[-1, 1] == pytest.approx(17_852.96, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "ratio", "cheapest", "cleanest"),
    [
        ("ouessant-march", 0.995, 1e-3, 2e-3),
        pytest.param("campus", 0.995, 1e-3, 2e-3, marks=pytest.mark.slow),
        pytest.param("village", 1.03, 1e-3, 2e-3, marks=pytest.mark.slow),
        pytest.param("depot", 0.99, 2e-3, 2e-3, marks=pytest.mark.slow),
        pytest.param("outpost", 0.99, 2e-3, 2e-3, marks=pytest.mark.slow),
    ],
)
def test_real_sites_match_the_fronts_of_highs(audited, name, ratio, cheapest, cleanest):
    exact = read_front(Path(reference.__file__).with_name("fronts") / f"{name}.csv")
    for seed in range(3):
        front, _ = audited(read_case(name), seed)
        assert hypervolume_ratio(front, exact) >= ratio
        assert (front.min(0) <= exact.min(0) * [1 + cheapest, 1 + cleanest]).all()


@pytest.mark.slow
def test_one_schedule_at_a_price_is_what_highs_finds(audited):
    table = read_case("outpost")
    (ours,), _ = audited(table, emission_price=0.16)
    # HiGHS proves (1062.406, 1911.363) optimal, in some seconds.
    assert ours @ [1, 0.16] == pytest.approx(1062.406 + 0.16 * 1911.363, rel=1e-3)


@pytest.mark.slow
def test_uc10_reaches_its_optimum(audited):
    assert audited(read_case("uc10"))[0][:, 0] == pytest.approx([563_937.69], rel=1e-4)


@pytest.mark.parametrize("seed", [19, 39, 59])
@pytest.mark.slow
def test_plants_with_every_feature_match_highs(audited, seed):
    table = random_plant(seed)
    exact = least_cost(table).cost
    assert audited(table, generations=100)[0][0, 0] <= exact + 2e-3 * abs(exact)


@pytest.mark.slow
def test_rounding_over_many_units_costs_no_points(audited):
    # Ten copies of each unit can run as the island does, so they can be as clean.
    front, _ = audited(wider_island(10))
    assert len(front) >= 90
    assert front[-1, 1] <= 10 * ISLAND_FRONT[:, 1].min() * 1.001


def test_a_unit_runs_out_its_minimum_time_though_nothing_needs_it(audited):
    table = read_case("ouessant-march")
    table["load"]["power"] = [0.0] * 24
    table["battery"][0]["capacity"] = 20_000
    table["generator"][1]["commitment"] = {"initially_on": True, "initial_hours": 1, "min_up_hours": 3}
    _, (schedule, *_) = audited(table)
    assert list(schedule["G2.on"][:4]) == [1, 1, 0, 0]
