"""What a case asks of a file: the keys of `{ file = ... }`."""

from __future__ import annotations

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import ValidationError

from jaxbbo._errors import InputError
from jaxbbo.case._clock import zone_of
from jaxbbo.case._values import Flag, Number, Table, Text, checked, explain, number, printable, show, text


def _path(value: Any) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"must be the path of a file, not {show(value)}")
    return value


def _label(value: Any) -> str:
    return str(value) if type(value) is int else text(value)


def _columns(value: Any) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and value:
        return tuple(map(_label, value))
    return (_label(value),)


def _choice(value: Any, among: tuple[str, ...]) -> str:
    if value not in among:
        raise ValueError(f"must be {' or '.join(map(repr, among))}, not {show(value)}")
    return str(value)


def _zone(value: Any) -> str:
    zone_of(value)
    return str(value)


def _encoding(value: Any) -> str:
    try:
        "a".encode(text(value))
    except (LookupError, UnicodeError):
        raise ValueError(f"unknown encoding {show(value)}; give one such as cp1252 or shift_jis") from None
    return codecs.lookup(value).name


class FileOptions(Table):
    """How to read a file. Whatever is None is taken from the file."""

    file: Annotated[str, checked(_path)]
    column: Annotated[tuple[str, ...], checked(_columns)] = ()
    unit: Text | None = None
    scale: Number = 1.0
    sheet: Annotated[str, checked(_label)] | None = None
    encoding: Annotated[str, checked(_encoding)] | None = None
    delimiter: Annotated[str, checked(_choice, among=(",", ";", "\t", "|", " "))] | None = None
    decimal: Annotated[str, checked(_choice, among=(".", ","))] | None = None
    time_column: Annotated[str, checked(_label)] | None = None
    day_first: Flag | None = None
    timezone: Annotated[str, checked(_zone)] | None = None
    stamps: Annotated[str, checked(_choice, among=("start", "middle", "end"))] | None = None
    step_hours: Annotated[float, checked(number, low=1 / 3600, high=8784)] | None = None
    typical: Flag | None = None
    cumulative: Flag | None = None
    gaps: Annotated[str, checked(_choice, among=("error", "interpolate"))] = "error"
    scenario_column: Annotated[str, checked(_label)] | None = None
    member: Annotated[str, checked(_label)] | None = None


FILE_KEYS = tuple(FileOptions.model_fields)
# The keys that belong to one series. The others may stand in [weather], for its whole file.
SERIES_KEYS = ("column", "unit", "scale")


@dataclass
class Request:
    """One series, at `key` in the case, to be read from one file."""

    key: str
    options: FileOptions
    path: Path
    notices: list[str]
    shared: bool = False  # whether the file is that of the whole [weather] table

    @classmethod
    def of(
        cls, key: str, table: Mapping[str, Any], folder: Path, notices: list[str], shared: bool = False
    ) -> Request:
        try:
            options = FileOptions.model_validate(table)
        except ValidationError as error:
            raise InputError(explain(error, table, key)) from None
        path = folder / os.path.expanduser(options.file)
        if "\\" in options.file and not os.path.exists(path):  # a case written on Windows
            path = folder / options.file.replace("\\", "/")
        return cls(key, options, path, notices, shared)

    def option(self, name: str) -> str:
        """The dotted key of one of the file's options."""
        return f"weather.{name}" if self.shared and name not in SERIES_KEYS else f"{self.key}.{name}"

    def error(self, problem: str, place: str = "") -> InputError:
        return InputError(self.describe(problem, place))

    def describe(self, problem: str, place: str = "") -> str:
        return printable(f"{shown_path(self.path)}{', ' if place else ''}{place}: {problem}")

    def notice(self, remark: str) -> None:
        self.notices.append(printable(f"{self.path.name}: {remark}"))


def shown_path(path: Path) -> str:
    """`path` as short as it can be written from the working folder."""
    try:
        return str(path.relative_to(Path.cwd()))
    except (ValueError, OSError):
        return str(path)
