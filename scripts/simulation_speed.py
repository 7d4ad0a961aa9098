"""The cost and pace of `jaxbbo simulate` beside a rolling horizon by HiGHS. Run it on a quiet machine.

Times are those of whole commands, with a warm cache. HiGHS runs on one core, and its time is scaled to the
whole period from the days that it was given.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from reference.audit import audit, read_columns
from reference.curves import Table
from reference.rolling import rolling_horizon

from jaxbbo.inputs._scenarios import period_scenarios
from jaxbbo.inputs._source import Period

EVERY, LOOKAHEAD = 24, 12  # hours


def inline(source: str, days: int | None) -> Table:
    """The first `days` of a case, as the tables that the reference reads."""
    return tomllib.loads(period_scenarios(source, Period(days=days)).case().to_toml())


def simulate(source: str, out: Path, *options: str) -> tuple[float, float, list[float]]:
    """The seconds, the peak memory in GB and the runs' costs."""
    command = [sys.executable, "-m", "jaxbbo", "simulate", source, "--out", str(out), *options]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    with (out / "runs.csv").open(encoding="utf-8-sig") as file:
        costs = [float(row["cost"] or "nan") for row in csv.DictReader(file)]
    return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="hamlet")
    parser.add_argument("--days", type=int, help="of the period; by default all")
    parser.add_argument(
        "--highs-days", type=int, help="the first days, for HiGHS; by default all, and 0 for none"
    )
    parser.add_argument(
        "--sweep", action="append", default=[], metavar="KEY=VALUES", help="also time these designs"
    )
    options = parser.parse_args()
    case, part = inline(options.case, options.days), ["--days", str(options.days)] if options.days else []
    steps, step_hours, theirs = len(case["load"]["power"]), case["step_hours"], None

    with tempfile.TemporaryDirectory() as name:
        folder, sweep = Path(name), [f"--sweep={values}" for values in options.sweep]
        for label, extra in [("lone", [])] + [("sweep", sweep)] * bool(sweep):
            simulate(options.case, folder / f"warm-{label}", "--days", "2", "--no-plots", *extra)
        seconds, memory, (cost,) = simulate(options.case, folder / "lone", *part)
        found = audit(case, timeline := read_columns(folder / "lone" / "timeline.csv"))
        print(f"lone run: {seconds:.1f} s, {memory:.2f} GB, cost {cost:,.1f}")
        print(f"audit of {len(timeline['step']):,} steps: cost {found.cost:,.1f}, faults {found.faults}")

        if options.highs_days != 0:
            short = inline(options.case, options.highs_days or options.days)
            began = time.perf_counter()
            schedule = rolling_horizon(short, round(EVERY / step_hours), round(LOOKAHEAD / step_hours))
            taken, own_steps = time.perf_counter() - began, len(short["load"]["power"])
            theirs, reference = taken * steps / own_steps, audit(short, schedule).cost
            if own_steps < steps:
                (cost,) = simulate(options.case, folder / "short", "--days", str(options.highs_days))[2]
            print(f"HiGHS: {taken:.1f} s for {own_steps:,} steps, cost {reference:,.1f}")
            print(f"lone run: {theirs / seconds:.1f} times its pace, at {cost / reference - 1:+.3%} in cost")

        if sweep:
            seconds, memory, costs = simulate(options.case, folder / "sweep", *part, *sweep)
            pace = (
                f", {theirs * len(costs) / seconds:.1f} times the pace of HiGHS on one core" if theirs else ""
            )
            print(f"{len(costs)} designs: {seconds:.1f} s, {memory:.2f} GB{pace}")


if __name__ == "__main__":
    main()
