import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxbbo
from jaxbbo import InputError, load_case
from jaxbbo.model._weather import available_power, base_series
from jaxbbo.scenarios._forecast import sample_series
from jaxbbo.scenarios._origins import dump_case, key_of, restore_case

BAD = [
    ({"inverter.terms.PW": 1}, "inverter.terms.PW: is no column that a limit can weigh in this case; did"),
    ({"inverter.terms.shed": 1}, "set load.shed_cost"),
    ({"inverter.terms.grid": 1, "grid": None}, "add a [grid] table"),
    ({"inverter.terms.GT.on": 1}, "only if it is a generator with a commitment table"),
    ({"inverter.terms.BAT.soc": 1}, "soc_min and soc_max"),
    ({"inverter.terms": {}}, "inverter.terms: is empty"),
    ({"inverter.max": None}, "inverter.max: is required, unless min"),
    ({"inverter.min": [0, 0, 60, 0]}, "inverter.min: 60 is above max, 55, in step 2"),
    ({"inverter.min": [0, 0, 0]}, "inverter.min: has 3 values, but load.power has 4"),
    ({"inverter.max": [9] * 4, "inverter.total": True}, "inverter.max: is a series, but total"),
    (
        {"limit.1": {"name": "inverter", "terms": {"PV": 1}, "min": 0}},
        "limit[1].name: 'inverter' is repeated",
    ),
    ({"limit.invertor.max": 1}, "no limit called 'invertor'; did you mean 'inverter'"),
    ({"PUMP.energy": 121}, "PUMP.energy: 121 is more than the 120 that p_max allows in 24 h"),
    ({"PUMP.p_min": [6, 6, 0, 0]}, "PUMP.energy: 60 is less than the 72"),
    ({"PUMP.p_min": 1}, "PUMP.p_min: 1 is above p_max, 0, in step 2"),
    ({"PUMP.name": "DE"}, "flexible_load[0].name: 'DE' is repeated"),
    ({"DE.commitment.must_run": 1}, "DE.commitment.must_run: is 1 in step 2, where available is 0"),
    ({"DE.commitment.available": [1, 0.5, 1, 1]}, "available: must be 0 or 1, not 0.5 in step 1"),
    ({"DE.commitment.cold_after_hours": None}, "cold_after_hours: is required with cold_start_cost"),
    ({"DE.commitment.cold_start_cost": None}, "cold_start_cost: is required with cold_after_hours"),
    ({"DE.commitment.start_power": 9}, "DE.commitment.start_power: 9 is below p_min, 10"),
    ({"DE.commitment.stop_power": 9}, "could never stop"),
    ({"DE.fuel.price": None}, "DE.fuel.price: is required with unit"),
    ({"DE.fuel": {"price": 1}}, "DE.fuel.heating_value: is required"),
    ({"DE.capital.cycles": 1}, "DE.capital.cycles: are counted only for a battery"),
    ({"PV.p_rated": None}, "PV.p_rated: is required with profile"),
    ({"PV.profile": [0, 80, 0, 0]}, "PV.profile: must be at most 2, not 80 in step 1"),
    ({"PV.noct": 40}, "PV.noct: has no effect, as the unit's output comes from its profile"),
    ({"WT.curve": {"speed": [1, 2], "power": [0, 1]}}, "WT.profile: and curve both"),
    ({"BAT.soc_max": 0.7}, "BAT.soc_min: 0.8 is above soc_max, 0.7, in step 1"),
    ({"BAT.soc_max": [1, 1, 1, 0.5], "BAT.soc_final": 0.6}, "BAT.soc_final: 0.6 is above soc_max, 0.5"),
    ({"grid.demand_charge.price": -1}, "grid.demand_charge.0.price: must be at least 0"),
    ({"grid.demand_charge.during": 2}, "grid.demand_charge.0.during: must be 0 or 1, not 2"),
    ({"grid.demand_charge.2.price": 1}, "no demand_charge at position 2; the case has 1"),
    ({"reserve.hours": 0}, "reserve.hours: must be above 0"),
    ({"reserve.load_shares": 0}, "did you mean 'load_share'"),
    ({"economics.discount_rate": 5}, "economics.discount_rate: is a share a year"),
]


@pytest.mark.parametrize(("values", "message"), BAD, ids=[message for _, message in BAD])
def test_a_bad_value_is_named(site, values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        site.with_values(values)


def test_every_table_survives_toml_and_json(site):
    case = site.with_values(
        {"reserve.power": [1, 2, 3, 4], "inverter.terms.DE.on": -5, "grid.demand_charge.1.price": 1}
    )
    written = tomllib.loads(case.to_toml())
    assert written["limit"][0]["terms"] == {"PV": 1, "BAT": 1, "DE.on": -5}
    assert [charge["price"] for charge in written["grid"]["demand_charge"]] == [2, 1]
    assert load_case(written) == case == restore_case(dump_case(case))


def test_an_unquoted_state_column_is_understood():
    limit = jaxbbo.Limit(name="on", min=1, **tomllib.loads("terms = { A.on = 1, B.on = 2 }"))
    assert limit.terms == {"A.on": 1, "B.on": 2}


def test_a_released_case_is_written_as_the_release_wrote_it():
    folder = Path(__file__).parents[1] / "released"
    case = load_case(folder / "site.toml", set={"BAT.final_value": 0, "limit.commitment.available": 1})
    assert case.to_toml() == (folder / "solve" / "case.toml").read_text()
    assert not {"limit", "flexible_load"} & json.loads(dump_case(case)).keys()


def test_flexible_loads_alone_supply_nothing():
    with pytest.raises(InputError, match="nothing supplies the load"):
        jaxbbo.Case(load={"power": 1}, flexible_load=[jaxbbo.FlexibleLoad(name="F", p_max=1)])


def test_a_profile_counts_per_unit_of_the_rating(site):
    for rating in (0, 80):
        case = site.with_values({"PV.p_rated": rating})
        sun, wind = available_power(case, base_series(case))
        assert (sun.tolist(), wind.tolist()) == ([0, rating / 2, rating, 0], [4] * 4)


def test_a_sampled_profile_stays_within_the_rating_and_can_be_put_back(site):
    series = sample_series(site, 0, range(200))
    sun = available_power(site, series)[0]
    assert sun.max() == 50
    assert sun[:, 1].mean() == pytest.approx(25, rel=0.05)
    assert sun[:, 1].std() == pytest.approx(5, rel=0.2)
    day = site.with_values({key_of(name): values[7] for name, values in series.items()})
    np.testing.assert_array_equal(available_power(day, base_series(day))[0], sun[7])


def test_the_schema_loads_no_reader():
    code = (
        "import sys; from jaxbbo.case._schema import Case\n"
        "Case(load={'power': 1, 'shed_cost': 1}).with_values({'load.scale': 2}).to_toml()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "jaxbbo.case._keys" in loaded
    assert "jaxbbo.inputs" not in loaded


def test_the_recipes_of_the_manual_fit_a_plant():
    page = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")
    recipes = tomllib.loads(re.search(r"```toml\n(\[\[limit.*?)```", page, re.DOTALL)[1])
    assert len(load_case("campus", set=recipes).limit) == 5
