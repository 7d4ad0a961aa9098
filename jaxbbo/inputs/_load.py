"""Load a case from a file or by its bundled name, and change values in one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from jaxbbo.case._file_options import FILE_KEYS
from jaxbbo.case._keys import apply_values, check_values, parse_assignment
from jaxbbo.case._schema import Case, build_case
from jaxbbo.case._table import unpack
from jaxbbo.case._values import plain
from jaxbbo.inputs._scenarios import announce, resolve
from jaxbbo.inputs._source import Source, bundled_cases, is_file_series, names_files, open_source, source_of

__all__ = ["bundled_cases", "load_case", "parse_assignment"]

# Keys that change what is read from a case's files.
_READING_KEYS = (
    "start",
    "steps",
    "step_hours",
    "timezone",
    "power_unit",
    "emission_unit",
    "weather.wind_height",
)


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any] | Case,
    *,
    set: Mapping[str, Any] | None = None,
    weather: str | os.PathLike[str] | None = None,
    load: str | os.PathLike[str] | None = None,
    start: Any = None,
) -> Case:
    """Read a case and the files that it names.

    Args:
        source: The path of a TOML file, the name of a bundled case, a dictionary of tables, or a Case.
        set: Values at dotted keys, such as {"BAT.capacity": 200, "load.power.unit": "MW"}. They are applied
            before any file is read.
        weather: A weather file, which replaces the variables that it holds.
        load: A file that replaces `load.power`.
        start: The first day or moment, as a date, a datetime or ISO text.

    Bad input raises InputError. Whatever is assumed is told in warnings of the class InputNotice.
    """
    notices: list[str] = []
    case = resolve(open_source(source, set, weather, load, start, notices), notices)
    case._notices = tuple(notices)
    announce(notices)
    return case


def _rereads(case: Case, key: str, value: Any) -> bool:
    head, _, last = key.rpartition(".")
    if key == "steps" and isinstance(value, int) and value == case.steps:
        return False
    if last == "cut_out":
        return any(unit.name == head and unit.curve for unit in case.wind)
    if key.startswith("limit.") and any(key.startswith(f"limit.{series}") for series in case._scales):
        return True  # `_scales` knows the series by its shorter key
    if last == "scale" and head not in case._scales:
        return head.endswith(".curve")
    if last == "scale":  # a sweep over it should not read the file for every value
        return not (isinstance(value, int | float) and value > 0 and case._scales[head] > 0)
    is_option = bool(head) and last in FILE_KEYS
    return is_option or key in _READING_KEYS or is_file_series(value) or last == "curve"


def changed_case(case: Case, values: Mapping[str, Any]) -> Case:
    """`case` with new values at dotted keys. Its files are read again only if a key bears on them."""
    check_values(values)
    source = None if case._source is None else case._source.changed(values)
    if source is not None and any(_rereads(case, key, value) for key, value in values.items()):
        return _reread(case, source)
    data, scales, relative = unpack(case), dict(case._scales), dict(values)
    for key, value in values.items():
        scales.pop(key, None)
        if key.endswith(".scale") and (series := key.removesuffix(".scale")) in scales:
            relative[key], scales[series] = value / scales[series], value
    apply_values(Case, data, relative)
    if names_files(data):
        return _reread(case, source_of(case).changed(values))
    if isinstance(data.get("load"), dict) and isinstance(plain(data["load"].get("power")), int | float):
        data.setdefault("steps", case.steps)
    changed = build_case(data)
    changed._notes = tuple(note for note in case._notes if note.partition(":")[0] not in values)
    changed._notices, changed._scales, changed._source = case._notices, scales, source
    return changed


def _reread(case: Case, source: Source) -> Case:
    notices: list[str] = []
    changed = resolve(source, notices)
    changed._notices = tuple(notices)
    if source.member is None and source.day is None:  # a study has told of its files already
        announce([notice for notice in notices if notice not in case._notices])
    return changed
