"""Run a checked study, in memory or in a folder."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbbo.dispatch._program import Program, program_for
from jaxbbo.report._folder import PathLike
from jaxbbo.scenarios._axes import whole_number
from jaxbbo.scenarios._machine import Span
from jaxbbo.scenarios._run import MOST_PADDING, Reports, Solver, solve_in_folder, solve_in_memory
from jaxbbo.scenarios._store import Store
from jaxbbo.scenarios._workers import Execution, Workers, run_chunks
from jaxbbo.studies._chunks import chunk_size, cut
from jaxbbo.studies._design import Design
from jaxbbo.studies._files import finished_summary, report_names, write_reports

if TYPE_CHECKING:
    import xarray

    from jaxbbo.studies._solve import Rows


def _solver(design: Design, execution: Execution, workers: Workers) -> Solver:
    from jaxbbo.studies._solve import solve_here

    def size_of(program: Program, count: int) -> int:
        if execution.chunk_size is None:
            return chunk_size(program, design.schema, workers.machine, count, workers.shares, design.settings)
        return min(whole_number("chunk_size", execution.chunk_size, 1), max(design.count, MOST_PADDING))

    def solve(done: Sequence[Sequence[int]], _: Path | None) -> Generator[tuple[Span, Rows], None, None]:
        chunks, solved = cut(design, size_of, done), sum(stop - start for start, stop in done)
        return run_chunks(workers, solve_here, chunks, execution, total=design.count, done=solved)

    for subgrid in design.subgrids:  # one that does not fit is refused before anything is written
        size_of(program_for(subgrid.layout, subgrid.settings), subgrid.size)
    return solve


def run_in_memory(design: Design, execution: Execution) -> xarray.Dataset:
    """Solve every scenario, and write nothing."""
    return solve_in_memory(design, execution, partial(_solver, design, execution))


def run_in_folder(
    design: Design, execution: Execution, out: PathLike, plots: bool
) -> tuple[Path, dict[str, Any]]:
    """Solve what the folder lacks, and write its reports. Gives results.nc and the summary."""
    names = report_names(design.axes, design.schema.objectives, plots)

    def write(store: Store) -> dict[str, Any]:
        settings = {"seed": design.seed} | asdict(design.settings)
        details = {"devices": "; ".join(store.devices), "settings": settings}
        return write_reports(store.path, store.results, design.schema, details, plots)

    reports = Reports(names, lambda folder: finished_summary(folder, names), write)
    return solve_in_folder(design, execution, partial(_solver, design, execution), out, reports)
