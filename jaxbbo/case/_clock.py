"""A case's time zone, start and steps."""

from __future__ import annotations

import re
import zoneinfo
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any

from jaxbbo.case._values import nearest, show

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?(\d\d))?", re.IGNORECASE)


def zone_of(name: Any) -> tzinfo:
    """The zone called "Europe/Berlin", "UTC" or "+01:00"."""
    advice = 'a zone such as "Europe/Berlin", "UTC" or "+01:00"'
    if not isinstance(name, str):
        raise ValueError(f"must be {advice}, not {show(name)}")
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (found := _OFFSET.fullmatch(name)) and int(found[2]) <= 14 and int(found[3] or 0) < 60:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(name, sorted(zoneinfo.available_timezones()))
        hint = hint if hint.endswith("?") else f"give {advice}"
        raise ValueError(f"unknown time zone {show(name)}; {hint}") from None


def is_zone(name: Any) -> bool:
    try:
        zone_of(name)
    except ValueError:
        return False
    return True


def zone_name(zone: tzinfo, at: datetime | None = None) -> str:
    """The name that `zone_of` reads back. A zone without one is named by its offset `at` that moment."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    minutes = round((zone.utcoffset(at) or timedelta()).total_seconds() / 60)
    return (
        f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
    )


def moment(value: Any) -> datetime:
    """A date, a date and time, or either as ISO text, as a datetime."""
    if type(value).__name__ == "datetime64":
        value = value.astype("datetime64[s]").item()
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            advice = "must be a real date, year first, such as 2024-06-21 or 2024-06-21T06:00"
            raise ValueError(f"{advice}, not {show(value)}") from None
    if not isinstance(value, date) or value != value:
        raise ValueError(f"must be a date such as 2024-06-21 or 2024-06-21T06:00, not {show(value)}")
    if not 1800 <= value.year <= 2200:
        raise ValueError(f"must lie in the years 1800 to 2200, not in {value.year}")
    if not isinstance(value, datetime):
        return datetime.combine(value, time())
    return datetime.combine(value.date(), value.timetz()).replace(microsecond=0)


def local_start(value: Any, zone: tzinfo | None) -> datetime:
    """`value` as a time on the clocks of `zone`, without the zone. `fold` marks a repeated hour."""
    start = moment(value)
    if zone is None:
        return start.replace(tzinfo=None)
    if start.tzinfo is not None:
        return start.astimezone(UTC).astimezone(zone).replace(tzinfo=None)
    real = start.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).replace(tzinfo=None)
    if real != start and start.time() != time():  # a day may begin at 01:00
        raise ValueError(
            f"the clocks of {zone_name(zone)} skip {start:%Y-%m-%d %H:%M}; start at {real:%H:%M}"
        )
    return real


def step_seconds(step_hours: float) -> float:
    """A step's length. Five minutes have no exact decimal in hours, so 0.0833 counts as 300 s."""
    seconds = step_hours * 3600
    minutes = round(seconds / 60)
    return minutes * 60.0 if minutes and abs(seconds - minutes * 60) <= 1.5 else seconds


def step_times(start: datetime, zone: tzinfo | None, step_hours: float, count: int) -> list[datetime]:
    """The starts of `count` steps of equal true length, to the second."""
    offsets = [timedelta(seconds=round(index * step_seconds(step_hours))) for index in range(count)]
    if zone is None:
        return [start + offset for offset in offsets]
    first = start.replace(tzinfo=zone).astimezone(UTC)
    return [(first + offset).astimezone(zone) for offset in offsets]


def steps_in_day(start: datetime, zone: tzinfo | None, step_hours: float) -> int:
    """The steps from `start` to the same time on the next day, which may be 23 or 25 hours away."""
    first = start.replace(tzinfo=zone or UTC).timestamp()
    # Where the clocks skip midnight, the day begins at 01:00 but still ends at midnight.
    opens_day = local_start(datetime.combine(start.date(), time()), zone) == start
    end = datetime.combine(start.date() + timedelta(days=1), time() if opens_day else start.time())
    hours = (end.replace(tzinfo=zone or UTC).timestamp() - first) / 3600
    count = round(hours * 3600 / step_seconds(step_hours))
    if count < 1 or abs(count * step_seconds(step_hours) - hours * 3600) > 1:
        raise ValueError(
            f"the {hours:g} hours of {start:%Y-%m-%d} are no whole number of steps of {step_hours:g} h; "
            "set steps, or another step_hours"
        )
    return count
