"""Recognise the tables of weather and market services by their content.

One reader serves them all, so that a file saved again by a spreadsheet still loads and a fault has a line.
"""

from __future__ import annotations

import re
from collections import Counter
from datetime import timedelta, timezone

import numpy as np

from jaxbbo.case._clock import is_zone, zone_name
from jaxbbo.inputs._cells import Row
from jaxbbo.inputs._columns import weather_count
from jaxbbo.inputs._numbers import is_number, to_number, to_numbers
from jaxbbo.inputs._sheet import Dialect, Sheet, find_table, make_sheet
from jaxbbo.inputs._text import Unreadable

_EPW_FIELDS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "dry bulb [°C]", 13: "ghi [W/m²]"}
_EPW_FIELDS[21] = "wind speed [m/s]"
PVGIS_UNITS = {"t2m": "°C", "ws10m": "m/s", "p": "W"} | dict.fromkeys(
    ("g(h)", "g(i)", "gb(i)", "gd(i)", "gr(i)", "gb(n)", "gd(h)"), "W/m²"
)


def _number(cell: str, what: str) -> float:
    value = to_number(cell.replace(",", "."), ".")
    if value is None:
        raise Unreadable(f"its header gives {cell[:30]!r} as {what}, which is no number; download it again")
    return value


def fixed_zone(hours: float) -> str:
    if not abs(hours) <= 14:
        raise Unreadable(f"its header gives a time zone {hours:g} hours from UTC; download it again")
    return zone_name(timezone(timedelta(hours=hours)))


def _find(rows: list[Row], pattern: str) -> int | None:
    """The first of the leading rows that matches, with its cells joined by commas."""
    for index, row in enumerate(rows[:80]):
        if re.search(pattern, ",".join(row.cells)[:2000].lower()):
            return index
    return None


def _header(rows: list[Row], *patterns: str) -> int | None:
    """The first of the leading rows with a cell for each pattern, in any order."""
    for index, row in enumerate(rows[:80]):
        cells = [cell[:200].lower() for cell in row.cells[:500]]
        if all(any(re.fullmatch(pattern, cell) for cell in cells) for pattern in patterns):
            return index
    return None


def _fields(rows: list[Row], index: int) -> dict[str, str]:
    """A row of names and the row of values below it."""
    values = rows[index + 1].cells if index + 1 < len(rows) else []
    return dict(zip((name.lower() for name in rows[index].cells), values, strict=False))


def _epw(rows: list[Row], location: Row, first: int) -> Sheet:
    if len(location.cells) < 10:
        raise Unreadable(f"line {location.line} lacks the time zone of an EPW file")
    hours, longitude = _number(location.cells[-2], "the zone"), _number(location.cells[-3], "the longitude")
    dialect = Dialect("EPW", zone=fixed_zone(hours), stamps="start", typical=True, wind_height=10.0)
    dialect.moved = True
    data = [row for row in rows[first:] if is_number(row.cells[0])]
    # Hour 1 ends at 01:00. Writers disagree on the minute, so rows are counted within their hour.
    counts = Counter(tuple(row.cells[:4]) for row in data)
    each = Counter(counts.values()).most_common(1)[0][0] if data else 1
    seen: Counter[tuple[str, ...]] = Counter()
    body = []
    for row in data:
        cells = [row.cells[index] if index < len(row.cells) else "" for index in _EPW_FIELDS]
        cells[:4] = [re.sub(r"[.,]0+$|[^\d-]", "", cell) for cell in cells[:4]]
        if not re.fullmatch(r"\d\d?", cells[3]) or not 1 <= int(cells[3]) <= 24 or len(row.cells) > 35:
            raise Unreadable(
                f"line {row.line} is no row of an EPW file: at most 35 fields, and hours 1 to 24"
            )
        minute = seen[tuple(row.cells[:4])] % each * 60 // each
        seen[tuple(row.cells[:4])] += 1
        body.append(Row(row.line, [*cells[:3], str(int(cells[3]) - 1), *cells[4:], str(minute)]))
    sheet = make_sheet([*_EPW_FIELDS.values(), "minute"], body, dialect)
    if (
        hours
        and _find(rows[:first], "irradiance time offset") is not None
        and _sun_is_utc(sheet, longitude, hours)
    ):
        dialect.remarks.append(
            f"its header says {dialect.zone}, but its sun shows that PVGIS wrote the rows in UTC; read as UTC"
        )
        dialect.format, dialect.zone = "EPW from PVGIS", "UTC"
    return sheet


