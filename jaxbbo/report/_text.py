"""Users' text stays text: in spreadsheet cells, plot labels, the terminal and file names."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def plain(text: object) -> str:
    """`text` on one line, with control characters spelled out so that no terminal obeys them.

    This leaves rich's markup as it is: hand the result to rich inside a `rich.text.Text`.
    """
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE or c in _DIRECTION_MARKS else c
        for c in str(text)
    )


def shorten(text: object, width: int) -> str:
    """At most `width` characters. The middle goes, since names often differ only at their end."""
    line = plain(text)
    tail = (width - 1) // 3
    return line if len(line) <= width else f"{line[: width - 1 - tail]}…{line[len(line) - tail :]}"


def label(text: object, width: int = 60) -> str:
    """`text` for matplotlib: never read as mathematics, and never hidden from a legend."""
    line = shorten(text, width).replace("$", r"\$")
    return "\u200a" + line if line.startswith("_") else line


def cell(text: str) -> str:
    """`text` for a spreadsheet: an apostrophe goes before what it would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if runs and not _NUMBER.fullmatch(text) else text


def file_name(text: str, fallback: str = "case") -> str:
    """`text` as one harmless part of a path."""
    name = re.sub(r"[^\w.-]+", "-", text)[:48].strip(".-") or fallback
    reserved = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE)
    return f"_{name}" if reserved else name


def figure(value: float, digits: int = 6) -> str:
    """A number for people to read: `digits` significant digits, with thousands separated."""
    if value == 0 or not math.isfinite(value) or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def _field(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0)
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = cell(value)
    # Semicolons and tabs separate cells in some spreadsheets.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def csv_line(values: Iterable[Any]) -> str:
    """One row of a CSV file."""
    return ",".join(map(_field, values)) + "\n"


def _fields(column: Any) -> Iterable[str]:
    """`_field` of each value, by quicker ways where a column allows them."""
    values = column.tolist() if hasattr(column, "tolist") else list(column)
    kinds = set(map(type, values))
    if kinds == {float}:
        return [repr(value + 0.0) if value == value else "" for value in values]
    if kinds == {str}:
        return map({text: _field(text) for text in set(values)}.__getitem__, values)
    return map(str if kinds == {int} else _field, values)


def write_csv(path: Path, columns: Mapping[str, Any], *, append: bool = False) -> None:
    """Write columns of equal length as UTF-8. Floats keep every digit, and NaN is an empty cell."""
    header = csv_line(columns)
    with path.open("a" if append else "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if not append:
            # Without the mark, Excel reads names in a legacy code page.
            file.write(("" if header.isascii() else "\ufeff") + header)
        rows = zip(*map(_fields, columns.values()), strict=True)
        file.writelines(",".join(row) + "\n" for row in rows)


def _width(text: str) -> int:
    return sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)


def table(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Rows as aligned plain text: the first `left` columns to the left, the rest to the right."""
    cells = [[plain(value) for value in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def pad(index: int, text: str) -> str:
        space = " " * (widths[index] - _width(text))
        return text + space if index < left else space + text

    return "\n".join("  ".join(pad(*item) for item in enumerate(row)).rstrip() for row in cells)
