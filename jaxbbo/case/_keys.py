"""Dotted keys, such as `BAT.capacity` or `load.power.column`, applied to the tables of a case file."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from jaxbbo._errors import InputError
from jaxbbo.case._schema import TABLES, Case
from jaxbbo.case._values import UNIT_TABLES, nearest, number, plain, printable, series, show, unpack
from jaxbbo.inputs._options import FILE_KEYS

_TEXT_KEYS = ("name", "power_unit", "currency", "emission_unit", "timezone", "file", "unit", "sheet")
_CURVE_TERMS = ("constant", "linear", "quadratic", "exp_scale", "exp_rate")
_FLAGS = ("curtailable", "initially_on", "day_first", "typical", "cumulative")


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split "KEY=VALUE". The value is read as TOML where it can be, and is text otherwise; `none` removes."""
    key, sign, value = (part.strip() for part in assignment.partition("="))
    if not sign or not key or not value:
        raise InputError(f"{show(assignment)} is not KEY=VALUE, such as BAT.capacity=200")
    if value.lower() in ("none", "true", "false"):
        return key, {"none": None, "true": True, "false": False}[value.lower()]
    if key.rpartition(".")[2] in _TEXT_KEYS and value[0] not in "\"'":
        return key, value
    try:
        parsed = tomllib.loads(f"value = {value}")
        return key, parsed["value"] if len(parsed) == 1 else value
    except (ValueError, RecursionError):
        # TOML has no ".5" or "5.".
        return key, float(value) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value) else value


def units_of(data: Mapping[str, Any], tables: tuple[str, ...] = UNIT_TABLES) -> list[dict[str, Any]]:
    """The tables of the units, passing over whatever is malformed, which the schema will report."""
    lists = [data[key] for key in tables if isinstance(data.get(key), list | tuple)]
    return [unit for units in lists for unit in units if isinstance(unit, dict)]


def _split(rest: str) -> list[str]:
    """The parts of a key below its table. A pollutant's name, such as pm2.5, may hold dots."""
    head, _, tail = rest.partition(".")
    if head != "emissions" or not tail:
        return rest.split(".")
    name, _, last = tail.rpartition(".")
    return [head, name, last] if name and last in _CURVE_TERMS + FILE_KEYS else [head, tail]


def locate(data: dict[str, Any], key: str) -> tuple[dict[str, Any], list[str]]:
    """The unit's table that `key` begins with, or else `data`, and the path from there."""
    head, _, rest = key.partition(".")
    if head in TABLES and rest:
        return data, [head, rest] if head == "pollutants" else [head, *_split(rest)]
    named = {unit["name"]: unit for unit in units_of(data) if isinstance(unit.get("name"), str)}
    for name in sorted(named, key=len, reverse=True):
        if key.startswith(name + "."):
            return named[name], _split(key[len(name) + 1 :])
    if not rest and key in Case._keys():
        return data, [key]
    if key in named:
        raise InputError(f"{key}: name one of the unit's keys, such as {key}.om_cost")
    if not rest:
        paths = [f"{name}.{key}" for name, unit in named.items() if key in unit]
        raise InputError(printable(f"{key}: unknown key; {nearest(key, paths or Case._keys())}"))
    names = [str(unit.get("name")) for unit in units_of(data, (head,))] if head in UNIT_TABLES else []
    hint = f"a unit goes by its name, as in {names[0]}.{rest}" if names else nearest(head, [*named, *TABLES])
    raise InputError(printable(f"{key}: the case has no table or unit called {head!r}; {hint}"))


def _is_inline(value: Any) -> bool:
    return isinstance(plain(value), int | float | list | tuple)


def scaled(values: Any, key: str, scale: Any) -> Any:
    try:
        factor, values = number(scale), series(values)
    except ValueError as error:
        raise InputError(printable(f"{key}: {error}")) from None
    return values * factor if isinstance(values, float) else [value * factor for value in values]


def _assign(table: dict[str, Any], path: list[str], key: str, value: Any) -> None:
    for depth, part in enumerate(path[:-1]):
        inner, below = table.get(part), path[depth + 1]
        if not isinstance(inner, dict):
            if value is None:
                return
            if below == "scale" and table.get("file") is None and _is_inline(inner):
                table[part] = scaled(inner, key, value)
                return
            # The variables of a weather file may be given options before they are read.
            if inner is None or below == "file" or ("file" in table and not isinstance(inner, str)):
                inner = {}
            elif isinstance(inner, str):
                inner = {"file": inner}
            elif depth and path[depth - 1] == "emissions" and below in _CURVE_TERMS:
                inner = {"linear": inner}
            else:
                whole = key.rpartition(f".{below}")[0]
                hint = "is not read from a file" if below in FILE_KEYS else "is not a table"
                raise InputError(printable(f"{key}: {whole} {hint}, so it has no key {below!r}"))
            table[part] = inner
        table = inner
    if value is None:
        table.pop(path[-1], None)
    else:
        table[path[-1]] = unpack(value)


def _check_effect(unit: dict[str, Any], path: list[str], key: str) -> None:
    """Refuse a key of the weather model on a unit that does not use it: a sweep would come out flat."""
    unused: dict[str, tuple[str, ...]] = {"curve": ("p_rated", "cut_in", "rated_speed")}
    unused["power"] = (*unused["curve"], "cut_out", "hub_height", "shear", "noct", "temperature_coefficient")
    for replacement, keys in unused.items():
        if replacement in unit and path[0] in keys:
            raise InputError(
                printable(f"{key}: has no effect, as the unit's output comes from its {replacement}")
            )


def check_values(values: Any) -> None:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) and key for key in values):
        raise InputError(f"values go by dotted keys, as in {{'BAT.capacity': 80}}, not {show(values)}")


def apply_values(data: dict[str, Any], values: Mapping[str, Any]) -> None:
    """Set dotted keys in `data`, in place."""
    check_values(values)
    places = [(key, *locate(data, key), value) for key, value in values.items()]
    places.sort(key=lambda place: place[2][-1] in FILE_KEYS[1:])  # a file before its options
    emptied = []
    for key, table, path, value in places:
        if path[-1] in _FLAGS and type(plain(value)) in (int, float) and value in (0, 1):
            value = bool(value)  # a sweep's values are numbers
        if path == ["capacity"] and type(plain(value)) in (int, float) and value == 0 and "capacity" in table:
            emptied.append(table)
            continue
        if path == ["currency"] and data.get("emission_unit") == data.get("currency"):
            data.pop("emission_unit", None)
        _assign(table, path, key, value)
    for key, table, path, value in places:
        if table is not data and value is not None:
            _check_effect(table, path, key)
    # A capacity of zero has no state of charge, so it becomes a battery that cannot act.
    for table in emptied:
        table.update(charge_max=0.0, discharge_max=0.0, self_discharge=0.0)
        table.pop("soc_final", None)
