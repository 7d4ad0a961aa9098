"""The reports in a study's folder: scenarios.csv, summary.json and the pictures."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbbo._errors import InputError
from jaxbbo.report._folder import SUMMARY, read_json, write_json, writing_folder
from jaxbbo.report._text import file_name, write_csv
from jaxbbo.studies._summary import EXTRA_FIGURES, FIGURES, study_summary

if TYPE_CHECKING:
    from jaxbbo.scenarios._axes import Axis
    from jaxbbo.scenarios._results import FileResults
    from jaxbbo.studies._columns import ResultSchema

KIND = "study"
SCENARIOS = "scenarios.csv"
_AXIS_ORDER = ("sample", "seed", "member", "day", "case")
_ROWS_AT_ONCE = 4096
_KEYS_PAIRED = 4


def _pictures(axes: Sequence[Axis], objectives: int) -> dict[str, tuple[str, Sequence[Axis]]]:
    """Each picture's file, kind and axes."""
    swept = [axis for axis in axes if axis.swept and len(axis.labels) > 1]
    stems = {axis.name: file_name(axis.name, "key") for axis in swept}
    if len({stem.lower() for stem in stems.values()}) < len(stems):
        stems = {name: f"{k}-{stem}" for k, (name, stem) in enumerate(stems.items())}
    found: dict[str, tuple[str, Sequence[Axis]]] = {"fronts.png": ("fronts", ())} if objectives > 1 else {}
    found["distributions.png"] = "distributions", ()
    for axis in axes:
        if axis.name in ("day", "member", "case") and len(axis.labels) > 1:
            found[f"by_{axis.name}.png"] = "curve", [axis]
    found |= {f"sweep_{stems[axis.name]}.png": ("curve", [axis]) for axis in swept}
    for pair in itertools.combinations(swept[:_KEYS_PAIRED], 2):
        found[f"heatmap_{stems[pair[0].name]}+{stems[pair[1].name]}.png"] = "heat_map", pair
    return found | ({"tornado.png": ("tornado", swept)} if len(swept) > 1 else {})


def report_names(axes: Sequence[Axis], objectives: int, plots: bool) -> list[str]:
    """The files that `write_reports` may write."""
    return [SCENARIOS, SUMMARY, *(_pictures(axes, objectives) if plots else ())]


def finished_summary(folder: Path, names: Sequence[str]) -> dict[str, Any] | None:
    """The content of summary.json, if the reports `names` have all been written."""
    with suppress(InputError):
        content = read_json(folder / SUMMARY)
        # Without a feasible scenario there is nothing to draw.
        if all((folder / name).exists() for name in (names if content.get("feasible") else [SCENARIOS])):
            return content if "first_infeasible" in content else None
    return None


def _write_scenarios(path: Path, results: FileResults) -> None:
    shape = [len(axis.labels) for axis in results.axes]
    for start in range(0, results.count, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, results.count)
        places = np.unravel_index(np.arange(start, stop), shape)
        labels = {axis.name: axis.labels[place] for axis, place in zip(results.axes, places, strict=True)}
        columns: dict[str, Any] = {"scenario": range(start, stop)}
        columns |= {name: labels[name] for name in _AXIS_ORDER if name in labels} | labels
        for name in filter(results.__contains__, ("status", *FIGURES, *EXTRA_FIGURES, "cause")):
            values = results.read(name, start, stop)
            columns[name] = (
                [text.decode() for text in values.tolist()] if values.dtype.kind == "S" else values
            )
        write_csv(path, columns, append=start > 0)


def write_reports(
    folder: Path, results: FileResults, schema: ResultSchema, details: Mapping[str, Any], plots: bool
) -> dict[str, Any]:
    """Write all reports or none, and return the content of summary.json, which includes `details`."""
    about = {"case": schema.name, "objectives": schema.objectives, "keep": schema.keep, **details}
    content = study_summary(results, about)
    with writing_folder(folder, KIND) as stage:
        write_json(stage / SUMMARY, content)
        _write_scenarios(stage / SCENARIOS, results)
        if plots and content["feasible"]:
            from jaxbbo.report._style import save_figure, styled
            from jaxbbo.studies._pictures import StudyPictures

            priced = details["settings"].get("emission_price") is not None
            pictures = StudyPictures(results, schema, content["infeasible"], priced)
            for name, (kind, axes) in _pictures(results.axes, schema.objectives).items():
                with styled():
                    save_figure(getattr(pictures, kind)(*axes), stage / name)
    return read_json(folder / SUMMARY)
