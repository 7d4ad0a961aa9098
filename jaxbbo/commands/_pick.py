"""`jaxbbo pick`: choose a point in a finished result folder. Writes nothing, and imports no JAX."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path

from jaxbbo._errors import InputError
from jaxbbo.commands._process import say
from jaxbbo.report._folder import SUMMARY, read_json
from jaxbbo.report._pick import NoSuchPoint, pick_point
from jaxbbo.report._progress import note
from jaxbbo.report._text import csv_line, figure, table


def _rows(path: Path, *needed: str) -> Iterator[dict[str, str]]:
    """The rows of one of our tables, whose columns `needed` hold numbers."""
    remedy = "Name a folder as `jaxbbo solve`, `extract` or `plan` wrote it"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                if None in row or None in row.values():
                    raise ValueError
                for name in needed:
                    float(row[name])
                yield row
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"{path} is not the table that jaxbbo wrote. {remedy}") from None


def _rounded(text: str) -> str:
    try:
        return text if text.isdigit() else figure(round(float(text), 9), 4)
    except ValueError:
        return text


def run_pick(folder: Path, rule: Mapping[str, float], *, as_csv: bool = False) -> None:
    """Print the figures and the schedule of the point that `rule` picks."""
    if not rule:
        raise InputError("give --max-emission or --max-cost to pick a point by")
    summary = read_json(folder / SUMMARY)
    if summary.get("status") == "infeasible":
        raise NoSuchPoint(f"{folder} holds no feasible schedule")
    front = list(_rows(folder / "front.csv", "point", "cost", "emission"))
    cost, emission = ([float(row[name]) for row in front] for name in ("cost", "emission"))
    index = pick_point(cost, emission, **rule)
    point = front[index]["point"]
    rows = [row for row in _rows(folder / "schedules.csv", "point") if row["point"] == point]
    if not rows:
        raise InputError(f"{folder / 'schedules.csv'} has no schedule for point {point}. Solve again")
    units = summary["units"] if isinstance(summary.get("units"), dict) else {}
    figures = [
        f"{name} {figure(values[index])} {units.get(name, '')}".rstrip()
        for name, values in (("cost", cost), ("emission", emission))
    ]
    title = table([[f"point {point}: {', '.join(figures)}"]])
    if as_csv:
        note(title)
        say(csv_line(rows[0]) + "".join(csv_line(row.values()) for row in rows), document=True)
    else:
        names = [name for name in rows[0] if name != "point"]
        cells = [[_rounded(row[name]) for name in names] for row in rows]
        say(f"{title}\n\n{table([names, *cells], left=0)}\n")
