"""One series from one file: its values over time for each member, and what to say where it has none."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from functools import cached_property

import numpy as np

from jaxbbo._errors import InputError
from jaxbbo.case._clock import step_seconds, zone_name, zone_of
from jaxbbo.case._values import MAX_MAGNITUDE, nearest, show
from jaxbbo.inputs._columns import Choice, Label, choose, height_in, quantity_of, scenario_column, words
from jaxbbo.inputs._intervals import bare_track, follows_clocks, interpolate, timed_track, zone_of_offsets
from jaxbbo.inputs._numbers import is_missing, is_number
from jaxbbo.inputs._options import Request
from jaxbbo.inputs._sheet import Sheet
from jaxbbo.inputs._stamps import DAY
from jaxbbo.inputs._table import CaseUnits, read_numbers, read_unit
from jaxbbo.inputs._timeline import Timeline
from jaxbbo.inputs._track import Hole, Horizon, Track, offsets_at, to_local
from jaxbbo.inputs._units import AIR, EMISSION, POWER, PRICE, SUN, WIND

LONGEST_FILL = DAY
_MARKERS = (-999, -999.9, -9900, -9999, -9999.9, -99999, -999999)
_HIGH_MARKERS = (99.9, 999, 999.9, 9999, 9999.9, 99999, 999999)
# What nature allows, in m/s, W/m² and °C. Pyranometers read a little below zero at night.
_RANGES: dict[str, tuple[float, float]] = {
    WIND: (0, 90),
    SUN: (-50, 2000),
    AIR: (-95, 65),
    POWER: (0, MAX_MAGNITUDE),
}
_RANGES |= dict.fromkeys((PRICE, EMISSION), (-MAX_MAGNITUDE, MAX_MAGNITUDE))
_YEAR_STEPS = {days * DAY // step: step for days in (365, 366) for step in (3600, 1800, 900, 600, 300, 60)}


class Uncovered(InputError):
    """A horizon that reaches beyond a file."""


@dataclass
class Member:
    columns: list[int]
    rows: np.ndarray


def duration(seconds: float) -> str:
    return f"{seconds / 3600:g} h" if seconds >= 3600 else f"{seconds / 60:g} min"


def _labelled(cells: list[str]) -> dict[Label | None, np.ndarray]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell, []).append(row)
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,8}", label) for label in rows)
    return {int(label) if whole else label: np.array(found) for label, found in rows.items()}


class Feed:
    """Built in two stages, since the case's zone may come from its files: read, then `place` in time."""

    def __init__(self, request: Request, role: str, sheet: Sheet, line: Timeline, choice: Choice) -> None:
        self.request, self.sheet, self.line, self.choice = request, sheet, line, choice
        self.role, self.quantity = role, quantity_of(role)
        self.tracks: dict[Label | None, Track] = {}
        self.note = ""
        self.unsized = False  # whether it is a bare list, with nothing to tell its step
        everything = np.arange(len(sheet.lines))
        self.members = {label: Member(columns, everything) for label, columns in choice.members.items()}
        if (column := scenario_column(sheet, request)) is not None:
            if len(self.members) > 1:
                raise request.error(
                    f"has scenarios both in columns and in rows; set {request.option('column')}"
                )
            columns, labelled = choice.members[next(iter(choice.members))], _labelled(sheet.columns[column])
            self.members = {label: Member(columns, rows) for label, rows in labelled.items()}
        if (wanted := request.options.member) is not None and None not in self.members:
            labels = {str(label): member for label, member in self.members.items()}
            if wanted not in labels:
                raise request.error(f"has no member {wanted!r} for {request.key}; {nearest(wanted, labels)}")
            self.members = {None: labels[wanted]}
        elif len(self.members) == 1:
            self.members = {None: next(iter(self.members.values()))}

    @classmethod
    def read(cls, request: Request, role: str, sheet: Sheet, line: Timeline, height: float) -> Feed | None:
        """None if a weather file lacks the variable."""
        labels = scenario_column(sheet, request)
        choice = choose(sheet, [*line.columns, *([] if labels is None else [labels])], role, request, height)
        return None if choice is None else cls(request, role, sheet, line, choice)

    @property
    def wind_height(self) -> float | None:
        return height_in(self.choice.name) or self.sheet.dialect.wind_height

    @cached_property
    def zone(self) -> str | None:
        """The zone of the stamps, if the file or the case's options for it say."""
        dialect, line = self.sheet.dialect, self.line
        stated = self.request.options.timezone or dialect.zone or line.zone
        if (
            stated == dialect.zone
            and dialect.home
            and line.offset is None
            and follows_clocks(line, dialect.home)
        ):
            return dialect.home  # a download that has since been put on the site's clocks
        return None if self.line.kind in ("bare", "clock") else stated or zone_of_offsets(self.line)

    @property
    def home(self) -> str | None:
        """The zone that the file suggests for a case without one."""
        home, zone = self.sheet.dialect.home, self.zone
        if zone is None and self.line.offset is not None and self.line.kind == "dated":
            raise self.request.error("the offsets of its stamps fit no common zone; set timezone")
        if home is None or zone is None or self.request.options.timezone:
            return zone
        if self.sheet.dialect.format == "Open-Meteo":
            # Its days begin at midnight in the offset that held when it was downloaded.
            first = self.line.wall[:1]
            return home if offsets_at(first, zone_of(home)) == offsets_at(first, zone_of(zone)) else zone
        return home

    def place(self, zone: tzinfo | None, step_hours: float, units: CaseUnits) -> None:
        """Build each member's track, in the case's units."""
        request, sheet = self.request, self.sheet
        numbers: dict[int, np.ndarray] = {}
        shapes: dict[int, tuple[Track, str]] = {}
        filled = 0
        for label, member in self.members.items():
            for column in member.columns:
                if column not in numbers:
                    numbers[column] = self._numbers(column)
            written = np.sum([numbers[column] for column in member.columns], axis=0)
            if id(member.rows) not in shapes:
                shapes[id(member.rows)] = self._intervals(member.rows, np.isnan(written), zone, step_hours)
            shape, stamps = shapes[id(member.rows)]
            if label == next(iter(self.members)) or len(numbers) > len(member.columns):
                unit, unit_text = read_unit(sheet, member.columns[0], self.quantity, units, request)
            track = replace(shape, values=shape.values + written[shape.rows])
            if unit.per_interval and self.quantity == POWER:
                self._take_differences(track, stamps)
            hours = (track.ends - track.starts) / 3600 if unit.per_interval else 1
            with np.errstate(over="ignore"):
                track.values = self._physical(track.values * unit.factor / hours + unit.shift)
                track.values *= request.options.scale
            if request.options.gaps == "interpolate":
                filled = max(filled, interpolate(track, LONGEST_FILL))
                track.borrow_leap_day = True
            if self.quantity == SUN and stamps == "end":
                self._close_last_night(track)
            self.tracks[label] = track
        if filled:
            request.notice(
                f"gaps of {duration(filled)} in all are bridged by straight lines for {request.key}"
            )
        self._check_resolution(step_hours)
        self.note = self._describe(unit_text, stamps, zone)

    def _numbers(self, column: int) -> np.ndarray:
        values = read_numbers(self.sheet, column, self.request)
        missing = np.isin(values, _MARKERS)
        high = np.isin(values, _HIGH_MARKERS)
        if self.quantity == POWER and high.any() and not (high | np.isnan(values)).all():
            missing |= high & (values >= 9999) & (values > 5 * np.nanmax(values[~high]))
        return np.where(missing, np.nan, values)

    def _physical(self, values: np.ndarray) -> np.ndarray:
        low, high = _RANGES[self.quantity]
        if self.role in ("pv", "turbine"):  # an inverter draws a little at night
            low = -0.05 * np.nanmax(values, initial=0)
        elif (
            self.quantity == POWER and self.request.options.scale < 0
        ):  # a meter that counts demand as negative
            return np.where((values <= 0) & (values >= -high), values, np.nan)
        values = np.where((values >= low) & (values <= high), values, np.nan)
        return (np.maximum(values, 0) if self.quantity in (SUN, POWER) else values) + 0.0

    def _intervals(
        self, rows: np.ndarray, blank: np.ndarray, zone: tzinfo | None, hours: float
    ) -> tuple[Track, str]:
        options, dialect = self.request.options, self.sheet.dialect
        if self.line.kind == "bare":
            step = step_seconds(options.step_hours) if options.step_hours else _YEAR_STEPS.get(len(rows))
            self.unsized = step is None
            return bare_track(rows, step or step_seconds(hours)), "start"
        ending = dialect.ending and re.search(dialect.ending, words(self.choice.name).replace(" ", "_"))
        stamps = options.stamps or ("end" if ending else dialect.stamps) or self.line.stamps
        zones = (zone_of(self.zone) if self.zone else None, zone)
        step = round(step_seconds(hours))
        return timed_track(self.sheet, self.line, rows, blank, stamps, zones, step, self.request)

    def _take_differences(self, track: Track, stamps: str) -> None:
        """Turn a meter's running total into the energy of each interval."""
        request, known = self.request, track.values[~np.isnan(track.values)]
        if request.options.cumulative:
            rise = np.where(track.starts[1:] == track.ends[:-1], np.diff(track.values), np.nan)
            kept = slice(1, None) if stamps == "end" else slice(None, -1)
            if not len(rise):
                raise request.error("a running total needs two rows or more")
            track.starts, track.ends, track.rows = track.starts[kept], track.ends[kept], track.rows[kept]
            track.values = rise
        elif request.options.cumulative is None and len(known) > 20 and (np.diff(known) >= 0).all():
            remedy = f"set {request.option('cumulative')} to true if it is a meter's running total"
            if known[-1] == known[0]:
                return
            if re.search(r"cumul|register|reading|counter|stand\b|index|total", words(self.choice.name)):
                raise request.error(
                    f"its energy never falls; {remedy}, or else to false", self.sheet.header_place
                )
            request.notice(f"its energy never falls; {remedy}")

    def _close_last_night(self, track: Track) -> None:
        """A download of whole days lacks its last interval's radiation, which the next day would stamp."""
        before = np.flatnonzero(track.starts == track.ends[-1] - DAY)
        if track.kind == "dated" and len(before) and track.values[-1] == 0 == track.values[before[0]]:
            length = track.ends[before[0]] - track.starts[before[0]]
            track.starts, track.ends = (
                np.r_[track.starts, track.ends[-1]],
                np.r_[track.ends, track.ends[-1] + length],
            )
            track.values, track.rows = np.r_[track.values, 0.0], np.r_[track.rows, track.rows[-1]]
            self.request.notice(
                f"the {duration(length)} after its last stamp is taken as dark, as a day before"
            )

    @property
    def track(self) -> Track:
        return next(iter(self.tracks.values()))

    @property
    def step(self) -> float:
        """The usual length of a row in seconds."""
        return float(np.median(self.track.ends - self.track.starts))

    def _check_resolution(self, step_hours: float) -> None:
        if self.step < 23 * 3600 or self.step <= step_hours * 3600 * 1.05:
            return
        problem = f"has one row for every {duration(self.step)}, but the case has steps of {step_hours:g} h"
        if self.quantity in (SUN, WIND):
            raise self.request.error(f"{problem}; download hourly data")
        self.request.notice(f"{problem}, so {self.request.key} is flat over each row")

    def coverage(self, zone: tzinfo | None) -> str:
        """The span of the first member, in words."""
        track = self.track
        first, last = int(track.starts[0]), int(track.ends[-1])
        if track.kind == "dated":
            return f"{to_local(first, zone):%Y-%m-%d %H:%M} to {to_local(last, zone):%Y-%m-%d %H:%M}"
        if track.kind == "relative":
            return f"{duration(last - first)} from the start"
        ends = [datetime(2024 if track.leap else 2023, 1, 1) + timedelta(seconds=s) for s in (first, last)]
        if last - first >= track.period:
            return "every day alike" if track.kind == "daily" else "a whole typical year"
        if track.kind == "daily":
            return f"{ends[0]:%H:%M} to {ends[1]:%H:%M} of every day"
        return f"{ends[0]:%d %b %H:%M} to {ends[1]:%d %b %H:%M} of a typical year"

    def _describe(self, unit_text: str, stamps: str, zone: tzinfo | None) -> str:
        request, sheet, track = self.request, self.sheet, self.track
        lone = len(self.choice.members) == 1 and len(next(iter(self.members.values())).columns) == 1
        column = sheet.label(self.choice.first) if lone else repr(self.choice.name)
        parts = [f"{request.key}: {request.path.name} ({sheet.dialect.format}), column {column}, {unit_text}"]
        if request.options.scale != 1:
            parts.append(f"times {request.options.scale:g}")
        if self.line.kind == "bare":
            parts.append(f"{len(track.rows):,} values without times, each {duration(self.step)}")
        else:
            where = {"end": "at their end", "start": "at their start"}.get(
                "end" if sheet.dialect.moved else stamps, "within them"
            )
            parts.append(f"rows of {duration(self.step)}, stamped {where}")
            parts += [self.line.remark] * bool(self.line.remark)
            parts.append(f"zone {self.zone}" if self.zone else "no zone stated, taken as the case's clock")
        if len(self.tracks) > 1:
            parts.append(f"{len(self.tracks)} members")
        holes = np.isnan(track.values) | np.r_[False, track.starts[1:] > track.ends[:-1]]
        count = int((holes & ~np.r_[False, holes[:-1]]).sum())
        gaps = (
            f"{count} gap(s), the first at {sheet.place(track.rows[holes.argmax()])}" if count else "no gaps"
        )
        return "; ".join([*parts, f"covers {self.coverage(zone)}", gaps])

    def sample(self, label: Label | None, horizon: Horizon) -> np.ndarray:
        """One member's mean over each step, of shape (steps,)."""
        track, request = self.tracks[label], self.request
        if self.unsized and len(track.rows) == horizon.steps and track.anchor is None:
            # One value a step, whatever the clocks say.
            track = replace(
                bare_track(track.rows, step_seconds(horizon.step_hours)), kind="relative", values=track.values
            )
        elif self.unsized and track.kind != "daily" and track.anchor is None:
            raise request.error(
                f"has {len(track.rows):,} values and no times, but the horizon has {horizon.steps} steps; "
                f"set {request.option('step_hours')} to the hours of one row, set steps, or add a time column"
            )
        try:
            return track.sample(horizon)
        except Hole as hole:
            raise self._explain(hole, label, horizon) from None

    def _explain(self, hole: Hole, label: Label | None, horizon: Horizon) -> InputError:
        request, sheet, track = self.request, self.sheet, self.tracks[label]
        dated = track.kind in ("dated", "typical")
        when = f"{hole.moment:%Y-%m-%d %H:%M}" if dated else f"{hole.moment:%H:%M}"
        subject = request.key + ("" if label is None else f" of member {label}")
        fill = f'set {request.option("gaps")} to "interpolate"'
        if hole.kind == "leap":
            problem = f"is a year without 29 February, so it has no {subject} for {hole.moment:%Y-%m-%d}"
            return request.error(f"{problem}; choose another start, or {fill} to use 28 February")
        if hole.kind == "outside":
            clocks = f" ({zone_name(horizon.zone)})" if horizon.zone and track.kind == "dated" else ""
            problem = f"covers {self.coverage(horizon.zone)}{clocks}, so it has no {subject} for {when}"
            remedy = "set start (--start) and steps to lie within that" if dated else "set steps to fewer"
            if track.kind == "dated" and hole.moment.year != to_local(track.starts[0], horizon.zone).year:
                remedy += f", or {request.option('typical')} to true to match by month and day"
            return Uncovered(request.describe(f"{problem}; {remedy}"))
        if request.options.gaps == "interpolate":
            remedy = f"only gaps of up to {duration(LONGEST_FILL)} between two values are interpolated"
        else:
            remedy = f"complete the file, {'choose another start, ' * dated}or {fill}"
        if horizon.zone is None and dated and hole.moment.weekday() == 6 and 0 < hole.moment.hour < 4:
            remedy = f"if the clocks went forward, set timezone; otherwise {remedy}"
        if hole.kind == "absent":
            if hole.moment.fold:
                remedy = (
                    f"the clocks repeat this hour; if the file's do not, set {request.option('timezone')}"
                )
                remedy += f' to its offset, such as "+01:00", or {fill}'
            return request.error(
                f"a gap: no row for {subject} at {when}; {remedy}", f"before {sheet.place(hole.row)}"
            )
        if hole.row in track.faults:
            return request.error(f"at {when}, {track.faults[hole.row]}", sheet.place(hole.row))
        cells = [sheet.columns[column][hole.row] for column in self.members[label].columns]
        cell = next((cell for cell in cells if not is_number(cell)), cells[0])
        if is_missing(cell) or re.fullmatch(r"-?(99+|9900)([.,][09]+)?", cell):
            problem = f"a gap: {subject} is missing at {when} ({show(cell) if cell else 'an empty cell'})"
        elif np.isnan(read_numbers(sheet, self.members[label].columns[0], request)[hole.row]):
            problem = (
                f"{show(cell)} is no number as the rest of its column writes them, for {subject} at {when}"
            )
            remedy = (
                f"correct it, or set {request.option('decimal')}"
                if is_number(cell)
                else f"correct it, or {fill}"
            )
        else:
            problem = f"{show(cell)} is no possible value of {subject}, at {when}"
            remedy = f"correct it, or check {request.option('unit')}, or {fill}"
        return request.error(f"{problem}; {remedy}", sheet.place(hole.row))
