import operator

import pytest

import jaxbbo
from jaxbbo import InputError
from jaxbbo.scenarios._axes import unit_of
from jaxbbo.scenarios._origins import with_numbers


def charge(case):
    return case.grid.demand_charge[0]


KEYS = [
    ("grid.demand_charge.price", "$/kW", lambda case: charge(case).price),
    ("grid.demand_charge.0.price", "$/kW", lambda case: charge(case).price),
    ("grid.demand_charge[0].paid_peak", "kW", lambda case: charge(case).paid_peak),
    ("inverter.max", "kW", lambda case: case.limit[0].max),
    ("limit.inverter.min", "kW", lambda case: case.limit[0].min),
    ("inverter.terms.DE.on", "", lambda case: case.limit[0].terms["DE.on"]),
    ("inverter.total", "", lambda case: case.limit[0].total),
    ("reserve.load_share", "", operator.attrgetter("reserve.load_share")),
    ("reserve.hours", "h", operator.attrgetter("reserve.hours")),
    ("reserve.from_grid", "", operator.attrgetter("reserve.from_grid")),
    ("economics.years", "years", operator.attrgetter("economics.years")),
    ("DE.capital.price", "$/kW", lambda case: case.generator[0].capital.price),
    ("BAT.capital.om", "$/kWh/year", lambda case: case.battery[0].capital.om),
    ("BAT.final_value", "$/kWh", lambda case: case.battery[0].final_value),
    ("DE.fuel.price", "$/L", lambda case: case.generator[0].fuel.price),
    ("GT.commitment.must_run", "", lambda case: case.generator[1].commitment.must_run),
    ("DE.commitment.cold_start_cost", "$", lambda case: case.generator[0].commitment.cold_start_cost),
    ("PUMP.energy", "kWh", lambda case: case.flexible_load[0].energy),
    ("WT.p_rated", "kW", lambda case: case.wind[0].p_rated),
    ("pollutants.total", "", lambda case: case.pollutants["total"]),
]


@pytest.mark.parametrize(("key", "unit", "read"), KEYS, ids=[key for key, *_ in KEYS])
def test_a_key_is_set_and_swept_with_its_unit(site, key, unit, read):
    changed = site.with_values({key: 1})
    assert read(changed) == 1
    assert with_numbers(site, {key: 1.0}) == changed != site
    assert unit_of(key, site) == unit


def test_demand_charges_are_added_and_removed_by_position(site):
    two = site.with_values({"grid.demand_charge.1.price": 7})
    with pytest.raises(InputError, match=r"there are 2; give a position, as in grid.demand_charge.0.price"):
        two.with_values({"grid.demand_charge.price": 1})
    assert [each.price for each in two.with_values({"grid.demand_charge.0": None}).grid.demand_charge] == [7]
    none = two.with_values({"grid.demand_charge": None})
    assert none.with_values({"grid.demand_charge.price": 2}) == site


def test_the_key_tells_a_unit_from_a_table_of_its_name(site):
    names = {"GT.name": "reserve", "WT.name": "limit", "PUMP.name": "economics", "inverter.name": "DE"}
    values = {"reserve.p_max": 1, "reserve.power": 2, "limit.p_rated": 3, "limit.DE.max": 4, "DE.min": -5}
    values |= {"economics.energy": 6, "economics.years": 7, "DE.p_min": 8}
    case = site.with_values(names).with_values(values)
    assert (case.generator[1].p_max, case.reserve.power, case.wind[0].p_rated) == (1, 2, 3)
    assert (case.limit[0].max, case.limit[0].min, case.flexible_load[0].energy) == (4, -5, 6)
    assert (case.economics.years, case.generator[0].p_min) == (7, 8)


def test_brackets_name_the_table_where_a_unit_has_the_same_key(site):
    case = site.with_values({"WT.name": "reserve"}).with_values({"reserve.power": 1, "[reserve].power": 2})
    assert (case.wind[0].power, case.wind[0].profile, case.reserve.power) == (1, None, 2)


def test_a_battery_swept_to_nothing_is_idle_free_and_inside_its_band(site):
    assert not site.battery[0].idle
    battery = with_numbers(site, {"BAT.capacity": 0.0, "BAT.capital.price": 5.0}).battery[0]
    assert (battery.idle, battery.capital, battery.soc_min, battery.soc_max) == (True, None, 0, 1)
    assert isinstance(site.with_values({"BAT.capacity": 0}), jaxbbo.Case)
