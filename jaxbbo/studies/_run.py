"""Run a checked study from its first missing scenario to its last file."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbbo._devices import free_host_bytes
from jaxbbo.dispatch._program import Program, program_for
from jaxbbo.report._folder import PathLike
from jaxbbo.report._progress import note
from jaxbbo.scenarios._axes import whole_number
from jaxbbo.scenarios._machine import Span
from jaxbbo.scenarios._workers import Execution, Workers, find_workers, run_chunks
from jaxbbo.studies._chunks import chunk_size, cut
from jaxbbo.studies._design import Design
from jaxbbo.studies._files import finished_summary, report_names, write_reports
from jaxbbo.studies._results import MemoryResults
from jaxbbo.studies._store import CASES, RESULTS, Store, check_memory

if TYPE_CHECKING:
    import xarray

    from jaxbbo.studies._solve import Rows

# Takes the spans that are done, and yields each further span with its rows.
Solver = Callable[[Sequence[Sequence[int]]], Generator[tuple[Span, "Rows"], None, None]]
_MOST_PADDING = 256


def _solver(design: Design, execution: Execution, workers: Workers) -> Solver:
    from jaxbbo.studies._solve import solve_here

    def size_of(program: Program, count: int) -> int:
        if execution.chunk_size is None:
            return chunk_size(program, design.schema, workers.machine, count, workers.shares, design.settings)
        # A small study is padded to it, so that studies of several sizes can share a compilation.
        return min(whole_number("chunk_size", execution.chunk_size, 1), max(design.count, _MOST_PADDING))

    def solve(done: Sequence[Sequence[int]]) -> Generator[tuple[Span, Rows], None, None]:
        chunks, solved = cut(design, size_of, done), sum(stop - start for start, stop in done)
        return run_chunks(workers, solve_here, chunks, execution, total=design.count, done=solved)

    for subgrid in design.subgrids:  # one that does not fit is refused before anything is written
        size_of(program_for(subgrid.layout, subgrid.settings), subgrid.size)
    return solve


def run_in_memory(design: Design, execution: Execution) -> xarray.Dataset:
    """Solve every scenario, and write nothing."""
    check_memory(design, free_host_bytes())
    with find_workers(execution) as workers:
        solve, results = _solver(design, execution, workers), MemoryResults(design)
        for _, rows in solve([]):
            results.write(rows)
    return results.dataset().assign_attrs(devices=workers.machine.description)


def run_in_folder(
    design: Design, execution: Execution, out: PathLike, plots: bool
) -> tuple[Path, dict[str, Any]]:
    """Solve what the folder lacks, and write its reports. Gives results.nc and the summary."""
    names = report_names(design.axes, design.schema.objectives, plots)
    store = Store(out, design, names)
    if store.solved and (store.path / CASES).exists() and (content := finished_summary(store.path, names)):
        if execution.progress:
            note("This study is already finished")
        return store.path / RESULTS, content
    with ExitStack() as stack:
        if not store.solved:
            workers = stack.enter_context(find_workers(execution))
            solve = _solver(design, execution, workers)
        stack.enter_context(store.running())
        if not store.solved:  # another run may have finished it meanwhile
            for span, rows in stack.enter_context(closing(solve(store.done))):
                store.write(span, rows, workers.machine.description)
            store.seal()
        details = {
            "devices": "; ".join(store.devices),
            "settings": {"seed": design.seed} | asdict(design.settings),
        }
        return store.path / RESULTS, write_reports(store.path, store.results, design.schema, details, plots)
