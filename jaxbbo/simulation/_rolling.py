"""The optimal strategy: solve window after window, for all runs of a batch at once."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbbo._arrays import Tree, join, map_arrays, take
from jaxbbo.dispatch._batch import solve_batch
from jaxbbo.dispatch._program import Controls, controls_for, program_for, seed_key
from jaxbbo.model._plant import Plant
from jaxbbo.simulation._batch import Batch, Timeline, as_cause
from jaxbbo.simulation._forecast import Forecaster
from jaxbbo.simulation._windows import Horizon, State, Window, window_layout

_RETRY_GENERATIONS = 60


class Found(NamedTuple):
    """One window's schedules. Where none is `feasible`, the one that came closest."""

    feasible: np.ndarray  # (n,)
    power: np.ndarray  # (n, U, T)
    on: np.ndarray  # (n, G, T)


def _either(where: np.ndarray, chosen: Tree, other: Tree) -> Tree:
    return map_arrays(lambda a, b: np.where(where.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, other)


def _fixed(plants: Plant, on: np.ndarray, steps: int) -> Plant:
    """The plants with the first `steps` of a commitment imposed on them."""
    rules, early = plants.commitment, np.arange(on.shape[-1]) < steps
    must_run, available = (np.where(early, on, mask) for mask in (rules.must_run, rules.available))
    return plants._replace(commitment=rules._replace(must_run=must_run, available=available))


class RollingHorizon:
    """Fills a `timeline`. Every solve is of `size` plants on `devices`, so that one program serves all."""

    def __init__(
        self, batch: Batch, timeline: Timeline, windows: list[Window], size: int, devices: Sequence[Any]
    ) -> None:
        self._batch, self._timeline, self._windows = batch, timeline, windows
        self._size, self._devices = size, devices[:size]
        self._layout = window_layout(batch.layout, batch.calendar, windows)
        self._program = program_for(self._layout, [run.settings for run in batch.runs])
        self._horizon = Horizon(batch, self._layout, timeline)
        self._usual, self._longer = self._controls(0), self._controls(1, generations=_RETRY_GENERATIONS)

    def _controls(self, attempt: int, **changes: Any) -> Controls:
        return join(
            [
                controls_for(
                    self._program,
                    dataclasses.replace(run.settings, **changes),
                    seed_key(run.seed, attempt)[None],
                )
                for run in self._batch.runs
            ]
        )

    def _solve(self, plants: Plant, wanted: np.ndarray, controls: Controls) -> Found:
        """Solve the `wanted` (n,) plants. Their copies stand in for the rest, which count as infeasible."""
        rows = np.flatnonzero(wanted)
        padded = rows[np.arange(self._size) % len(rows)]
        fronts = solve_batch(self._program, take(plants, padded), take(controls, padded), self._devices)
        place = np.maximum(np.cumsum(wanted) - 1, 0)
        return Found(
            wanted & (fronts.count[place] > 0), fronts.power[place, ..., 0], fronts.on[place, ..., 0]
        )

    def _schedule(
        self, state: State, window: Window, wanted: np.ndarray, change: Callable[[Plant], Plant] = lambda x: x
    ) -> Found:
        """The best schedules of a window's plants, after a `change`, that let the next window go on."""
        plants = change(self._horizon.plants(state, window))
        found = self._solve(plants, wanted, self._usual)
        if (failed := wanted & ~found.feasible).any():
            lenient = change(self._horizon.plants(state, window, lenient=True))
            found = _either(failed, self._solve(lenient, failed, self._longer), found)
            plants = _either(failed, lenient, plants)
        for _ in range(self._layout.generators):
            # An outage or a duty to run that lies beyond the window is brought forward to its last step.
            left = self._horizon.after(state, window, found.power, found.on)
            stranded = self._horizon.stranded(left, window.kept) & found.feasible[:, None]
            if not stranded.any():
                break
            plants.commitment.available[..., -1] *= ~(stranded & (left.on > 0))
            plants.commitment.must_run[..., -1][stranded & (left.on == 0)] = 1
            again = self._solve(plants, stranded.any(-1), self._longer)
            found = _either(again.feasible, again, found)
        return found

    def _forecast_schedule(
        self, state: State, window: Window, going: np.ndarray, forecaster: Forecaster
    ) -> Found:
        """Commit on a forecast, and dispatch on what happened. If that cannot be done, commit anew."""
        found = plan = self._schedule(
            state, window, going, lambda plants: forecaster.expected(plants, window)
        )
        if plan.feasible.any():
            kept = window.kept - window.first
            found = self._schedule(state, window, plan.feasible, lambda plants: _fixed(plants, plan.on, kept))
        if (failed := going & ~found.feasible).any():
            self._timeline.overrides[failed] += 1
            found = _either(failed, self._schedule(state, window, failed), found)
        return found

    def _cause(self, row: int, state: State, window: Window, found: Found) -> bytes:
        from jaxbbo.bound._diagnose import diagnose

        plant, calendar = take(self._horizon.plants(state, window, lenient=True), row), self._batch.calendar
        why = diagnose(
            self._batch.runs[row].case, plant, self._layout, found.power[row], found.on[row]
        ).message
        why = re.sub(r" at step (\d+)", lambda step: f" at {calendar.when(window.first + int(step[1]))}", why)
        return as_cause(f"The window from {calendar.when(window.first)} has no schedule. {why}")

    def advance(self, start: int, *, sampled: bool) -> Iterator[int]:
        """Go on from step `start`, and yield the steps that are done after each window."""
        timeline, state = self._timeline, self._horizon.initial_state()
        forecaster = Forecaster(self._batch) if sampled and any(self._layout.committed) else None
        for window in self._windows:
            kept, count = slice(window.first, window.kept), window.kept - window.first
            if window.first >= start:
                if not (going := timeline.stopped == b"").any():
                    return
                if forecaster is None:
                    found = self._schedule(state, window, going)
                else:
                    found = self._forecast_schedule(state, window, going, forecaster)
                for row in np.flatnonzero(going & ~found.feasible).tolist():
                    timeline.stopped[row] = self._cause(row, state, window, found)
                timeline.power[found.feasible, :, kept] = found.power[found.feasible, :, :count]
                timeline.on[found.feasible, :, kept] = found.on[found.feasible, :, :count]
                yield window.kept
            state = self._horizon.after(state, window, timeline.power[..., kept], timeline.on[..., kept])
