"""Days of invented values, in layouts that real files have."""

from datetime import datetime, timedelta

DAY = datetime(2024, 7, 9)
HOUR = timedelta(hours=1)
HOURS = list(range(24))
SUN = [max(0, 900 - 150 * abs(hour - 12)) for hour in HOURS]


def times(minutes=60, days=1, first=DAY):
    return [first + timedelta(minutes=n) for n in range(0, days * 1440, minutes)]


def three_days(header, pattern="{t},{t.hour}", first=DAY):
    return [*header.split("\n"), *(pattern.format(t=t, e=t + HOUR) for t in times(60, 3, first - 24 * HOUR))]