def _sun_is_utc(sheet: Sheet, longitude: float, hours: float) -> bool:
    """Whether the irradiance peaks nearer to solar noon in UTC than in the zone `hours` east of it."""
    sun = np.nan_to_num(to_numbers([cell.replace(",", ".") for cell in sheet.columns[5]], "."))
    angles = (to_numbers(sheet.columns[3], ".") + 0.5) * np.pi / 12
    peak = np.sum(np.where(sun < 2000, sun, 0) * np.exp(1j * angles))
    noons = np.exp(1j * (12 - longitude / 15 + np.array([0, hours])) * np.pi / 12)
    in_utc, in_zone = (peak * noons.conj()).real
    return bool(in_utc > in_zone)


def _tmy3(above: list[Row]) -> Dialect:
    site = next((row.cells for row in above if len(row.cells) == 7 and is_number(row.cells[3])), None)
    zone = fixed_zone(_number(site[3], "the zone")) if site else None
    return Dialect("TMY3", zone=zone, stamps="end", typical=True, day_first=False, wind_height=10.0)


def _nsrdb(fields: dict[str, str]) -> Dialect:
    zones = [fields.get(key) for key in ("time zone", "local time zone")]
    zone, home = (fixed_zone(_number(text, "the zone")) if text else None for text in zones)
    units = {key.removesuffix(" units"): unit for key, unit in fields.items() if key.endswith(" units")}
    # From version 3 on, the wind is MERRA-2's at 2 m.
    modern = "nsrdb" in fields.get("source", "").lower() and not re.match(
        r"v?[12]\.", fields.get("version", "")
    )
    dialect = Dialect("NSRDB", zone=zone, home=home, stamps="within", units=units)
    dialect.wind_height = 2.0 if modern else None
    dialect.typical = (
        True if re.search(r"t[mdg]y", fields.get("version", "") + fields.get("source", "").lower()) else None
    )
    return dialect


def nasa_dialect(standard: str, longitude: float | None, units: dict[str, str]) -> Dialect:
    """NASA POWER's stamps begin the hour, in UTC or in the solar time of a band of 15 degrees."""
    solar = None if longitude is None else fixed_zone(round(longitude / 15))
    return Dialect(
        "NASA POWER", zone="UTC" if standard.lower() == "utc" else solar, stamps="start", units=units
    )


def _nasa(head: str) -> Dialect:
    standard = re.search(r"(?:in|standard:) (utc|lst)\b", head, re.IGNORECASE)
    longitude = re.search(r"longitude:? +(-?\d{1,3}(?:\.\d+)?)", head, re.IGNORECASE)
    units = {
        name.lower(): unit for name, unit in re.findall(r"^(\w+) .*\(([^()]*)\)\s*$", head, re.MULTILINE)
    }
    return nasa_dialect(standard[1] if standard else "lst", float(longitude[1]) if longitude else None, units)


def ninja_dialect(units: dict[str, str], height: float | None) -> Dialect:
    home = units.get("local_time")
    dialect = Dialect("renewables.ninja", zone="UTC", stamps="start", time_column="time", wind_height=height)
    dialect.units, dialect.home = units, home if is_zone(home) else None
    return dialect


def _ninja(head: str) -> Dialect:
    stated = re.search(r"units:(.*)", head, re.IGNORECASE)
    units = {
        name.lower(): unit
        for name, unit in re.findall(r"(\w+) in ((?:deg\w* )?[^\s,]+)", stated[1] if stated else "")
    }
    height = re.search(r'\bheight"*: *"*(\d+(?:\.\d+)?)', head)
    return ninja_dialect(units, float(height[1]) if height else None)


def open_meteo_dialect(offset_seconds: float, home: object) -> Dialect:
    """Open-Meteo keeps one offset through a clock change. Its radiation is the mean before the stamp."""
    dialect = Dialect(
        "Open-Meteo", zone=fixed_zone(offset_seconds / 3600), stamps="start", time_column="time"
    )
    dialect.ending = r"^(?!.*_instant).*(radiation|irradiance)"
    dialect.home = str(home) if is_zone(home) and home != "GMT" else None
    return dialect


