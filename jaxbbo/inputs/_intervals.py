"""From the times that rows are stamped with to the intervals that they cover."""

from __future__ import annotations

from datetime import datetime, timedelta, tzinfo

import numpy as np

from jaxbbo.case._clock import zone_name, zone_of
from jaxbbo.inputs._options import Request
from jaxbbo.inputs._sheet import Sheet
from jaxbbo.inputs._stamps import DAY
from jaxbbo.inputs._timeline import Timeline
from jaxbbo.inputs._track import Track, offsets_at, year_position

# One zone for each common rule of clock changes, to name the zone of stamps that carry only offsets.
_COMMON_ZONES = (
    *("Europe/Brussels", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Halifax", "America/Santiago"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def cadence(times: np.ndarray) -> int | None:
    """The usual number of seconds from one row to the next."""
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def zone_of_offsets(line: Timeline) -> str | None:
    """A zone whose clocks show the stamps, where each carries its offset."""
    if line.offset is None or np.isnan(line.offset).any():
        return None
    turns = np.flatnonzero(np.diff(line.offset))[:50]
    if not len(turns):
        minutes = int(line.offset[0]) // 60
        return zone_name(zone_of(f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"))
    probes = np.r_[turns, turns + 1]
    instants = line.wall[probes] - line.offset[probes].astype(np.int64)
    return next(
        (z for z in _COMMON_ZONES if (offsets_at(instants, zone_of(z)) == line.offset[probes]).all()), None
    )


def _localise(wall: np.ndarray, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
    """The instants of times on a zone's clocks, and which of them the clocks skip.

    A repeated time is the earlier instant when it first appears, and the later one after that.
    """
    if zone is None:
        return wall, np.zeros(len(wall), bool)

    def offset(seconds: int, fold: int = 0) -> int:
        moment = (datetime(1970, 1, 1) + timedelta(seconds=int(seconds))).replace(fold=fold)
        return int((zone.utcoffset(moment) or timedelta()).total_seconds())

    days, inverse = np.unique(wall // DAY, return_inverse=True)
    around = np.array([(offset(day * DAY - 1), offset((day + 1) * DAY, 1)) for day in days])
    offsets, skipped, seen = around[inverse, 0], np.zeros(len(wall), bool), set()
    for row in np.flatnonzero((around[:, 0] != around[:, 1])[inverse]):
        early, late = offset(wall[row]), offset(wall[row], 1)
        skipped[row] = early < late
        offsets[row] = late if wall[row] in seen else early
        seen.add(wall[row])
    return wall - offsets, skipped


def follows_clocks(line: Timeline, zone: str) -> bool:
    """Whether the stamps skip or repeat just what the clocks of `zone` do, and something at that."""
    if len(np.unique(np.diff(line.wall))) < 2:
        return False
    return len(np.unique(np.diff(_localise(line.wall, zone_of(zone))[0]))) == 1


def _lengths(times: np.ndarray, usual: int) -> np.ndarray:
    """Each row's own cadence, for a file whose resolution changes: a new one must last a day."""
    changes = np.diff(times, append=times[-1] + usual)
    edges = np.r_[0, np.flatnonzero(np.diff(changes)) + 1]
    counts, steps = np.diff(np.r_[edges, len(times)]), changes[edges]
    steady = (steps > 0) & (counts > 3) & ((steps == usual) | (counts * steps >= DAY - steps))
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(steps)), -1))
    return np.repeat(np.where(latest >= 0, steps[latest], usual), counts)


def _is_patchwork(wall: np.ndarray) -> bool:
    """Whether the months follow each other while their years jump, as in a typical year."""
    positions = np.diff(year_position(wall, True)[0])
    jumps = np.abs(np.diff(wall)) > 300 * DAY
    return bool(jumps.any() and (positions[jumps] > 0).all() and (positions[jumps] <= 2 * DAY).all())


def _tidy(wall: np.ndarray) -> np.ndarray:
    """Stamps without a logger's stray seconds, and with a day's closing 00:00 moved to its end."""
    if len(wall) > 1 and np.median(np.abs(np.diff(wall))) >= 240:
        wall = (wall + 30) // 60 * 60
    closing = np.r_[False, (wall[1:] % DAY == 0) & (np.diff(wall) < -DAY / 2) & (np.diff(wall) > -DAY)]
    following = np.r_[np.diff(wall) > DAY, True]
    return wall + DAY * (closing & following & (wall[0] % DAY != 0))


def _convention(wall: np.ndarray, step: int, line: Timeline, request: Request) -> str:
    """Whether unmarked stamps start or end their intervals."""
    first, last = wall.min() % DAY, wall.max() % DAY
    if step < DAY and first == step and last == 0 and line.offset is None and len(wall) > 2:
        remark = (
            "its stamps run from one step after midnight to midnight, so each is taken to end its interval"
        )
        request.notice(f'{remark} (otherwise set {request.option("stamps")} to "start")')
        return "end"
    return "start"


def _instants(
    wall: np.ndarray, line: Timeline, rows: np.ndarray, zone: tzinfo | None, step: int, ending: bool
) -> tuple[np.ndarray, np.ndarray]:
    instants, skipped = _localise(wall, zone)
    if ending and line.offset is None:
        # At a clock change, an interval's end may be written on the old clock or on the new.
        other, other_skipped = _localise(wall - step, zone)
        if (np.diff(other) != step).sum() + other_skipped.sum() < (
            np.diff(instants) != step
        ).sum() + skipped.sum():
            instants, skipped = other + step, other_skipped
    if line.offset is not None:
        stated = ~np.isnan(line.offset[rows])
        instants = np.where(stated, wall - np.nan_to_num(line.offset[rows]).astype(np.int64), instants)
        skipped = skipped & ~stated
    return instants + (0 if line.elapsed is None else line.elapsed[rows]), skipped


def _cyclic_kind(span: int) -> str:
    return "daily" if span <= DAY else "typical" if span in (365 * DAY, 366 * DAY) else "relative"


def bare_track(rows: np.ndarray, step: float) -> Track:
    """Rows without times, `step` seconds apart. They are a day, a year, or run from the horizon's start."""
    edges = np.round(np.arange(len(rows) + 1) * step).astype(np.int64)
    kind = "relative" if edges[-1] < DAY else _cyclic_kind(int(edges[-1]))
    return Track(kind, edges[:-1], edges[1:], np.zeros(len(rows)), rows, leap=bool(edges[-1] == 366 * DAY))


def timed_track(
    sheet: Sheet,
    line: Timeline,
    rows: np.ndarray,
    blank: np.ndarray,
    stamps: str | None,
    zones: tuple[tzinfo | None, tzinfo | None],
    fallback_step: int,
    request: Request,
) -> tuple[Track, str]:
    """The intervals of `rows` as a track whose values are 0, or NaN where the time is at fault.

    `blank` marks the table's rows without a value. `zones` are the file's and the case's. Also returns
    where in its interval a stamp lies.
    """
    if (np.diff(line.wall[rows]) < 0).sum() > (np.diff(line.wall[rows]) > 0).sum():  # newest first
        rows = rows[::-1]
    wall = line.wall[rows] if line.elapsed is not None else _tidy(line.wall[rows])
    if line.kind == "clock":
        wall = wall + DAY * np.cumsum(np.diff(wall, prepend=wall[0]) < -DAY / 2)
    shown = wall if line.elapsed is None else wall + line.elapsed[rows]
    given = round(request.options.step_hours * 3600) if request.options.step_hours else None
    step = given or cadence(shown) or fallback_step
    stamps = stamps or _convention(shown, step, line, request)
    if stamps == "within":
        wall, shown = wall - wall % DAY % step, shown - shown % DAY % step
    before = {"end": step, "middle": step // 2}.get(stamps, 0)
    typical = request.options.typical
    if typical is None and line.kind != "clock":
        typical = line.kind == "yearless" or sheet.dialect.typical or _is_patchwork(shown - before)
        # A weather file of several real years is no typical one.
        typical = typical and len(rows) * step <= 367 * DAY
    track = Track("dated", wall, wall, np.zeros(len(rows)), rows)
    skipped = np.zeros(len(rows), bool)
    if line.kind == "clock":
        times = shown
    elif typical:
        track.kind, track.zone = "typical", zones[0]
        if line.offset is not None and zones[0] is not None and not np.isnan(line.offset).any():
            instants = shown - line.offset[rows].astype(np.int64)
            shown = instants + offsets_at(instants, zones[0])
        track.leap = bool(year_position(shown - before, True)[1].sum() * step > DAY / 2)
        times = year_position(shown - before, track.leap)[0] + before
    else:
        zone = zones[0] or zones[1]
        times, skipped = _instants(wall, line, rows, zone, step, stamps == "end")
        if (clash := skipped & ~blank[rows]).any() and zone is not None:
            for index in np.flatnonzero(clash):
                track.faults[int(rows[index])] = (
                    f"the clocks of {zone_name(zone)} skip this time; if the file keeps one offset all year, "
                    f'set {request.option("timezone")} to it, such as "+01:00"'
                )
    keep = np.flatnonzero(~(skipped & blank[rows]))
    if not len(keep):
        raise request.error("has no row with a value")
    order = keep[np.argsort(times[keep], kind="stable")]
    times, rows = times[order], rows[order]
    unique = np.r_[True, np.diff(times) != 0]
    for index in np.flatnonzero(~unique)[::-1]:
        advice = "" if zones[0] or zones[1] else "if the clocks went back, set timezone; "
        track.faults[int(rows[index - 1])] = track.faults.get(int(rows[index - 1])) or (
            f"its time comes again at {sheet.place(rows[index])}; {advice}if the file holds several series, "
            f"set {request.option('scenario_column')}; otherwise delete one row"
        )
        if int(rows[index]) in track.faults and skipped[order[index]]:
            track.faults[int(rows[index - 1])] = track.faults[int(rows[index])]
    times, track.rows = times[unique], rows[unique]
    _set_intervals(track, times, line, stamps, step, given is not None)
    track.values = np.where(np.isin(track.rows, list(track.faults)), np.nan, 0.0)
    if line.kind == "clock":
        track.kind = _cyclic_kind(int(track.ends[-1] - track.starts[0]))
        track.leap = bool(track.ends[-1] - track.starts[0] == 366 * DAY)
    return track, stamps


def _set_intervals(
    track: Track, times: np.ndarray, line: Timeline, stamps: str, step: int, fixed: bool
) -> None:
    if stamps == "end":
        lengths = np.full(len(times), step) if fixed else _lengths(-times[::-1], step)[::-1]
        track.starts, track.ends = (
            np.maximum(times - lengths, np.r_[times[0] - lengths[0], times[:-1]]),
            times,
        )
        return
    lengths = np.full(len(times), step) if fixed else _lengths(times, step)
    if line.length is not None and not fixed:
        lengths = np.where(line.length[track.rows] > 0, line.length[track.rows], lengths)
    if step == DAY:  # the day on which the clocks go back
        lengths = np.where(np.diff(times, append=0) == DAY + 3600, DAY + 3600, lengths)
    starts = times - (step // 2 if stamps == "middle" else 0)
    track.starts, track.ends = (
        starts,
        np.minimum(starts + lengths, np.r_[starts[1:], starts[-1] + lengths[-1]]),
    )


def interpolate(track: Track, longest: int) -> int:
    """Bridge gaps of up to `longest` seconds by straight lines. Returns the seconds filled."""
    usable = ~np.isnan(track.values) | np.isin(track.rows, list(track.faults))
    if not usable.any():
        return 0
    starts, ends, values, rows = (
        part[usable] for part in (track.starts, track.ends, track.values, track.rows)
    )
    added: list[tuple[np.ndarray, ...]] = []
    bridged = usable.copy()
    for index in np.flatnonzero((starts[1:] > ends[:-1]) & (starts[1:] - ends[:-1] <= longest)):
        first, last = ends[index], starts[index + 1]
        edges = np.r_[np.arange(first, last, ends[index] - starts[index]), last]
        middles = (starts[index : index + 2] + ends[index : index + 2]) / 2
        line = np.interp((edges[1:] + edges[:-1]) / 2, middles, values[index : index + 2])
        added.append((edges[:-1], edges[1:], line, np.full(len(line), rows[index + 1])))
        bridged[np.searchsorted(track.starts, first) : np.searchsorted(track.starts, last)] = True
    kept = usable | ~bridged
    old = tuple(part[kept] for part in (track.starts, track.ends, track.values, track.rows))
    merged = [np.concatenate(parts) for parts in zip(old, *added, strict=True)]
    order = np.argsort(merged[0], kind="stable")
    track.starts, track.ends, track.values, track.rows = (part[order] for part in merged)
    return int(sum(part[1][-1] - part[0][0] for part in added))
