"""Run a checked study from its first missing scenario to its last file."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbbo._devices import find_devices, free_host_bytes, use_all_devices
from jaxbbo._errors import InputError
from jaxbbo.dispatch._program import Program, program_for
from jaxbbo.report._folder import PathLike
from jaxbbo.report._progress import note, progress
from jaxbbo.report._summary import counted
from jaxbbo.scenarios._axes import whole_number
from jaxbbo.studies._chunks import Machine, chunk_size, cut, machine_of
from jaxbbo.studies._design import Design
from jaxbbo.studies._files import finished_summary, report_names, write_reports
from jaxbbo.studies._results import MemoryResults
from jaxbbo.studies._store import CASES, RESULTS, Store, check_memory

if TYPE_CHECKING:
    import xarray

    from jaxbbo.studies._solve import Rows

# Takes the spans that are done, and yields each further span with its rows and what computed them.
Solver = Callable[[Sequence[Sequence[int]]], Generator[tuple[tuple[int, int], "Rows", str], None, None]]
_MOST_PADDING = 256


@dataclass(frozen=True)
class Execution:
    """Where and how a study is computed. None of it changes a result."""

    device: str | None = None
    scheduler: str | None = None
    client: Any = None
    chunk_size: int | None = None
    progress: bool = False
    all_cores: bool = False  # whether the host devices are ours to set up
    attend: Callable[[Callable[[], Any]], Any] = operator.call  # runs a step that cannot be interrupted


def _sizes(design: Design, execution: Execution, machine: Machine, workers: int) -> dict[Program, int]:
    programs = {program_for(subgrid.layout, subgrid.settings): subgrid.size for subgrid in design.subgrids}
    if execution.chunk_size is not None:
        # A small study is padded to it, so that studies of several sizes can share a compilation.
        size = min(whole_number("chunk_size", execution.chunk_size, 1), max(design.count, _MOST_PADDING))
        return dict.fromkeys(programs, size)
    return {
        each: chunk_size(each, design.schema, machine, count, workers) for each, count in programs.items()
    }


@contextmanager
def _solver(design: Design, execution: Execution) -> Iterator[Solver]:
    """Find the devices or the workers, so that their absence shows before anything is written."""
    with ExitStack() as stack:
        if execution.scheduler is None and execution.client is None:
            from jaxbbo.studies._solve import solve_here

            if execution.all_cores:
                use_all_devices()
            devices = find_devices(execution.device)
            machine, workers, solve = machine_of(devices), 1, lambda chunks: solve_here(chunks, devices)
        elif execution.scheduler is None or execution.client is None:
            from jaxbbo.studies._cluster import Cluster, connected

            client = (
                execution.client
                if execution.scheduler is None
                else stack.enter_context(connected(execution.scheduler))
            )
            cluster = Cluster(client, execution.device, execution.progress)
            machine, workers, solve = cluster.machine, cluster.workers, cluster.solve
        else:
            raise InputError("both a scheduler and a client are given: leave one out")
        sizes, where = _sizes(design, execution, machine, workers), machine.description

        def run(done: Sequence[Sequence[int]]) -> Generator[tuple[tuple[int, int], Rows, str], None, None]:
            before = sum(stop - start for start, stop in done)
            if before and execution.progress:
                note(f"Resuming: {before:,} of {design.count:,} scenarios are already solved")
            work = solve(cut(design, sizes, done))
            finished = iter(lambda: execution.attend(lambda: next(work, None)), None)
            # The first chunk includes the compilation, which would spoil the estimate of the time left.
            with progress(
                f"Starting {counted(design.count, 'scenario')} on {where}", show=execution.progress
            ):
                for span, rows in itertools.islice(finished, 1):
                    yield span, rows, where
                    before += span[1] - span[0]
            with progress("Solved", design.count, done=before, show=execution.progress) as advance:
                for span, rows in finished:
                    yield span, rows, where
                    advance(span[1] - span[0])

        yield run


def run_in_memory(design: Design, execution: Execution) -> xarray.Dataset:
    """Solve every scenario, and write nothing."""
    check_memory(design, free_host_bytes())
    with _solver(design, execution) as solver:
        results, devices = MemoryResults(design), ""
        for _, rows, used in solver([]):
            results.write(rows)
            devices = used
    return results.dataset().assign_attrs(devices=devices)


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
        solver = None if store.solved else stack.enter_context(_solver(design, execution))
        stack.enter_context(store.running())
        if solver is not None and not store.solved:
            work = stack.enter_context(closing(solver(store.done)))
            for finished in work:
                store.write(*finished)
            store.seal()
        details = {
            "devices": "; ".join(store.devices),
            "settings": {"seed": design.seed} | asdict(design.settings),
        }
        return store.path / RESULTS, write_reports(store.path, store.results, design.schema, details, plots)
