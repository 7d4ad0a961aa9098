"""One cell as a date, a time of day, or an interval."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxbbo.inputs._zones import ABBREVIATIONS

DAY = 86400

_MONTHS = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\b[., ]*"
)
_TIME = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<name>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?\)?"
)
_CLOCK_START = re.compile(r"(?:^|(?<=[ t_,]))\d{1,2}(?::\d\d|h\d\d| ?[ap]\.?m\b)")
_BARE_CLOCK = re.compile(r"(.*\d{4}.*?|.*\d{4})[ t](\d{1,2}(?:\.\d\d){0,2}z?)")
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)[t:_ ](\d\d)(\d\d)(\d\d)?(z|[-+]\d\d:?\d\d)?")
_USUAL = re.compile(r"([\d./-]{8,10})[ T](\d\d?:[\d:.+Z-]+)")
_RANGE = re.compile(r" (?:-|to|bis) | ?[–—] ?|(?<=[\dz])/(?=\d{4}-)")


class Day(NamedTuple):
    """A date. With a `mark` (the character between its numbers), month and day may be the other way round."""

    year: int  # 0 if it is not written
    month: int
    day: int
    mark: str = ""


class Stamp(NamedTuple):
    day: Day | None
    seconds: int | None  # since midnight
    offset: int | None  # seconds east of UTC
    until: Stamp | None = None


def _full_year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)


@lru_cache(maxsize=4096)
def _day(text: str) -> Day | None:
    text = re.sub(r"[年月]", "-", text).replace("日", "")
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    text = _WEEKDAY.sub("", text).strip(" ,.")
    if found := re.fullmatch(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        year, month, day = (int(part) for part in found.groups() if part)
        return Day(year, month, day)
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)(?:\2 ?(\d{4}|\d\d))?", text):
        return Day(_full_year(found[4]) if found[4] else 0, int(found[1]), int(found[3]), found[2])
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of|at)\b", "", text)
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or not 1 <= len(numbers) <= 2:
        return None
    months = [n for n, names in enumerate(_MONTHS, 1) if any(m.startswith(words[0]) for m in names.split())]
    if len(numbers[0]) == 4:
        numbers.reverse()
    if len(months) != 1 or len(numbers[0]) > 2 or len(numbers[-1]) not in (1, 2, 4):
        return None
    return Day(_full_year(numbers[1]) if numbers[1:] else 0, months[0], int(numbers[0]))


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[int, int | None] | None:
    found = _TIME.fullmatch(text)
    if found is None or (found["name"] and found["name"] not in ABBREVIATIONS):
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = round(float((found["second"] or "0").replace(",", ".")))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = hour * 3600 + minute * 60 + second
    if seconds > DAY or minute > 59 or second > 60 or int(found["hours"] or 0) > 14:
        return None
    if found["sign"]:
        size = int(found["hours"]) * 3600 + int(found["minutes"] or 0) * 60
        return seconds, size if found["sign"] == "+" else -size
    return seconds, round(ABBREVIATIONS[found["name"]] * 3600) if found["name"] else None


def _moment(text: str) -> Stamp | None:
    if found := _COMPACT.fullmatch(text):
        text = f"{found[1]} {found[2]}:{found[3]}:{found[4] or '00'}{found[5] or ''}"
    if found := _CLOCK_START.search(text):
        before, after = text[: found.start()].rstrip(" ,_-").removesuffix("t"), text[found.start() :]
        if not before and _clock(after) is None:  # the time may stand before the date
            after, _, before = after.partition(" ")
    elif (day := _day(text)) is not None:
        # Without a year or a time, 1.5 and 20240621 are just numbers.
        return None if text.isdigit() or not day.year else Stamp(day, None, None)
    elif found := _BARE_CLOCK.fullmatch(text):
        before, after = found.groups()
    else:
        return None
    day, clock = _day(before) if before else None, _clock(after)
    return None if clock is None or (before and day is None) else Stamp(day, *clock)


def to_stamp(cell: str) -> Stamp | None:
    """The moment or interval that `cell` spells, or None."""
    if not 3 < len(cell) < 90:
        return None
    if usual := _USUAL.fullmatch(cell):  # the short way, for files with a row a minute
        day, clock = _day(usual[1]), _clock(usual[2].lower())
        return Stamp(day, *clock) if day and clock else None
    text = " ".join(cell.lower().strip("'=\"").split())
    if found := re.fullmatch(r"(\d\d?:\d\d)-(\d\d?:\d\d)", text):
        text = f"{found[1]} - {found[2]}"
    halves = _RANGE.split(text)
    first, second = map(_moment, halves) if len(halves) == 2 else (None, None)
    if first and second and (first.seconds is not None or second.day is not None):
        return first._replace(until=second)
    return _moment(text)
