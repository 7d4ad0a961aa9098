"""The bound and its prices, against hand calculation, enumeration and HiGHS."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from reference import curves, highs
from reference.audit import audit, read_front
from reference.by_hand import BY_HAND
from reference.plants import convex_plant, random_plant

import jaxbbo
from jaxbbo._arrays import join, take
from jaxbbo.bound._certify import BoundFault, certify
from jaxbbo.bound._curves import floor_table
from jaxbbo.bound._relaxation import relax
from jaxbbo.bound._value import dual_value
from jaxbbo.model._fronts import judge
from jaxbbo.model._names import unit_names
from jaxbbo.model._plant import build_plants, layout_of

SHARED_FRONTS = Path(__file__).resolve().parents[3] / "shared" / "fronts"
POPULATION = 12


def arrays(raw):
    case = jaxbbo.Case(**{"format": 1, "name": "test"} | raw)
    return case, build_plants(case), layout_of(case)


def as_fronts(raw, schedules):
    """Schedules by column name, as `certify` takes them."""
    case, plants, layout = arrays(raw)
    names, schedules = unit_names(case), (schedules * POPULATION)[:POPULATION]
    power = np.stack([[s[name] for name in names] for s in schedules], -1) * layout.signs[:, None, None]
    on = np.ones((layout.generators, *power.shape[1:]), bool)
    for row, name in enumerate(names[: layout.generators]):
        on[row] = np.stack([s.get(f"{name}.on", np.ones(layout.steps)) for s in schedules], -1)
    return plants, layout, judge(plants, layout, power[None], on[None])


def bounded(raw, schedules):
    """The one scenario's front and bounds, without padding."""
    plants, layout, fronts = as_fronts(raw, schedules)
    bounds, listed = take(certify(plants, layout, fronts), 0), slice(fronts.count[0])
    trimmed = bounds._replace(**{name: getattr(bounds, name)[..., listed] for name in bounds._fields[:3]})
    assert (trimmed.cost_bound < fronts.cost[0, listed]).all()
    return fronts.cost[0, listed], fronts.emission[0, listed], trimmed


def exact_front(raw, **options):
    return [answer.schedule for answer in highs.front(raw, POPULATION - 1, **options)]


def unit(name, fuel, p_max=100, **more):
    return {"name": name, "p_min": 0, "p_max": p_max, "fuel": fuel} | more


def two_units(load=60, size=100, hours=0.5):
    """Dirty costs P² / 100 and emits P; clean costs 2 P."""
    units = [
        unit("dirty", {"quadratic": 0.01}, size, emissions={"co2": 1}),
        unit("clean", {"linear": 2}, size),
    ]
    return {"load": {"power": [load]}, "generator": units, "pollutants": {"co2": 1}, "step_hours": hours}


def splits(*dirty):
    return [{"dirty": [power], "clean": [60 - power]} for power in dirty]


@pytest.mark.parametrize("size", [100, 1e8])
def test_prices_and_bound_by_hand(size):
    dirty = np.array([60, 50, 40, 30, 20, 10])
    cost, _, bounds = bounded(two_units(size=size), splits(*dirty))
    assert bounds.exact
    assert bounds.cost_bound == pytest.approx(cost, rel=1e-4)
    assert bounds.abatement_cost[1:] == pytest.approx(2 - dirty[1:] / 50, rel=1e-3)
    assert bounds.energy_price[0, 1:] == pytest.approx(2, rel=1e-3)
    assert bounds.abatement_cost[0] == 0


def test_a_batch_pads_with_nan_and_keeps_scenarios_apart():
    parts = [as_fronts(two_units(load), splits(60, 40, 20)) for load in (60, 500, 60)]
    plants, fronts = (join([part[k] for part in parts]) for k in (0, 2))
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        bounds = certify(plants, parts[0][1], fronts)
    assert fronts.count.tolist() == [3, 0, 3]
    for values in (bounds.cost_bound, bounds.abatement_cost, bounds.energy_price[:, 0]):
        np.testing.assert_array_equal(np.isnan(values), np.isnan(fronts.cost))
        np.testing.assert_array_equal(values[0], values[2])


