"""The references themselves, on plants that can be solved by hand."""

import csv
import importlib.util
from pathlib import Path

import numpy as np
import pytest
from reference import highs
from reference.audit import audit, audit_folder, hypervolume_ratio, read_front, state_of_charge
from reference.by_hand import plant, store, unit
from reference.curves import read_case
from reference.plants import SHAPES, convex_plant, island_variants, random_plant
from reference.ruled import RULED_SHAPES, ruled_plant
from reference.scaled import SCALED_SHAPES, scaled_plant

import jaxbbo
from jaxbbo.model._plant import layout_of

REFEREE = Path(__file__).resolve().parents[3] / "shared" / "referee.py"


def two_fuels():
    units = unit("dirty", 1, emissions={"co2": 3}), unit("clean", 2, emissions={"co2": 1})
    return plant([50, 50], *units, pollutants={"co2": 1}, step_hours=0.5)


def test_a_cap_and_its_duals():
    answer = highs.least_cost(two_fuels(), emission_cap=100)
    assert (answer.cost, answer.emission, answer.bound) == pytest.approx((75, 100, 75))
    assert answer.abatement_cost == pytest.approx(0.5)
    assert answer.energy_price == pytest.approx([2.5, 2.5])
    assert highs.least_emission(two_fuels()).emission == pytest.approx(50)
    assert highs.least_cost(two_fuels(), emission_cap=49).status == "infeasible"


@pytest.mark.parametrize(("price", "cost", "emission"), [(0.4, 50, 150), (0.6, 100, 50)])
def test_a_price_on_emission_picks_the_fuel(price, cost, emission):
    answer = highs.least_cost(two_fuels(), emission_price=price)
    assert (answer.cost, answer.emission, answer.bound) == pytest.approx(
        (cost, emission, cost + price * emission)
    )


def test_a_front_between_two_fuels_is_a_line():
    cost, emission = highs.objectives(highs.front(two_fuels(), points=5)).T
    assert cost + emission / 2 == pytest.approx(125)
    assert (cost[0], cost[-1]) == pytest.approx((50, 100))


def test_a_ramp_from_the_initial_power():
    answer = highs.least_cost(plant([50, 50], unit("slow", 1, ramp_up=10, initial_power=20), unit("fast", 5)))
    assert answer.schedule["slow"] == pytest.approx([30, 40])


@pytest.mark.parametrize(("min_up", "cost"), [(0, 7 + 50 + 3 * 20), (2, 3 * 70)])
def test_a_minimum_time_forbids_a_short_run(min_up, cost):
    rules = {"start_cost": 7, "min_up_hours": min_up, "initially_on": False}
    case = plant([10, 50, 10], unit("big", 1, p_min=30, ramp_up=1, commitment=rules), unit("small", 3))
    assert highs.least_cost(case).cost == pytest.approx(cost)


def test_a_concave_cost_loads_one_unit_fully():
    fuel = {"linear": 2, "quadratic": -0.01}
    case = plant([120], unit("a", 0, fuel=fuel), unit("b", 0, fuel=fuel))
    assert highs.least_cost(case).cost == pytest.approx(100 + 36)


def test_storage_shifts_energy_at_its_efficiency():
    case = plant([0, 8], grid={"import_max": 20, "buy_price": [1, 5]}, battery=[store(charge_efficiency=0.8)])
    assert highs.least_cost(case).cost == pytest.approx(10)


def test_a_battery_cannot_burn_a_surplus_by_cycling():
    full = store(soc_initial=1, charge_efficiency=0.5)
    assert highs.least_cost(plant([9], unit("g", 1, p_min=10), battery=[full])).status == "infeasible"


def test_the_grid_cannot_import_and_export_at_once():
    link = {"import_max": 20, "export_max": 20, "buy_price": 1, "sell_price": 3}
    answer = highs.least_cost(plant([5], grid=link))
    assert (answer.cost, answer.bound) == pytest.approx((5, 5))


@pytest.mark.slow
def test_published_optima():
    assert highs.least_cost(read_case("ieee30"), segments=200).cost == pytest.approx(605.9984, rel=2e-5)
    assert highs.least_emission(read_case("ieee30"), segments=200).emission == pytest.approx(
        0.194179, rel=2e-5
    )
    assert highs.least_cost(read_case("eld13"), time_limit=60).cost == pytest.approx(17963.83, rel=5e-4)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"g": [21, 0]}, "power balance"),
        ({"g": [np.nan, 0]}, "power balance"),
        ({"g": [20, 20], "g.on": [1, 1], "B": [0, -15]}, "B power"),
        ({"g": [15, 0], "B": [5, 5]}, "final state of charge"),
        ({"g": [10, 0], "B": [10, 5]}, "g ramp"),
        ({"g": [0, 0], "g.on": [0, 0]}, "min_up_hours"),
    ],
)
def test_the_audit_names_each_fault(change, fault):
    rules = {"stop_cost": 4, "min_up_hours": 2, "initial_hours": 1}
    generator = unit("g", 2, p_min=10, ramp_down=5, initial_power=20, commitment=rules)
    case = plant([20, 5], generator, battery=[store(soc_initial=1, soc_final=0.5)])
    good = {"g": np.array([20.0, 0]), "g.on": np.array([1, 0]), "B": np.array([0.0, 5])}
    assert audit(case, good) == (44, 0, [])
    faults = audit(case, good | {key: np.array(value, float) for key, value in change.items()}).faults
    assert any(fault in line for line in faults)


