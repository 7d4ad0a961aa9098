"""Run a checked job from its first missing scenario to its last file."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbbo._devices import free_host_bytes
from jaxbbo.report._folder import PathLike
from jaxbbo.report._progress import note
from jaxbbo.scenarios._grid import ScenarioGrid
from jaxbbo.scenarios._machine import Span
from jaxbbo.scenarios._results import MemoryResults
from jaxbbo.scenarios._store import CASES, RESULTS, Store, check_memory
from jaxbbo.scenarios._workers import Execution, Workers, find_workers

if TYPE_CHECKING:
    import xarray

# A small job is padded to the user's chunk size, up to this, so that several jobs can share a compilation.
MOST_PADDING = 256
# Takes the spans that are done and the job's folder, if it has one. Yields each further span with its rows.
Solver = Callable[
    [Sequence[Sequence[int]], Path | None], Generator[tuple[Span, dict[str, np.ndarray]], None, None]
]


class Reports(NamedTuple):
    """The files that a job writes once every scenario is solved."""

    names: list[str]
    finished: Callable[[Path], dict[str, Any] | None]  # the summary, if they have all been written
    write: Callable[[Store], dict[str, Any]]  # gives the summary


def solve_in_memory(
    design: ScenarioGrid, execution: Execution, solver: Callable[[Workers], Solver]
) -> xarray.Dataset:
    """Solve every scenario, and write nothing."""
    check_memory(design, free_host_bytes())
    with find_workers(execution, design.variables) as workers:
        solve, results = solver(workers), MemoryResults(design)
        for _, rows in solve([], None):
            results.write(rows)
    return results.dataset().assign_attrs(devices=workers.machine.description)


def solve_in_folder(
    design: ScenarioGrid,
    execution: Execution,
    solver: Callable[[Workers], Solver],
    out: PathLike,
    reports: Reports,
) -> tuple[Path, dict[str, Any]]:
    """Solve what the folder lacks, and write its reports. Gives results.nc and the summary."""
    store = Store(out, design, reports.names)
    if store.solved and (store.path / CASES).exists() and (content := reports.finished(store.path)):
        if execution.progress:
            note(f"This {design.job} is already finished")
        return store.path / RESULTS, content
    with ExitStack() as stack:
        if not store.solved:
            workers = stack.enter_context(find_workers(execution, design.variables))
            solve = solver(workers)
        stack.enter_context(store.running())
        if not store.solved:  # another run may have finished it meanwhile
            for span, rows in stack.enter_context(closing(solve(store.done, store.path))):
                store.write(span, rows, workers.machine.description)
            store.seal()
        return store.path / RESULTS, reports.write(store)
