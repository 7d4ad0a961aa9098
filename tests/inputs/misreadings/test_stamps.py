"""Zones and stamps."""

import json
import re
from datetime import datetime

import pandas as pd
import pytest
from inputs.misreadings.days import DAY, HOUR, HOURS, three_days, times


@pytest.mark.parametrize(
    ("header", "east"),
    [
        *((f"Start ({name}),price", 1) for name in ("CET", "MEZ", "UTC+1", "GMT +01:00", "Europe/Oslo")),
        *((f"{name},price", -5) for name in ("Time (EST)", "datetime_beginning_ept", "Time (Eastern)")),
        ("Time (AEST),price", 10),
        ("Time (UTC+5.5),price", 5.5),
        ("StartTimeJST,price", 9),
        ("Time (Central European Time),price", 1),
        ("time_utc_minus_3,price", -3),
        ("1 hour steps from 2024-01-16\ntime,price", 0),
        ("Time (America/Argentina/Salta),price", -3),
        ("time,price (CET)", 1),
        ("All times are Pacific Standard Time\ntime,price", -8),
        ("Time zone,-7\ntime,price", -7),
        ("Zeitzone: MEZ\ntime,price", 1),
        ("# timestamps in UTC-3\ntime,price", -3),
        ("Printed at 14:05 CET\nWest station; Central hospital time series\nDate et heure,price", 0),
    ],
)
def test_a_stated_zone_is_used(read, header, east):
    winter = datetime(2024, 1, 17)
    first = read("price", three_days(header, first=winter), start=winter + 12 * HOUR, steps=1, timezone="UTC")
    assert first == [12 + east]


def test_a_zone_in_a_column_a_footer_or_a_field(read):
    expected = [*HOURS[20:], *HOURS[:20]]
    for lines in (
        three_days("Time Stamp,Time Zone,load", "{t},EDT,{t.hour}"),
        three_days("time,utc_offset,load", "{t},-4,{t.hour}"),
        three_days("time,tz,load", "{t},America/Toronto,{t.hour}"),
        [*three_days("time,load"), "Times are in Eastern Time"],
        ["hour (EDT),load", *(f"{hour},{hour}" for hour in HOURS)],
        json.dumps(
            {"tz": "America/Toronto", "load": {str(t): t.hour for t in times(60, 2, DAY - 24 * HOUR)}}
        ),
    ):
        assert read("load", lines, timezone="UTC") == expected


def test_summer_time_is_told_from_the_stamps_or_noticed(read):
    for zone in ("Europe/Berlin", "Etc/GMT-1"):
        stamps = pd.date_range("2024-03-30", "2024-04-02", freq="h", tz="UTC")
        lines = ["time (CET),load", *(f"{t.tz_convert(zone):%F %R},{t.hour}" for t in stamps)]
        assert (read("load", lines, start="2024-04-01", timezone="UTC"), read.said) == (HOURS, "")
    assert read("load", three_days("time (CET),load"), timezone="Europe/Rome") == HOURS
    assert 'load.power.timezone to "+01:00"' in read.said
    assert read("load", three_days("time (local standard time),load"), timezone="Europe/Rome") == [
        23,
        *HOURS[:23],
    ]


@pytest.mark.parametrize(
    "header", ["time (IST),load", "time_ast,load", "Time (Lagos),load", "Time zone: Romance\ntime,load"]
)
def test_an_unknown_zone_is_noticed(read, header):
    assert read("load", three_days(header), timezone="UTC") == HOURS
    assert re.search("no one known zone.*load.power.timezone", read.said)


@pytest.mark.parametrize(
    ("header", "ends"),
    [
        ("Timestamps mark the end of each 60-minute interval\ntime,load", True),
        ("Values are means of the preceding hour\ntime,load", True),
        ("Zeitstempel: Intervallende\ntime,load", True),
        ("time,load (hour ending)", True),
        ("periodEnd,load", True),
        ("Billing period ending 31 July 2024\ntime,load", False),
        ("Stamps give the start of the hour\ntime,load", False),
    ],
)
def test_a_stated_stamp_convention_is_used(read, header, ends):
    assert read("load", three_days(header)) == ([*HOURS[1:], 0] if ends else HOURS)


def test_an_unclear_stamp_convention_is_noticed(read):
    read("load", three_days("Timestamps refer to the close\ntime,load"))
    assert "load.power.stamps" in read.said


@pytest.mark.parametrize("header", ["DeliveryHour,DeliveryInterval", "Hour Ending,Quarter", "hour,period"])
def test_an_hour_with_numbered_quarters(read, header):
    days = {"11/02/2024": HOURS, "11/03/2024": [0, 1, *HOURS[1:]]}
    lines = [f"DeliveryDate,{header},SettlementPointName,SettlementPointPrice,DSTFlag"]
    lines += [f"{day},{h + 1},{q + 1},HUB,{4 * h + q},N" for day in days for h in days[day] for q in range(4)]
    for day, hours in zip(("2024-11-02", "2024-11-03"), days.values(), strict=True):
        assert read("price", lines, start=day, timezone="America/Chicago") == [
            (4 * h + 1.5) / 1e3 for h in hours
        ]


def test_an_undated_year_says_that_weekdays_are_not_matched(read):
    read("load", ["Hour,Load (kW)", *(f"{n + 1},7" for n in range(8760))])
    assert "weekdays" in read.said
