"""Advice."""

from datetime import datetime

import pytest
from inputs.misreadings.days import DAY, HOUR, three_days, times

from jaxbbo import InputError


def test_advice_is_given_only_if_it_works(read, follow):
    week = ["time,load", *(f"{t},5" for t in times(60, 7, DAY - 72 * HOUR))]
    assert follow("load", week[:80] + week[83:]) == [5] * 24
    assert follow("load", week[:60] + week[110:]) == [5] * 24
    assert "interpolate" not in follow.said
    assert follow("load", week, start="2031-07-09") == [5] * 24
    assert follow("load", [line.replace(",5", ",-5") for line in week]) == [5] * 24
    assert follow("weather", three_days("time,temperature", "{t},86")).temperature == pytest.approx([30] * 24)
    steady = three_days("time,load", "{t},5", datetime(2024, 3, 10))
    assert follow("load", steady, start="2024-03-10", timezone="America/Denver") == [5] * 23
    assert '"-07:00"' in follow.said
    for content, top in ((week, {"start": "2031-01-09"}), (["time,load", f"{DAY},", *week[74:]], {})):
        with pytest.raises(InputError) as refusal:
            read("load", content, **top)
        assert "set load.power" not in str(refusal.value)


def test_repeated_rows_are_not_blamed_on_the_clocks(read):
    with pytest.raises(InputError, match="comes again") as refusal:
        read("load", ["date,load", *(f"{t:%F},{t.hour}" for t in times())])
    assert "clocks" not in str(refusal.value)
