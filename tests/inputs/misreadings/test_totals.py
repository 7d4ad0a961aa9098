"""Running totals and uneven rows."""

from datetime import timedelta

import pytest
from inputs.misreadings.days import DAY, HOUR, HOURS, times

from jaxbbo import InputError


def meter(readings, header="time,Energy (kWh)"):
    return [header, *(f"{DAY + n * HOUR},{value}" for n, value in enumerate(readings) if value is not None)]


@pytest.mark.parametrize("lost", [None, "", "unavailable", 0])
def test_a_running_total_is_interpolated_as_a_total(follow, lost):
    readings = [500 + 3 * n + 30 * (n > 9) for n in range(25)]
    readings[9] = lost
    assert follow("load", meter(readings), {"cumulative": True}) == [3] * 8 + [18] * 2 + [3] * 14


def test_a_running_total_at_uneven_times(read):
    seconds = [-900, *(3600 * n + n * 37 % 200 for n in range(25)), *range(90000, 90700, 7)]
    lines = ["time,state", *(f"{DAY + timedelta(seconds=s)},{70 + s / 1200:.9f}" for s in seconds)]
    assert read("load", lines, {"cumulative": True}) == [3] * 24
    assert "taken as kWh" in read.said
    read("load", lines)
    assert "load.power.cumulative" in read.said


def test_a_total_that_starts_again_or_falls(read, follow):
    daily = meter([72, *(3 * (n % 24 + 1) for n in range(48))], "time,Yield today (kWh)")
    assert read("load", daily, {"cumulative": True}) == [3] * 24
    assert "starts again" in read.said
    read("load", daily)
    assert "load.power.cumulative" in read.said
    swapped = meter([900 + 3 * n - 200 * (n > 5) for n in range(25)])
    assert follow("load", swapped, {"cumulative": True}) == [3] * 24
    assert "falls to '718'" in follow.said
    with pytest.raises(InputError, match="cannot be in kW"):
        read("load", meter(HOURS, "time,kW"), {"cumulative": True})


@pytest.mark.parametrize("header", ["entity_id,state,last_changed", "tag,value,time"])
def test_a_log_of_changes_holds_its_state(read, header):
    changes = [(0, 3000), (1, 1200), (2, 1800), (3, 0), (4, 60)]
    lines = [f"pump,{watts},{t + timedelta(minutes=m)}" for t in times() for m, watts in changes]
    assert read("load", [header, *lines], {"unit": "W"}) == [(6 + 56 * 0.06) / 60] * 24
    assert "unevenly spaced" in read.said


def test_a_tariff_that_lists_only_its_changes(read):
    expected = [0.1] * 7 + [0.3] * 15 + [0.1] * 2
    assert read("price", ["from,price", "07:00,0.3", "22:00,0.1"]) == expected
    dated = [f"2024-07-{day:02} {row}" for day in (8, 9) for row in ("07:00,0.3", "22:00,0.1")]
    assert read("price", ["time,price", *dated]) == expected


def test_a_log_whose_times_a_spreadsheet_has_made_numbers(read):
    lines = [f"pump,{kw},{45482 + (60 * h + m) / 1440:.9f}" for h in HOURS for m, kw in ((0, 120), (0.5, 0))]
    assert read("load", ["entity_id,state,last_changed", *lines]) == [1] * 24


def test_an_outage_is_no_log(read):
    stamps = [t + timedelta(seconds=n * 53 % 100) for n, t in enumerate(times(10, 2))]
    lines = ["time,kW", *(f"{t},4" for t in stamps)]
    assert read("load", lines) == [4] * 24
    daylight = ["time,kW", *(f"{t},4" for t in times(60, 9, DAY - 48 * HOUR) if 8 < t.hour < 16)]
    for broken in (lines[:30] + lines[50:], daylight):
        with pytest.raises(InputError, match="a gap: no row"):
            read("load", broken)
