"""Write a case file that is pleasant to edit: one table a unit, one line a key."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from jaxbbo.case._values import UNIT_TABLES, printable


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_lines(value)) + " }" if value else "{}"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], tuple):
            return "[\n" + "".join(f"  {_value(row)},\n" for row in value) + "]"
        return "[" + ", ".join(map(repr, value)) + "]"
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False)  # TOML spells numbers, booleans and text as JSON does


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value != {}]


def write_case(data: Mapping[str, Any], notes: Iterable[str]) -> str:
    """TOML for the tables in `data`, with `notes` as comments at the top."""
    top = {
        key: value for key, value in data.items() if key not in UNIT_TABLES and not isinstance(value, dict)
    }
    lines = [f"# {printable(note)}" for note in notes] + _lines(top)
    for key, value in data.items():
        if key in UNIT_TABLES:
            for unit in value:
                lines += ["", f"[[{key}]]", *_lines(unit)]
        elif key not in top and value and not (key == "weather" and value == {"wind_height": 10.0}):
            lines += ["", f"[{key}]", *_lines(value)]
    return "\n".join(lines) + "\n"