def test_hypervolume_by_hand():
    ends = np.array([[0.0, 10], [2, 0]])
    assert hypervolume_ratio(np.array([[1.0, 5], [1.5, 6], [9, -1]]), ends) == pytest.approx(0.36 / 0.21)


def write_folder(folder, case, answers):
    def write(name, rows):
        with (folder / name).open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)

    write("front.csv", [{"point": k, "cost": a.cost, "emission": a.emission} for k, a in enumerate(answers)])
    rows = []
    for point, answer in enumerate(answers):
        columns = dict(answer.schedule)
        for b in case.get("battery", []):
            columns[f"{b['name']}.soc"] = state_of_charge(b, columns[b["name"]], case["step_hours"])
        steps = range(len(case["load"]["power"]))
        rows += [{"point": point, "step": t} | {k: v[t] for k, v in columns.items()} for t in steps]
    write("schedules.csv", rows)


def test_a_folder_with_a_wrong_or_repeated_point_fails(tmp_path):
    answers = highs.front(two_fuels(), points=3)
    write_folder(tmp_path, two_fuels(), answers)
    verdict = audit_folder(two_fuels(), tmp_path, read_front(tmp_path / "front.csv"))
    assert (verdict["faults"], verdict["hypervolume_ratio"]) == ([], pytest.approx(1))
    write_folder(tmp_path, two_fuels(), [answers[0]._replace(cost=49), answers[1], answers[1]])
    assert [line[:7] for line in audit_folder(two_fuels(), tmp_path)["faults"]] == ["point 0", "point 2"]


@pytest.mark.skipif(not REFEREE.exists(), reason="the outside referee is not beside this checkout")
@pytest.mark.parametrize(
    ("draw", "shapes", "seed"),
    [
        (draw, len(shapes), len(shapes) + shape)
        for draw, shapes in (
            (random_plant, SHAPES),
            (scaled_plant, SCALED_SHAPES),
            (ruled_plant, RULED_SHAPES),
        )
        for shape in range(len(shapes))
    ],
)
def test_the_audit_agrees_with_the_outside_referee(draw, shapes, seed):
    spec = importlib.util.spec_from_file_location("referee", REFEREE)
    referee = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(referee)
    rng = np.random.default_rng(seed)
    cases = (draw(seed + shapes * k) for k in range(20))
    solved = ((case, highs.least_cost(case, segments=1, gap=1e3).schedule) for case in cases)
    case, schedule = next(pair for pair in solved if pair[1] is not None)
    for noise in (0, 1e-9, 1e-6, 1e-2):
        plan = {k: v * (1 + noise * rng.normal(size=len(v))) for k, v in schedule.items()}
        for b in case.get("battery", []):
            plan[f"{b['name']}.soc"] = state_of_charge(b, plan[b["name"]], case["step_hours"])
        ours, theirs = audit(case, plan), referee.audit(case, plan)
        assert ours[:2] == pytest.approx(theirs[:2], rel=1e-10)
        assert bool(ours.faults) == bool(theirs[2])
    points, ends = rng.random((2, 30, 2))
    expected = referee.hypervolume(points, ends) / referee.hypervolume(ends, ends)
    assert hypervolume_ratio(points, ends) == pytest.approx(expected)


def test_a_seed_fixes_the_numbers_and_its_remainder_the_layout():
    assert random_plant(7) == random_plant(7) != random_plant(27)
    for shape in range(len(SHAPES)):
        assert len({layout_of(jaxbbo.Case(**random_plant(shape + 20 * k))) for k in range(4)}) == 1


def keys_of(value):
    if isinstance(value, dict):
        return {key: keys_of(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [keys_of(entry) for entry in value]
    return None


@pytest.mark.parametrize(("draw", "shapes"), [(scaled_plant, SCALED_SHAPES), (ruled_plant, RULED_SHAPES)])
def test_a_shape_fixes_every_key_and_length(draw, shapes):
    assert draw(7) == draw(7) != draw(7 + len(shapes))
    for seed in range(5 * len(shapes)):
        assert keys_of(draw(seed)) == keys_of(draw(seed % len(shapes)))


def test_convex_plants_and_island_variants_are_feasible():
    assert all(highs.least_cost(convex_plant(seed)).energy_price is not None for seed in range(8))
    for case in island_variants().values():
        assert highs.least_cost(case, segments=1).status == "optimal"


def test_the_ends_of_the_depot_front():
    cost, emission = read_front(Path(highs.__file__).with_name("fronts") / "depot.csv").min(0)
    assert highs.least_cost(read_case("depot")).cost == pytest.approx(cost)
    assert highs.least_emission(read_case("depot")).emission == pytest.approx(emission)
