"""Units."""

import json
import re

import pytest
from inputs.misreadings.days import HOUR, HOURS, three_days, times


@pytest.mark.parametrize(
    ("above", "below", "kilowatts"),
    [
        *((f"time,{name}", "", 12) for name in ("Use(Real energy in kilowatt-hours)", "use_kilowatt_hours")),
        *(
            (f"time,{name}", "", 12)
            for name in ("Use (kW h)", "Use [kW·h]", "Use in KWHs", "Kilowattstunden")
        ),
        ("time,Use (kWh per 15 min)", "", 12),
        ("time,Use (watt hours)", "", 0.012),
        ("time,UseInKilowattHours", "", 12),
        ("time,Use (kilowatt-hours per hour)", "", 3),
        ("time,Use in Megawatt Hours", "", 12000),
        ("time,Demand in megawatts", "", 3000),
        ("All values are kilowatt-hours.\ntime,use", "", 12),
        ("Meter,Units,Tariff\n12,Wh,flat\ntime,use", "", 0.012),
        ("time,use\n,kilowatt hours", "", 12),
        ("time,use", "use: energy drawn from the grid (kWh)", 12),
        ("time,use", "Figures in MW", 3000),
        *((f"time,{name}", "", 3000) for name in ("Load in MW", "loadMW", "MW", "Load/MW", "Load（MW）")),
        ("time,load\n-,[MW]", "", 3000),
        ("Unit: MW\ntime,load", "", 3000),
        ("time,load_w", "", 0.003),
        ("time,Energy (Wh)", "", 0.012),
        ("time,Building A", "", 3),
        ("time,Block C", "", 3),
    ],
)
def test_a_unit_counts_wherever_and_however_it_is_written(read, above, below, kilowatts):
    assert read("load", [above, *(f"{t},3" for t in times(15)), below]) == [kilowatts] * 24


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("Price (euros per megawatt-hour)", 0.04),
        ("Price in dollars per megawatt hour", 0.04),
        ("Rate (incl. tax in cents per kilowatt-hour)", 0.4),
        ("Price in cents (per kWh)", 0.4),
        ("price_pence_per_kwh", 0.4),
        ("Price (EUR / MWh)", 0.04),
    ],
)
def test_prices_in_words(read, header, price):
    assert read("price", three_days(f"time,{header}", "{t},40")) == [price] * 24


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Wind speed (kilometres per hour)", 18, "wind_speed", 5),
        ("wind speed in miles per hour", 10, "wind_speed", 4.4704),
        ("Temperature (degrees Fahrenheit)", 50, "temperature", 10),
        ("temperature", 283.15, "temperature", 10),
        ("Global radiation (kilojoules per square metre)", 360, "irradiance", 100),
        ("GHI (kilowatts per square meter)", 0.1, "irradiance", 100),
        ("AirTemp", 9, "temperature", 9),
        ("Tamb", 9, "temperature", 9),
        ("wind speed (mph)", 10, "wind_speed", 4.4704),
        ("wind_knots", 10, "wind_speed", 5.14444),
        ("wind_speed_km_h", 36, "wind_speed", 10),
        ("Windgeschwindigkeit [m s-1]", 3, "wind_speed", 3),
        ("Temp (°F)", 212 - 144, "temperature", 20),
        ("temp_f", 50, "temperature", 10),
        ("air temperature deg F", 50, "temperature", 10),
        ("t2m [K]", 300, "temperature", 26.85),
        ("GHI (kW/m²)", 0.5, "irradiance", 500),
        ("ghi_wm2", 500, "irradiance", 500),
        ("Globalstrahlung (J/cm2)", 36, "irradiance", 100),
        ("ghi", -2, "irradiance", 0),
    ],
)
def test_weather_units_in_words_and_symbols(read, header, cell, key, value):
    weather = read("weather", three_days(f"time,{header}", f"{{t}},{cell}"))
    assert getattr(weather, key) == pytest.approx([value] * 24)


def test_a_unit_in_a_column_or_a_field_of_its_own(read):
    assert read("load", three_days("time,value,Unit of measure", "{t},5,Wh")) == [0.005] * 24
    assert read("load", three_days("time,cost,unit,use,unit", "{t},1,EUR,5,Wh")) == [0.005] * 24
    data = {"unit": "MWh", "data": [{"time": str(t), "value": 2} for t in times(30)]}
    assert read("load", json.dumps(data)) == [4000] * 24


def test_a_unit_that_cannot_be_placed_is_noticed(read):
    for title in ("Contract: 2 MW", "Readings in kWh or MWh"):
        assert read("load", three_days(f"{title}\ntime,load")) == HOURS
        assert re.search("mentions .*MW.*load.power.unit", read.said)


def test_a_factor_in_a_header_is_noticed(read):
    read("load", three_days("time,Load (1000 kW)"))
    assert "load.power.scale" in read.said


def test_power_or_energy_is_noticed_only_where_it_matters(read):
    lines = ["consumption,interval_start,interval_end", *(f"3,{t},{t + HOUR / 2}" for t in times(30))]
    assert read("load", lines) == [3] * 24
    assert 'load.power.unit to "kWh"' in read.said
    assert (read("load", lines, {"unit": "kWh"}), read.said) == ([6] * 24, "")
    assert (read("load", three_days("time,consumption")), read.said) == (HOURS, "")
