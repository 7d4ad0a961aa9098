"""Files that invite a silent guess are read rightly, with a notice, or not at all."""

import json
import re
import warnings

import pytest
from inputs.misreadings.days import DAY

from jaxbbo import InputError, InputNotice

SLOTS = {
    "load": lambda file: {"load": {"power": file}},
    "price": lambda file: {"grid": {"import_max": 1, "buy_price": file}},
    "pv": lambda file: {"pv": [{"name": "PV", "power": file}]},
    "weather": lambda file: {"weather": file},
    "curve": lambda file: {"weather": {"wind_speed": 9}, "wind": [{"name": "WT", "curve": file}]},
}


@pytest.fixture
def read(write, plant):
    """The series (or table) that a file gives in one slot of a case. `read.said` holds its notices."""

    def read(slot, content, options=None, **top):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputNotice)
            file = {"file": write(content), **(options or {})}
            read.case = case = plant(**{"start": DAY, **SLOTS[slot](file), **top})
        read.said = "\n".join(str(warning.message) for warning in caught)
        if slot in ("weather", "curve"):
            return case.weather if slot == "weather" else case.wind[0].curve
        series = case.load.power if slot == "load" else case.pv[0].power if case.pv else case.grid.buy_price
        return pytest.approx(list(series))

    return read


@pytest.fixture
def follow(read):
    """Read a file that is refused, with the first option and value that the refusal advises."""

    def follow(slot, content, options=None, **top):
        with pytest.raises(InputError) as refusal:
            read(slot, content, options, **top)
        follow.said = said = str(refusal.value)
        key, name, value = re.search(
            r"set ([\w.]+)\.(\w+) to (\"[^\"]*\"|true|-?[\d.]+|one|the)", said
        ).groups()
        listed = re.search(r"\('([^']*)', ", said)
        value = listed[1] if value in ("one", "the") else json.loads(value)
        advised = (
            {key.removeprefix("weather."): {name: value}} if key.startswith("weather.") else {name: value}
        )
        return read(slot, content, {**(options or {}), **advised}, **top)

    return follow
