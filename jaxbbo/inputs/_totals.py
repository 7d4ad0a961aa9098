"""Running totals, such as a meter's readings, as the energy between one reading and the next."""

from __future__ import annotations

import numpy as np

from jaxbbo.inputs._stamps import DAY
from jaxbbo.inputs._track import Track


def looks_cumulative(track: Track) -> bool:
    """Whether the values never fall, or only when a count starts again at the same time of each day."""
    known = ~np.isnan(track.values)
    values, times = track.values[known], track.starts[known]
    if len(values) <= 20 or values.max() == values.min():
        return False
    falls = np.flatnonzero(np.diff(values) < -1e-5 * values.max())
    hours = np.unique(times[falls + 1] % DAY // 3600)  # two, around a clock change
    rises = (np.diff(values) > 0).sum()
    restarts = (values[falls + 1] < values[falls] / 4).all() and len(hours) <= 2
    return bool(restarts and rises > 4 * len(falls))


def take_differences(track: Track, at_end: bool, longest_gap: float) -> int:
    """Turn a track of readings into the energy between them. Returns how often the count starts again.

    A reading is taken at the start of its interval, or `at_end`. Across missing readings up to `longest_gap`
    seconds apart the total is still known, and is spread evenly.
    """
    readings, times = track.values.copy(), track.ends if at_end else track.starts
    known = np.flatnonzero(~np.isnan(readings))
    # A logger may report 0 for a moment, and then the total again.
    before, now, after = readings[known[:-2]], readings[known[1:-1]], readings[known[2:]]
    readings[known[1:-1][(now < before / 2) & (after >= before)]] = np.nan
    known = np.flatnonzero(~np.isnan(readings))
    first, last = known[:-1], known[1:]
    spans, rises = times[last] - times[first], readings[last] - readings[first]
    fastest = np.max(rises / spans, initial=0)
    restarts = (readings[last] < readings[first] / 2) & (readings[last] <= 2 * fastest * spans)
    rises = np.where(restarts, readings[last], rises)
    adjacent = (last == first + 1) & (track.ends[first] == track.starts[last])
    bridged = ~adjacent & (spans <= longest_gap)
    # What is left is blamed on the unusable reading if there is one, or else on the missing row.
    kept = adjacent | bridged | (last > first + 1)
    track.filled = int(spans[bridged].sum())
    track.starts, track.ends = times[first][kept], times[last][kept]
    track.values = np.where(adjacent | bridged, rises, np.nan)[kept]
    track.rows = track.rows[first + 1][kept]
    return int(restarts.sum())
