"""Judge fronts of sampled scenarios against HiGHS's mixed-integer fronts of the same scenarios.

A reference of 100 points takes minutes a scenario, and one of few points would flatter every contender,
since it encloses less area. So HiGHS solves a few emission caps closely, and a monotone cubic through them
gives 100 evenly spaced points. `method_error` measures what that does to a ratio.
"""

import functools
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from reference.audit import hypervolume_ratio, read_front
from reference.curves import Table
from scipy.interpolate import PchipInterpolator

from bench.cases import sampled_islands
from bench.options import Options
from bench.processes import on_each_core
from bench.tables import tell

FORMAT = 1
POINTS = 100


def island_front() -> np.ndarray:
    """HiGHS's 100-point front of the island itself (points, 2)."""
    return read_front(str(files("reference") / "island_front.csv"))


def bundled_front(name: str) -> np.ndarray:
    """HiGHS's front (points, 2) of another bundled case."""
    return read_front(str(files("reference") / "fronts" / f"{name}.csv"))


def filled(front: np.ndarray) -> np.ndarray:
    """100 points, evenly spaced in emission, on a curve through a `front` that is sorted by cost."""
    # HiGHS finds the clean end twice, and two points so close would bend the curve.
    apart = -np.diff(front[:, 1], prepend=np.inf) > 1e-4 * np.ptp(front[:, 1])
    cost, emission = front[apart][::-1].T
    even = np.linspace(emission[-1], emission[0], POINTS)
    return np.column_stack([PchipInterpolator(emission, cost)(even), even])


def method_error(targets: int) -> float:
    """The ratio of the island's full reference to itself thinned to `targets` points and filled in again."""
    whole = island_front()
    return hypervolume_ratio(
        whole, filled(whole[np.linspace(0, len(whole) - 1, targets).round().astype(int)])
    )


def cost_gaps(front: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """How much dearer `front` is at each emission of `reference`, along straight lines between its points."""
    order = np.argsort(front[:, 1])
    reached = reference[:, 1] >= front[:, 1].min() * (1 - 1e-4)
    return (
        np.where(reached, np.interp(reference[:, 1], front[order, 1], front[order, 0]), np.inf)
        / reference[:, 0]
        - 1
    )


def _reference_front(case: Table, targets: int) -> list[list[float]]:
    """Cost, emission, and by what share the cost lies above HiGHS's bound where its time ran out."""
    from reference import highs

    return [
        [one.cost, one.emission, 0 if one.status == "optimal" else min(1 - one.bound / one.cost, 1)]
        for one in highs.front(case, targets)
    ]


class Judge(NamedTuple):
    """The first scenarios of the study, with their reference fronts. One that has none is left out."""

    references: dict[int, np.ndarray]
    note: str
    smooth: bool = True  # whether a curve may fill the references in

    def columns(self, fronts: Sequence[np.ndarray]) -> dict[str, Any]:
        """The quality of `fronts` (points, 2), one a scenario in the study's order, as cells of a table."""
        pairs = [(fronts[k], reference) for k, reference in self.references.items() if k < len(fronts)]
        if not pairs:
            return {"Points": float(np.mean([len(front) for front in fronts]))}
        ratios = [
            hypervolume_ratio(front, filled(reference) if self.smooth else reference)
            for front, reference in pairs
        ]
        gaps = [cost_gaps(front, reference) for front, reference in pairs if len(front)]
        return {
            "Points": float(np.mean([len(front) for front, _ in pairs])),
            "Hypervolume ratio": float(np.mean(ratios)),
            "Worst hypervolume ratio": min(ratios),
            "Median cost gap, %": 100 * float(np.median(np.concatenate(gaps))) if gaps else None,
        }


def _cached(options: Options) -> dict[str, Any]:
    if options.cache is None or not options.cache.exists():
        return {}
    try:
        content = json.loads(options.cache.read_text(encoding="utf-8"))
        if content["format"] == FORMAT:
            return dict(content["fronts"])
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{options.cache} is not a file of reference fronts in format {FORMAT}: name another")


@functools.cache
def judge_for(options: Options) -> Judge:
    """Solve the reference fronts that the cache file lacks."""
    from bench.peers import missing

    cases, known = sampled_islands(options.judged), _cached(options)
    keys = [hashlib.sha256(json.dumps([case, options.targets]).encode()).hexdigest() for case in cases]
    if lacking := {key: case for key, case in zip(keys, cases, strict=True) if key not in known}:
        if absent := missing("highs"):
            return Judge({}, f"Quality is not judged: {absent}.")
        tell(f"HiGHS reference fronts of {len(lacking)} scenarios")
        solved = on_each_core(_reference_front, [(case, options.targets) for case in lacking.values()])
        known |= dict(zip(lacking, solved, strict=True))
        if options.cache is not None:
            options.cache.parent.mkdir(parents=True, exist_ok=True)
            partial = options.cache.with_name(f"{options.cache.name}.partial")
            partial.write_text(json.dumps({"format": FORMAT, "fronts": known}), encoding="utf-8")
            partial.replace(options.cache)
    references = {k: np.array(known[key])[:, :2] for k, key in enumerate(keys) if len(known[key]) > 1}
    doubt = max((point[2] for key in keys for point in known[key]), default=0)
    note = (
        f"Quality is that of {len(references)} sampled scenarios, the same for every contender. Each "
        f"reference is HiGHS's mixed-integer front at {options.targets} emission caps, filled in to {POINTS} "
        "points by a monotone cubic. On the island itself, the full 100-point front scores "
        f"{method_error(options.targets):.4f} against a reference made that way. "
        f"Where HiGHS ran out of time, its gap was at most {doubt:.2%}; a wide one inflates the ratios. "
        "The cost gap is taken at HiGHS's own points."
    )
    return Judge(references, note)
