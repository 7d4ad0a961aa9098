"""What `jaxbbo study` and `jaxbbo extract` do once their options are parsed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxbbo._devices import use_all_devices
from jaxbbo._errors import InputNotice
from jaxbbo.commands._finish import finish
from jaxbbo.commands._process import in_background, say
from jaxbbo.dispatch._settings import Settings
from jaxbbo.report._progress import progress
from jaxbbo.report._save import check_destination, save
from jaxbbo.report._summary import describe
from jaxbbo.report._text import plain
from jaxbbo.scenarios._axes import parse_sweeps
from jaxbbo.scenarios._origins import find_origins
from jaxbbo.scenarios._workers import Execution
from jaxbbo.studies._design import Design
from jaxbbo.studies._extract import read_scenario, scenario_result
from jaxbbo.studies._run import run_in_folder
from jaxbbo.studies._summary import describe_study


def run_study(
    source: str | Path,
    out: Path,
    *,
    settings: Settings,
    seed: int = 0,
    samples: int | None = None,
    seeds: int | None = None,
    sweep: Sequence[str] = (),
    each_day: bool = False,
    keep: str = "named",
    bound: bool = False,
    plots: bool = True,
    scheduler: str | None = None,
    device: str | None = None,
    **reading: Any,
) -> None:
    """Run or resume the study in `out` and print its summary table.

    `sweep` holds the options as typed, KEY=VALUES, and `reading` the options of `load_case`.
    """
    swept = parse_sweeps(sweep)
    origins = find_origins(source, each_day=each_day, **reading)
    design = Design(
        origins, settings, seed=seed, samples=samples, seeds=seeds, sweep=swept, keep=keep, bound=bound
    )
    execution = Execution(device, scheduler, progress=True, all_cores=True, attend=in_background)
    _, content = run_in_folder(design, execution, out, plots)
    say(f"{describe_study(content)}\nThe study is in {plain(out)}\n")


def run_extract(folder: Path, scenario: int, out: Path, *, plots: bool = True, bound: bool = False) -> None:
    """Write scenario `scenario` of the study in `folder` as a `solve` folder, and print its named points."""
    found = read_scenario(folder, scenario)
    check_destination(found.case, out, bound=bound or "cost_bound" in found.results, plots=plots)
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        use_all_devices()
    with progress(f"Extracting scenario {scenario}", show=True):
        solution = in_background(lambda: scenario_result(found, bound))._solution
        save(solution, out, plots=plots)
    finish(out, describe(solution, solution.points))
