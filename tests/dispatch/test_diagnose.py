"""Diagnoses: amounts worked by hand, and no proof against a plant that HiGHS can run."""

import numpy as np
import pytest
from reference import highs
from reference.plants import random_plant

import jaxbbo
from jaxbbo._arrays import take
from jaxbbo.bound._diagnose import Breach, diagnose
from jaxbbo.model._plant import build_plants, layout_of


def unit(name="G", p_min=0, p_max=100, **more):
    return {"name": name, "p_min": p_min, "p_max": p_max, "fuel": {"linear": 1}} | more


def store(name="B", **more):
    sizes = {"capacity": 40, "charge_max": 30, "discharge_max": 30}
    return {"name": name, "soc_initial": 0.5, "soc_final": 0} | sizes | more


def plant(load, *generators, **more):
    return {"load": {"power": load}, "generator": list(generators)} | more


def explain(raw, power=0.0, on=True):
    case = jaxbbo.Case(**{"format": 1, "name": "test"} | raw)
    layout = layout_of(case)
    power = np.broadcast_to(power, (layout.units, layout.steps))
    on = np.broadcast_to(on, (layout.generators, layout.steps))
    return diagnose(case, take(build_plants(case), 0), layout, power, on)


def balance(step, amount):
    return Breach("power balance", None, step, amount, "kW")


def final(name, step, amount):
    return Breach("final state of charge", name, step, amount, "of capacity")


HELD_OFF = {"initially_on": False, "min_down_hours": 3, "initial_hours": 1}
SUN = {"name": "PV", "power": [0, 70], "curtailable": False}
PROOFS = {
    "worst step first": (plant([110, 50, 130], unit()), balance(2, 30)),
    "minimum output": (plant([50, 10], unit(p_min=25)), balance(1, 15)),
    "sun that cannot be curtailed": (plant([50, 50], unit(), pv=[SUN]), balance(1, 20)),
    "losses": (plant([95], unit(), losses={"quadratic": [[0.001]]}), balance(0, 5)),
    "held off": (plant([0, 20, 20], unit(commitment=HELD_OFF)), balance(1, 20)),
    "ramp from the initial power": (plant([50], unit(initial_power=10, ramp_up=15)), balance(0, 25)),
    "joint ramp": (plant([60, 90], unit("a", ramp_up=10), unit("b", ramp_up=5)), balance(1, 15)),
    "ramp down": (plant([60, 20], unit(ramp_down=40), step_hours=0.25), balance(1, 30)),
    "between off and p_min": (plant([50, 10], unit(p_min=30, commitment={})), balance(1, 10)),
    "empty battery": (plant([115, 115], unit(), battery=[store(discharge_efficiency=0.9)]), balance(1, 12)),
    "two empty batteries": (plant([115] * 3, unit(), battery=[store("A"), store()]), balance(2, 5)),
    "full battery": (plant([5, 5], unit(p_min=20), battery=[store()]), balance(1, 10)),
    "slow charger": (plant([5, 5], unit(), battery=[store(charge_max=4, soc_final=1)]), final("B", 1, 0.3)),
    "nothing to recharge with": (
        plant([110, 98], unit(), battery=[store(soc_final=0.5)]),
        final("B", 1, 0.2),
    ),
}


@pytest.mark.parametrize(("raw", "expected"), PROOFS.values(), ids=PROOFS)
def test_a_proof_gives_the_constraint_the_step_and_the_least_amount(raw, expected):
    found = explain(raw)
    assert found.proved
    assert found.breaches[0] == expected._replace(amount=pytest.approx(expected.amount))
    assert f"step {expected.step} by at least {expected.amount:g} {expected.measure}" in found.message
    assert highs.least_cost(raw).schedule is None


def test_a_miss_within_the_tolerance_is_no_proof():
    assert not explain(plant([100.0001], unit())).proved
    assert explain(plant([100.001], unit())).proved


def test_without_a_proof_the_closest_schedule_is_described():
    generator = unit(ramp_up=10, commitment={"min_down_hours": 2})
    raw = plant([20, 20, 20, 20], generator, battery=[store(soc_final=0.5)])
    found = explain(raw, power=[[20, 0, 20, 35], [0, 20, 0, -10]], on=[[True, False, True, True]])
    assert not found.proved
    assert "does not prove" in found.message
    assert set(found.breaches) == {
        balance(3, 5),
        final("B", 3, 0.25),
        Breach("ramp", "G", 3, 5, "kW"),
        Breach("minimum down time", "G", 2, 1, "steps"),
    }


def test_a_diverged_schedule_gives_no_nan():
    assert explain(plant([50], unit()), power=np.nan)[:2] == (False, [])
    assert explain(plant([150], unit()), power=np.inf).breaches == [balance(0, 50)]


@pytest.mark.parametrize("seed", [0, 11, 14, 16, 23, 24, 27, 34])
@pytest.mark.parametrize("beyond", [0.0, 8.0])
def test_no_proof_at_the_very_edge_of_feasibility(seed, beyond):
    raw = random_plant(seed)

    def runs(scale):
        raw["load"]["scale"] = scale
        return highs.least_cost(raw, segments=1, gap=1e3).schedule is not None

    inside = next(filter(runs, (1, 0.9, 0.7)))
    for _ in range(12):
        middle = (inside + beyond) / 2
        inside, beyond = (middle, beyond) if runs(middle) else (inside, middle)
    raw["load"]["scale"] = inside
    assert not explain(raw).proved
    raw["load"]["scale"] = 8
    assert explain(raw).proved


def test_a_rule_that_the_units_cannot_meet_is_named():
    found = explain(plant([50, 50], unit(), limit=[{"name": "my cap", "terms": {"G": 2}, "min": [0, 230]}]))
    assert (found.proved, found.breaches[0][:3]) == (True, ("limit", "my cap", 1))
    assert "the limit 'my cap' at step 1" in found.message


def test_the_closest_schedule_names_the_rule_that_it_breaks():
    stock = {"name": "fuel stock", "terms": {"G": 0.5}, "total": True, "max": 40}
    found = explain(plant([50, 90], unit(), limit=[stock], reserve={"power": 15}), power=[[50, 90]])
    assert found.breaches == [Breach("limit", "fuel stock", 1, 30, ""), Breach("reserve", None, 1, 5, "kW")]
    assert "Widen its min or max" in found.message
