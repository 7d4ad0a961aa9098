"""Load following and cycle charging, and the economics. Nothing here compiles."""

import numpy as np
import pytest

from jaxbbo import InputNotice
from jaxbbo.simulation._economics import efficient

BOTH = ["load-following", "cycle-charging"]


@pytest.fixture
def small():
    genset = {"name": "DE", "p_min": 4, "p_max": 20, "fuel": {"constant": 1, "linear": 0.25, "price": 2}}
    battery = {"name": "BAT", "capacity": 20, "charge_max": 8, "discharge_max": 8, "soc_initial": 0}
    return {
        "load": {"power": [5, 6, 3, 2, 10, 30], "shed_cost": 9},
        "generator": [genset | {"commitment": {"initially_on": False}}],
        "pv": [{"name": "PV", "power": [20, 0, 0, 0, 0, 0]}],
        "battery": [battery],
    }


@pytest.mark.parametrize(
    ("strategy", "genset", "battery", "shed"),
    [
        ("load-following", [0, 0, 4, 0, 9, 20], [-8, 6, -1, 2, 1, 0], 10),
        ("cycle-charging", [0, 0, 11, 10, 0, 20], [-8, 6, -8, -8, 8, 8], 2),
    ],
)
def test_hand_values(small, simulate, columns_of, strategy, genset, battery, shed):
    if strategy == "cycle-charging":
        small["load"]["power"][4] = 8  # past the setpoint, the battery serves this step alone
    run = simulate(small, strategy=strategy)
    columns, fuel = columns_of(run), np.count_nonzero(genset) + 0.25 * sum(genset)
    assert columns["DE"] == pytest.approx(genset) and columns["BAT"] == pytest.approx(battery)
    names = ("shed_energy", "curtailed_energy", "DE.fuel", "DE.starts", "cost")
    assert [run[name].item() for name in names] == pytest.approx([shed, 7, fuel, 2, 2 * fuel + 9 * shed])


@pytest.mark.parametrize("strategy", BOTH)
def test_they_keep_the_units_own_rules_and_report_the_rest(plant, simulate, audited, strategy):
    for seed in range(4):
        case, random = plant(seed), np.random.default_rng(seed)
        case["generator"][0]["commitment"]["available"] = (random.random(48) > 0.1).tolist()
        case["battery"][0] |= {"soc_min": np.where(np.arange(48) == 30, 0.8, 0.1).tolist(), "soc_final": 0.1}
        case["grid"]["import_max"] = 40  # enough for the battery and the pump during an outage
        case["losses"] = {"quadratic": [[4e-4]]}
        case["limit"][0]["max"] = 1e4 if seed % 2 else 50
        run = simulate(case, strategy=strategy)
        assert audited(case, run) == ([] if seed % 2 else ["daily limit permit"])
        assert run["status"].item() == ("feasible" if seed % 2 else "breaks_rules")
        assert ("the limit permit" in run["cause"].item()) != seed % 2


@pytest.mark.parametrize("strategy", BOTH)
def test_they_start_units_for_reserve(plant, simulate, audited, strategy):
    case = plant() | {"reserve": {"power": 10, "load_share": 0.1}, "limit": []}
    case["generator"][0] |= {"p_max": 120, "commitment": {}, "ramp_up": 100, "ramp_down": 100}
    case["battery"][0]["soc_final"], case["grid"]["export_max"] = 0.1, 1e9
    assert audited(case, simulate(case, strategy=strategy)) == []


def test_load_that_may_not_be_shed_is_a_broken_rule(small, simulate):
    del small["load"]["shed_cost"]
    run = simulate(small, strategy="load-following")
    assert (run["status"].item(), run["shed_energy"].item()) == ("breaks_rules", pytest.approx(10))
    assert run["cause"].item() == "It breaks the power balance at day 1, 05:00, by 10 kW."


def test_a_run_does_not_depend_on_its_batch(plant, simulate):
    options = {"strategy": BOTH, "sweep": {"BAT.capacity": [0, 100, 300], "DE.p_max": [40, 70]}}
    together, apart = (simulate(plant(), chunk_size=size, **options) for size in (None, 1))
    assert together["power"].values == pytest.approx(apart["power"].values, abs=1e-9)
    assert len(np.unique(together["cost"])) > 6


def test_net_present_cost_by_hand(small, simulate):
    small["economics"] = {"years": 10, "discount_rate": 0.1}
    small["generator"][0]["capital"] = {"price": 100, "om_per_hour": 0.01, "hours": 4 * 4380}
    small["battery"][0]["capital"] = {"price": 50, "om": 2, "years": 20}
    with pytest.warns(InputNotice, match="scale it to one year"):
        run = simulate(small, strategy="load-following")
    annuity, periods = sum(1.1**-year for year in range(1, 11)), 8760 / 6
    # The genset runs half the time, so it lasts four years. Both units end with half a life left.
    genset = 20 * (100 * (1 + 1.1**-4 + 1.1**-8 - 0.5 * 1.1**-10) + 0.01 * 4380 * annuity)
    battery = 20 * (50 * (1 - 0.5 * 1.1**-10) + 2 * annuity)
    npc = genset + battery + annuity * periods * 2 * (3 + 0.25 * 33)
    assert [run["npc"].item(), run["lcoe"].item()] == pytest.approx([npc, npc / annuity / (46 * periods)])
    assert not run["efficient"].item()  # it sheds too much


def test_efficient_runs_are_those_that_none_beats():
    npc, emission = np.random.default_rng(0).integers(1, 12, (2, 200)).astype(float)
    eligible = npc + emission > 7
    beaten = ((npc < npc[:, None]) & (emission < emission[:, None]) & eligible).any(1)
    assert efficient(npc, emission, eligible).tolist() == (eligible & ~beaten).tolist()