def test_the_bound_covers_schedules_that_use_the_tolerances():
    raw = two_units()
    _, emission, bounds = bounded(raw, splits(60, 40, 20))
    cheat = audit(raw, {"dirty": np.array([40.0]), "clean": np.array([20 - 5.9e-5])})
    assert not cheat.faults
    assert cheat.emission <= emission[1]
    assert bounds.cost_bound[1] <= cheat.cost


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_convex_plants_match_highs(seed):
    raw = convex_plant(seed)
    cost, emission, bounds = bounded(raw, exact_front(raw, segments=64))
    assert bounds.exact
    assert np.median(1 - bounds.cost_bound / cost) < 1e-3
    for point in (0, len(cost) // 3, len(cost) // 2):
        exact = highs.least_cost(raw, emission[point] if point else None, segments=200)
        miss = np.abs(bounds.energy_price[:, point] - exact.energy_price)
        assert miss.mean() < 0.01 * np.abs(exact.energy_price).mean()
        assert bounds.abatement_cost[point] == pytest.approx(exact.abatement_cost, rel=0.02)


def test_a_poor_front_gets_the_bound_of_the_optimum():
    raw = convex_plant(1)
    misled = raw | {
        "grid": raw["grid"] | {"buy_price": 1e3 * max(raw["grid"]["buy_price"]), "sell_price": -1e3}
    }
    cost, emission, bounds = bounded(raw, exact_front(misled)[:3])
    best = np.array([highs.least_cost(raw, cap, segments=100).cost for cap in emission])
    assert (cost > 1.005 * best).all()
    assert bounds.cost_bound == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", [19, 39, 59, 79])
def test_no_schedule_of_highs_undercuts_the_bound(seed):
    raw = random_plant(seed)
    rough = exact_front(raw, segments=1, gap=0.3)
    cost, emission, bounds = bounded(raw, rough)
    assert not bounds.exact
    for point in range(0, len(cost), 4):
        rival = highs.least_cost(raw, emission[point], segments=8, gap=1e-3)
        if rival.emission <= emission[point]:
            assert bounds.cost_bound[point] <= rival.cost
    assert bounds.cost_bound[0] > 0.85 * highs.least_cost(raw, segments=8).cost


def test_an_outage_with_almost_no_load_does_not_upset_the_ascent():
    raw = random_plant(103)
    assert raw["grid"]["import_max"][-1] == raw["load"]["power"][-1] == 0
    cost, _, bounds = bounded(raw, exact_front(raw))
    assert np.median(1 - bounds.cost_bound / cost) < 0.01


def test_island_is_proved_within_one_percent():
    raw = curves.read_case("island")
    cost, emission, bounds = bounded(raw, exact_front(raw, segments=4, gap=3e-3))
    assert np.median(1 - bounds.cost_bound / cost) < 0.01
    if not SHARED_FRONTS.exists():
        pytest.skip("the reference fronts are not beside this checkout")
    for rival_cost, rival_emission in read_front(SHARED_FRONTS / "island.csv"):
        assert (bounds.cost_bound[emission >= rival_emission] <= rival_cost).all()


@pytest.mark.parametrize("cells", [1, 3, 16, 256])
def test_tables_lie_below_the_true_curves(cells):
    ripple = {"linear": 1, "quadratic": 0.01, "valve_amplitude": 30}
    gas = {"heating_value": 10, "efficiency": [0.02, 0.9, -1.5, 0.9]}
    curved = [{"co2": {"quadratic": q, "exp_scale": s, "exp_rate": 0.06}} for q, s in ((0.1, 2), (0.3, -1))]
    units = [
        unit("valves", ripple | {"valve_frequency": 0.1}, emissions=curved[0]),
        unit("fine", ripple | {"valve_frequency": 40}, emissions=curved[1]),
        unit("whole", ripple | {"valve_frequency": np.pi / 50.01}),
        unit("gas", gas | {"price": 3}),
        unit("paid", gas | {"price": -3}, p_min=60),
    ]
    raw = {"load": {"power": [50]}, "generator": units, "pollutants": {"co2": 2}}
    table = floor_table(take(arrays(raw)[1], 0).generators, np.full(5, 100.0), cells, slack=0.05)
    for entry, knots, cost, emission in zip(units, *table, strict=True):
        power = np.linspace(entry["p_min"] - 0.05, 100.05, 20001)
        assert not (np.interp(power, knots, cost) > curves.running_cost(entry, power) + 1e-9).any()
        assert not (
            np.interp(power, knots, emission) > curves.running_emission(raw, entry, power) + 1e-9
        ).any()
        assert np.isfinite(cost).all() or cells < 16


def value_at(raw, energy, anchor=0.0):
    """The dual at prices of energy (T, M) alone."""
    _, plants, layout = arrays(raw)
    relaxed = relax(
        take(plants, 0),
        layout,
        *(np.ones((rows, layout.steps, 1)) for rows in (layout.units, layout.generators)),
    )
    rows = np.zeros((relaxed.structure.shape[0], *energy.shape))
    rows[-1] = -energy * plants.step_hours
    return dual_value(
        relaxed, rows, np.zeros(energy.shape[1]), np.zeros((layout.generators, *energy.shape)) + anchor
    )


def test_a_bound_above_a_feasible_cost_is_a_fault():
    plants, layout, fronts = as_fronts(two_units(), splits(60, 40, 20))
    with pytest.raises(BoundFault, match="lies above the cost of a feasible schedule"):
        certify(plants, layout, fronts._replace(cost=fronts.cost - 1))


@pytest.mark.parametrize("name", [name for name, (_, cost) in BY_HAND.items() if cost is not None])
def test_no_multipliers_lift_the_dual_above_a_cost_worked_by_hand(name):
    raw, cost = BY_HAND[name]
    plants, layout, fronts = as_fronts(raw, [highs.least_cost(raw).schedule])
    assert fronts.cost[0, 0] == pytest.approx(cost, rel=1e-6, abs=1e-6)
    relaxed, rng = (
        relax(take(plants, 0), layout, fronts.power[0], 1.0 * fronts.on[0]),
        np.random.default_rng(0),
    )
    rows = np.zeros((relaxed.structure.shape[0], layout.steps, 1))
    for spread in np.geomspace(3, 0.03, 12):  # a crude ascent, so that the trials come near the cost
        trials = rows + spread * rng.normal(size=(*rows.shape[:2], 200)) * (
            rng.random((*rows.shape[:2], 200)) < 0.5
        )
        values = dual_value(relaxed, trials, np.zeros(200), np.zeros((layout.generators, layout.steps, 200)))
        rows = trials[..., [values.argmax()]]
        assert values.max() <= cost


@pytest.mark.parametrize("seed", range(12))
def test_commitment_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    rules = {"start_cost": 8, "stop_cost": 3, "initially_on": bool(seed % 2), "initial_hours": 0.5}
    rules |= {"cold_start_cost": 20, "cold_after_hours": 1, "available": [1] * 6 + [0]} if seed > 5 else {}
    rules |= {"min_up_hours": rng.integers(5) / 2, "min_down_hours": rng.integers(5) / 2}
    raw = {"load": {"power": [10] * 7}, "step_hours": 0.5}
    raw["generator"] = [unit("G", {"linear": 2}, 10, p_min=10, commitment=rules)]
    price, totals = rng.uniform(-2, 6, 7), []
    for on in map(np.array, itertools.product([0.0, 1.0], repeat=7)):
        found = audit(raw, {"G": 10 * on, "G.on": on})
        if all("balance" in fault for fault in found.faults):
            totals.append(found.cost + 0.5 * price @ (10 - 10 * on))
    assert value_at(raw, price[:, None])[0] == pytest.approx(min(totals), abs=1e-3)


@pytest.mark.parametrize("cross", [0.0005, 0.003])
def test_any_price_and_anchor_bound_a_plant_with_losses(cross):
    matrix = np.array([[0.001, cross], [cross, 0.0005]])
    units = [unit("a", {"linear": 1}), unit("b", {"linear": -1})]
    raw = {"load": {"power": [150]}, "generator": units, "losses": {"quadratic": matrix.tolist()}}
    rng = np.random.default_rng(0)
    price, anchor = rng.uniform(-3, 3, (1, 300)), rng.uniform(0, 100, (2, 1, 300))
    power = np.stack(np.meshgrid(*[np.linspace(0, 100, 51)] * 2)).reshape(2, -1)
    short = 150 + (power * (matrix @ power)).sum(0) - power.sum(0)
    least = (power[0] - power[1] + price.T * short).min(1)
    value = value_at(raw, price, anchor)
    assert (value <= least).all()
    assert (least - value).min() < 1
