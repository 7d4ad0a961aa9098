"""Time zones as headers and titles name them."""

from __future__ import annotations

import re
from datetime import timedelta, timezone
from typing import NamedTuple

from jaxbbo.case._clock import is_zone, zone_name, zone_of

LOCAL_STANDARD = "local standard time"  # the case's zone, without summer time
ZONE_NAME = r"time ?zone|tz|zeitzone|(utc|gmt|tz|time ?zone) offset( h| hours)?"  # of a column, as words

# Zone, hours east of UTC in winter, and the names of its winter time, its summer time and its region.
# A region whose name contains another's comes first.
_REGIONS = (
    ("Europe/Brussels", 1, "cet mez", "cest mesz", "central europe(an)?|mitteleurop\\w+"),
    ("Europe/Helsinki", 2, "eet oez", "eest oesz", "eastern europe(an)?"),
    ("Europe/Lisbon", 0, "wet", "west", "western europe(an)?"),
    ("Europe/London", 0, "", "bst", "uk|british"),
    ("Australia/Sydney", 10, "aest", "aedt", "aet|australian eastern"),
    ("Australia/Adelaide", 9.5, "acst", "acdt", "australian central"),
    ("Pacific/Auckland", 12, "nzst", "nzdt", "nzt|new zealand"),
    ("America/New_York", -5, "est", "edt", "ep?t|eastern"),
    ("America/Chicago", -6, "cst", "cdt", "cp?t|central"),
    ("America/Denver", -7, "mst", "mdt", "mp?t|mountain"),
    ("America/Los_Angeles", -8, "pst", "pdt", "pp?t|pacific"),
    ("America/Anchorage", -9, "akst", "akdt", "akt|alaskan?"),
    ("America/Halifax", -4, "", "adt", "atlantic"),
)
# Hours east of UTC. Abbreviations that several regions use as much, such as IST and AST, are left out.
ABBREVIATIONS: dict[str, float] = {
    **{"z": 0, "utc": 0, "gmt": 0, "hst": -10, "brt": -3, "wat": 1, "sast": 2, "eat": 3, "msk": 3},
    **{"pkt": 5, "npt": 5.75, "wib": 7, "awst": 8, "sgt": 8, "hkt": 8, "pht": 8, "jst": 9, "kst": 9},
    **{name: hours for _, hours, winter, _, _ in _REGIONS for name in winter.split()},
    **{name: hours + 1 for _, hours, _, summer, _ in _REGIONS for name in summer.split()},
}
# One zone for each common rule of clock changes.
COMMON_ZONES = (*(zone for zone, *_ in _REGIONS if zone != "Europe/Lisbon"), "America/Santiago")

_AREAS = "africa|america|antarctica|asia|atlantic|australia|europe|indian|pacific|us|canada|etc"
NAMED = re.compile(rf"\b({_AREAS})(/[\w+-]+){{1,2}}", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:utc|gmt|^|[(\[]|(?:zone|offset|tz)[:=]?) ?([-+]) ?(\d\d?)(?::?([0-5]\d)|[.,](\d\d?))?(?![\d/-])"
)


class StatedZone(NamedTuple):
    """People write "CET" or "EST" both for one offset and for the clocks that leave it in summer."""

    usual: str
    other: str | None = None


def fixed_zone(hours: float) -> str | None:
    """The name of the zone `hours` east of UTC, if there is one."""
    return zone_name(timezone(timedelta(minutes=round(hours * 60)))) if abs(hours) <= 14 else None


def _offset_in(text: str) -> float | None:
    found = _OFFSET.search(text.lower().replace("−", "-"))
    if found is None:
        return None
    hours = float(f"{found[2]}.{found[4] or 0}") + int(found[3] or 0) / 60
    return hours * (3600 if found[1] == "+" else -3600) if hours <= 14 else None


def offset_of(cell: str) -> float | None:
    """The seconds east of UTC that a cell such as "EDT", "UTC+2", "+0530" or "-5" gives."""
    if cell.lower() in ABBREVIATIONS:
        return ABBREVIATIONS[cell.lower()] * 3600
    return _offset_in(f"+{cell}" if cell[:1].isdigit() else cell)


def zone_in(text: str, spaced: str) -> StatedZone | None:
    """The zone that `text` names. Abbreviations are sought in `spaced`, its words in lower case."""
    for found in NAMED.finditer(text):
        for name in (found[0], found[0].title()):
            if is_zone(name):
                return StatedZone(zone_name(zone_of(name)))
    text = re.sub(r"(?i)[ _](?:(plus)|minus)[ _]?(?=\d)", lambda sign: "+" if sign[1] else "-", text)
    if (offset := _offset_in(text)) is not None:
        return StatedZone(str(fixed_zone(offset / 3600)))
    tokens = set(spaced.split())
    for zone, hours, winter, summer, region in _REGIONS:
        standard, daylight = str(fixed_zone(hours)), str(fixed_zone(hours + 1))
        # "Central" is a zone in "Central Time" and "Time (Central)", but not in "Central station".
        named = re.search(
            rf"\b(?:{region})(?: (?P<season>standard|daylight|summer|prevailing))?( time| \w*zeit|$)", spaced
        )
        season = named["season"] if named else None
        in_winter = season == "standard" or not tokens.isdisjoint(winter.split())
        in_summer = season in ("daylight", "summer") or not tokens.isdisjoint(summer.split())
        if in_winter == in_summer and (in_winter or named):
            return StatedZone(zone)
        if in_summer:
            return StatedZone(zone, daylight)
        if in_winter:  # European markets write CET all year
            civil = zone.startswith("Europe") and season != "standard"
            return StatedZone(zone, standard) if civil else StatedZone(standard, zone)
    if re.search(r"(\b|time|stamp|hour|date)(utc|gmt)\b|\bzulu\b|time z$|universal time|greenwich", spaced):
        return StatedZone("UTC")
    if known := tokens & ABBREVIATIONS.keys() - {"z"}:
        return StatedZone(str(fixed_zone(ABBREVIATIONS[min(known)])))
    standard_time = re.search(r"\blst\b|(local|^time|\bin) standard\b|winter ?(time|zeit)|normalzeit", spaced)
    return StatedZone(LOCAL_STANDARD) if standard_time else None
