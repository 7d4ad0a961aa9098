"""Write a case file that is pleasant to edit: one table a unit, one line a key."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from jaxbbo.case._values import printable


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


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value)


def _sections(key: str, value: Any) -> list[str]:
    """The lines of a table or a list of tables, followed by the lists of tables that it holds."""
    if _is_list_of_tables(value):
        return [line for table in value for line in ("", f"[[{key}]]", *_lines(table))]
    lists = {name: item for name, item in value.items() if _is_list_of_tables(item)}
    lines = ["", f"[{key}]", *_lines({name: item for name, item in value.items() if name not in lists})]
    return lines + [line for name, item in lists.items() for line in _sections(f"{key}.{name}", item)]


def write_case(data: Mapping[str, Any], notes: Iterable[str]) -> str:
    """TOML for the tables in `data`, with `notes` as comments at the top."""
    top = {key: x for key, x in data.items() if not isinstance(x, dict) and not _is_list_of_tables(x)}
    lines = [f"# {printable(note)}" for note in notes] + _lines(top)
    for key, value in data.items():
        if key not in top and value and not (key == "weather" and value == {"wind_height": 10.0}):
            lines += _sections(key, value)
    return "\n".join(lines) + "\n"