def choose_block(blocks: dict[str, tuple[list[str], int]], wanted: str | None) -> str:
    """Of Open-Meteo's blocks (names, rows): the one `wanted`, or that with the most variables of use."""
    if wanted is not None and wanted not in blocks:
        raise Unreadable(f"has no block {wanted!r}, only {', '.join(blocks)}")
    return wanted or max(
        blocks, key=lambda key: (blocks[key][1] > 1, weather_count(blocks[key][0]), blocks[key][1])
    )


def _open_meteo(rows: list[Row], index: int, wanted: str | None) -> tuple[list[Row], Dialect]:
    fields = _fields(rows, index)
    offset = _number(re.sub(r"[.,]0$|[.,]", "", fields.get("utc_offset_seconds", "")), "the offset")
    heads = [i for i, row in enumerate(rows) if "time" in (cell.lower() for cell in row.cells)]
    if not heads:
        raise Unreadable("is from Open-Meteo but holds no hourly data")
    parts = {
        str(n): rows[a:b] for n, (a, b) in enumerate(zip(heads, [*heads[1:], len(rows)], strict=True), 1)
    }
    chosen = choose_block({key: (part[0].cells, len(part) - 1) for key, part in parts.items()}, wanted)
    return parts[chosen], open_meteo_dialect(offset, fields.get("timezone"))


def _weather_service(rows: list[Row], block: str | None) -> tuple[list[Row], Dialect] | None:
    head = "\n".join(" ".join(row.cells)[:2000] for row in rows[:80])
    if (index := _header(rows, r"date\W*mm.dd.yyyy\W*", r"time\W*hh.mm\W*", r"ghi\b.*")) is not None:
        return rows[index:], _tmy3(rows[:index])
    if (index := _header(rows, "latitude", "longitude", "time.zone")) is not None:
        table = _header(rows, "month", "hour")
        if table is not None and table > index + 1:
            return rows[table:], _nsrdb(_fields(rows, index))
    if (index := _header(rows, "utc.offset.seconds")) is not None:
        return _open_meteo(rows, index, block)
    if (index := _find(rows, r"-end,? ?header-")) is not None:
        return rows[index + 1 :], _nasa(head)
    if (index := _header(rows, r"time(\W*utc\W*)?", r"g[bd]? ?\([hi]\)")) is not None:
        typical = None if "time" in map(str.lower, rows[index].cells) else True
        dialect = Dialect("PVGIS", zone="UTC", stamps="within", typical=typical, units=PVGIS_UNITS)
        return rows[index:], dialect
    if "renewables.ninja" in head.lower() and (index := _header(rows, "time|utc")) is not None:
        dialect = _ninja(head)
        dialect.time_column = next(cell for cell in rows[index].cells if cell.lower() in ("time", "utc"))
        return rows[index:], dialect
    if _header(rows, "time", r"(temperature_2m|wind_?speed_\d+m|shortwave_radiation)\w* \(.*") is not None:
        dialect = open_meteo_dialect(0, None)
        dialect.zone = None  # the lines that state it were cut off
        return rows, dialect
    if _header(rows, "temp", "rhum", "wspd") is not None:
        return rows, Dialect("Meteostat", units={"temp": "°C", "wspd": "km/h"})
    return None


def _market(rows: list[Row]) -> Dialect:
    if _header(rows, "datum( von)?|start date|date", r".*\[.*(aufl.*sung|resolution).*") is not None:
        return Dialect("SMARD", home="Europe/Berlin", zone="Europe/Berlin")
    zones = r"(mtu|time) \((cet/cest|eet/eest|wet/west|utc)\)"
    if _header(rows, zones, r".*(day-ahead|bzn\||total load).*") is not None:
        return Dialect("ENTSO-E", day_first=True)
    return Dialect()


def read_rows(rows: list[Row], delimiter: str | None, block: str | None) -> Sheet:
    """The table in `rows`, with whatever its publisher is known to mean by it."""
    rows = [row for row in rows if row.cells]
    location, periods = _find(rows, r"^location,"), _find(rows, r"^data periods,")
    if location is not None and periods is not None:
        sheet = _epw(rows, rows[location], periods + 1)
        sheet.delimiter = delimiter
        return sheet
    rows, dialect = _weather_service(rows, block) or (rows, _market(rows))
    return find_table(rows, delimiter, dialect)
