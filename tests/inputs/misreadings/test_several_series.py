"""Several series in one table."""

import json

import pytest
from inputs.misreadings.days import DAY, HOUR, HOURS, three_days, times

from jaxbbo import InputError
from jaxbbo.inputs._scenarios import file_scenarios


def test_registers_in_rows(read):
    header = "From (date);From (time);Until (date);Until (time);Register;Volume;Unit"
    turns, abreast = [header], [header]
    for t in times(30):
        span, rate = (
            f"{t:%d/%m/%Y;%H:%M};{t + HOUR / 2:%d/%m/%Y;%H:%M}",
            "Day" if 6 < t.hour < 22 else "Night",
        )
        turns += [
            f"{span};Offtake {rate};1,25;kWh",
            f"{span};Injection {rate};0,5;kWh",
            f"{span};Reactive;9;kVArh",
        ]
        abreast += [f"{span};Import T1;1;kWh", f"{span};Import T2;0,25;kWh", f"{span};Export T1;4;kWh"]
    for lines in (turns, abreast):
        assert read("load", lines, {"day_first": True}) == [2.5] * 24
        assert "registers" in read.said
    assert read("load", abreast, {"day_first": True, "member": "Export T1"}) == [8] * 24
    with pytest.raises(InputError, match="a gap"):
        read("load", abreast[:8] + abreast[9:], {"day_first": True})


def test_registers_whose_labels_hold_the_unit(read):
    rows = "7,{t},2,Active Import Interval (Wh)\n7,{t},9,Active Export Interval (Wh)"
    assert read("load", three_days("MPRN,time,Read Value,Read Type", rows)) == [0.002] * 24


def test_registers_in_columns(read):
    header = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh"
    assert read("load", three_days(header, "{t},1,2,4,8")) == [3] * 24
    assert (
        read("load", ["time,Peak,Off-peak", *(f"{t},{'5,' if t.hour > 6 else ',5'}" for t in times())])
        == [5] * 24
    )


def nem12(*channels):
    lines = ["100,NEM12,202407110000,FROM,TO"]
    for nmi, suffix, unit, minutes, value in channels:
        lines.append(f"200,{nmi},E1E2B1,1,{suffix},N1,7,{unit},{minutes},")
        lines += [
            f"300,202407{day},{f'{value},' * (1440 // minutes)}A,,,20240711000000," for day in ("09", "10")
        ]
    return [*lines, "900"]


def test_nem12(read, follow):
    channels = [("A1", "E1", "KWH", 30, 0.75), ("A1", "B1", "KWH", 30, 9), ("A1", "E2", "KWH", 30, 0.25)]
    assert (read("load", nem12(*channels)), read.case.timezone) == ([2] * 24, "+10:00")
    assert read("load", nem12(("A1", "E1", "Wh", 5, 250))) == [3] * 24
    assert follow("load", nem12(*channels, ("B2", "E1", "KWH", 30, 7))) == [2] * 24
    lines = nem12(channels[0])
    with pytest.raises(InputError, match="line 3: a gap: .* 01:00"):
        read("load", [*lines[:3], "400,3,4,N,,", *lines[3:]])


def test_two_sequences_or_sensors_name_their_column(follow):
    lines = ['"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"']
    span = "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S}".format
    lines += [
        f'"{span(t, t + HOUR / 4)}","BZN|AT","Sequence Sequence {n}","{n}0",""'
        for t in times(15)
        for n in (1, 2)
    ]
    assert follow("price", lines) == [0.01] * 24
    assert "column 'Sequence'" in follow.said
    assert follow("price", [line.replace('"', "") for line in lines]) == [0.01] * 24
    lines = [f"sensor.{name},{n + 1},{t + n * HOUR / 7}" for n, name in enumerate("ab") for t in times()]
    assert follow("load", ["entity_id,state,last_changed", *lines]) == [1] * 24
    grid = [f"{t},{lat},{lon},{lat + lon},0" for t in times() for lat in (1, 2) for lon in (3, 4)]
    assert follow("weather", ["valid_time,latitude,longitude,u10,v10", *grid]).wind_speed == (4,) * 24


def test_each_location_has_its_own_offset(read, write):
    places = [(48.1, 11.6, 7200, "Europe/Berlin"), (39.7, -105.0, -21600, "America/Denver")]
    keys, stamps = ("latitude", "longitude", "utc_offset_seconds", "timezone"), times(60, 3, DAY - 24 * HOUR)
    lines = [
        "location_id," + ",".join(keys),
        *(f"{n}," + ",".join(map(str, p)) for n, p in enumerate(places)),
    ]
    lines += [
        "",
        "location_id,time,temperature_2m (°C)",
        *(f"{n},{t},{t.hour}" for n in (0, 1) for t in stamps),
    ]
    hourly = {"time": list(map(str, stamps)), "temperature_2m": [t.hour for t in stamps]}
    document = json.dumps([dict(zip(keys, place, strict=True), hourly=hourly) for place in places])
    for content in (lines, document):
        assert read("weather", content, {"member": 1}).temperature == tuple(HOURS)
        assert read.case.timezone == "America/Denver"
        values = {"weather.scenario_column": "location_id", "timezone": "UTC"}
        both = file_scenarios("island", weather=write(content), start=DAY, set=values)
        assert [both.case(n).weather.temperature[0] for n in (0, 1)] == [2, 18]
