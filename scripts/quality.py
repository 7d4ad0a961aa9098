"""The default fronts of the bundled cases and of the island's variants, against HiGHS and published optima.

Every result folder is audited by code that shares nothing with jaxbbo. HiGHS needs minutes for the front of
a variant, so keep them with --fronts.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from bench.processes import on_each_core
from bench.quality import bundled_front, filled, island_front
from bench.tables import Table, tell
from reference import highs
from reference.audit import audit_folder, read_front
from reference.curves import read_case
from reference.plants import island_variants

import jaxbbo

# Least cost and least emission; docs/benchmarks.md names the sources.
PUBLISHED = {
    "ieee30": (605.9984, 0.194179),
    "eld13": (17_963.83, np.nan),
    "eld40": (121_412.54, np.nan),
    "deed5": (43_084, 17_852.96),
    "deed10": (2_466_860, 291_816.1),
    "uc10": (563_937.69, np.nan),
    "uc100": (5_597_797, np.nan),
}
SITES = ("campus", "village", "ouessant-march", "outpost", "depot")


def reference_front(name: str, case: dict[str, Any], folder: Path) -> np.ndarray:
    """HiGHS's front (points, 2). A variant has 30 caps, filled in: few points would flatter us."""
    path = folder / f"{name}.csv"
    if name == "island" and not path.exists():
        return island_front()
    if name in SITES and not path.exists():
        return bundled_front(name)
    if not path.exists():
        front = highs.objectives(highs.front(case, 30))
        np.savetxt(path, front, delimiter=",", header="cost,emission", comments="")
    front = read_front(path)
    return front if name in (*SITES, "island") else filled(front)


def measure(name: str, seeds: int, folder: Path) -> dict[str, Any]:
    """One row: the worst of `seeds` runs in each figure."""
    tell(name)
    case = island_variants().get(name) or read_case(name)
    reference = None if name in PUBLISHED else reference_front(name, case, folder)
    verdicts, seconds, proved = [], [], []
    for seed in range(seeds):
        start = time.perf_counter()
        result = jaxbbo.solve(jaxbbo.Case(**case), seed=seed)
        seconds.append(time.perf_counter() - start)
        proved.append((1 - result.front.cost_bound / result.front.cost).median())
        with tempfile.TemporaryDirectory() as out:
            result.save(Path(out, "result"), plots=False)
            verdicts.append(audit_folder(case, Path(out, "result"), reference))
    ends = np.max([(verdict["min_cost"], verdict["min_emission"]) for verdict in verdicts], axis=0)
    gaps = 100 * (ends / (PUBLISHED[name] if reference is None else reference.min(0)) - 1)
    return {
        "Case": name,
        "Seeds": seeds,
        "Points": min(verdict["points"] for verdict in verdicts),
        "Hypervolume ratio": min(verdict.get("hypervolume_ratio", np.nan) for verdict in verdicts),
        "Least cost": float(ends[0]),
        "Cost gap, %": round(float(gaps[0]), 4),
        "Emission gap, %": round(float(gaps[1]), 4),
        "Median proved gap, %": 100 * float(max(proved)),
        "First run, s": seconds[0],
        "Audit faults": sum(len(verdict["faults"]) for verdict in verdicts),
    }


def main() -> None:
    known = ["island", *island_variants(), *SITES, *PUBLISHED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=known, help=", ".join(known))
    parser.add_argument("--seeds", type=int, default=10, help="runs of each case (%(default)s)")
    parser.add_argument("--fronts", type=Path, metavar="DIR", help="read and keep reference fronts, NAME.csv")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(known):
        parser.error(f"no case {unknown.pop()!r}: use {', '.join(known)}")
    if given.seeds < 1:
        parser.error("--seeds must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.fronts or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        rows = on_each_core(measure, [(name, given.seeds, folder) for name in given.cases])
    print(Table("Quality at default settings, worst of the seeds", rows).markdown())


if __name__ == "__main__":
    main()
