"""Runs that advance together: their plants over the whole period, and what has been decided so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbbo._arrays import map_arrays, recur
from jaxbbo.case._schema import Case
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._battery import Batteries
from jaxbbo.model._layout import Layout
from jaxbbo.model._plant import Plant, build_plants
from jaxbbo.simulation._calendar import Calendar
from jaxbbo.simulation._daily import by_day

CAUSE_BYTES = 512


class Run(NamedTuple):
    case: Case
    settings: Settings  # with the run's emission price
    seed: int


class Batch(NamedTuple):
    """n runs of one layout and one calendar."""

    runs: Sequence[Run]
    layout: Layout  # of the whole period
    calendar: Calendar
    plants: Plant  # whose flexible energies and total limits hold for each day


class Timeline(NamedTuple):
    """The schedules of a batch, which are filled in step by step."""

    power: np.ndarray  # (n, U, T)
    on: np.ndarray  # (n, G, T), bool
    stopped: np.ndarray  # (n,) bytes: when and why a run stopped; empty while it goes on
    overrides: np.ndarray  # (n,): windows in which the commitment of the forecast could not be kept


def batch_of(runs: Sequence[Run], layout: Layout) -> Batch:
    """Build the plants, in place, since a second copy of a long period is large."""
    first = build_plants(runs[0].case, layout=layout)
    plants = map_arrays(lambda array: np.repeat(array, len(runs), 0), first)
    for row, run in enumerate(runs[1:], 1):
        map_arrays(
            np.copyto,
            map_arrays(lambda x, k=row: x[k : k + 1], plants),
            build_plants(run.case, layout=layout),
        )
    calendar = Calendar(runs[0].case)
    return Batch(runs, layout, calendar, by_day(plants, layout, calendar))


def empty_timeline(count: int, layout: Layout) -> Timeline:
    power, on = (
        np.zeros((count, layout.units, layout.steps)),
        np.zeros((count, layout.generators, layout.steps), bool),
    )
    return Timeline(power, on, np.zeros(count, f"S{CAUSE_BYTES}"), np.zeros(count, int))


def as_cause(text: str) -> bytes:
    """`text` on one line, cut to fit the results."""
    line = " ".join(text.split()).encode()
    return (
        line
        if len(line) <= CAUSE_BYTES
        else line[: CAUSE_BYTES - 3].decode(errors="ignore").encode() + b"..."
    )


def viable_band(storage: Batteries) -> tuple[np.ndarray, np.ndarray]:
    """The states of charge (n, B, T) from which a battery can still keep to its band in all later steps."""
    if not any(np.ptp(x, axis=-1).any() for x in (storage.soc_min, storage.soc_max, storage.charge_max)):
        return storage.soc_min, storage.soc_max
    capacity, retention = storage.capacity[..., None], 1 - storage.leak[..., None]
    # The ceiling is the floor of the negated state, so both go through one recursion.
    floors = np.stack([storage.soc_min, -storage.soc_max], -1)
    gains = storage.charge_max * storage.charge_efficiency[..., None]
    gains = np.stack([gains, storage.discharge_max / storage.discharge_efficiency[..., None]], -1)
    gains = np.roll(gains / capacity[..., None], -1, -2)  # those of the step that follows
    gains[..., -1, :] = np.inf
    floors = recur(
        lambda after, floor, gain: np.clip((after - gain) / retention, floor, 1),
        0.0,
        floors,
        gains,
        reverse=True,
    )
    ceiling = np.maximum(-floors[..., 1], storage.soc_min)
    return np.minimum(floors[..., 0], ceiling), ceiling
