"""The sections that set jaxbbo's quality and time against the peers'."""

import math
from collections.abc import Sequence
from typing import Any

from bench import ours
from bench.options import Options
from bench.peers import Peers, Timing, missing
from bench.processes import fresh
from bench.quality import POINTS, Judge, bundled_front, judge_for
from bench.tables import Table, target, tell
from jaxbbo._devices import usable_cores

# From the cheapest to the dearest. Emission caps, pieces of a convex curve and of a concave one, and the gap:
_ISLAND_LADDER = (
    (12, 8, 2, 3e-3),
    (25, 8, 3, 1e-3),
    (25, 16, 4, 1e-3),
    (50, 16, 4, 1e-3),
    (POINTS, 16, 8, 3e-4),
)
_COMMITMENT_LADDER = ((3, 1e-2), (8, 1e-2), (20, 1e-2), (20, 2e-3), (50, 1e-3))  # caps and gap
_COMMITTED = "ouessant-march"
_RELAXED_SEGMENTS = 8
_NOTE = (
    "The last column is the number of scenarios from which jaxbbo at its default settings, with its "
    "compilation, is done before that contender."
)


def break_even(own: Timing, peer: Timing) -> int | str:
    """The scenarios at which our compilation has paid for itself."""
    saved = 1 / peer.rate - 1 / own.rate
    return max(math.ceil((own.setup_seconds - peer.setup_seconds) / saved), 1) if saved > 0 else "never"


def _rows(timings: dict[str, Timing | str], judge: Judge) -> list[dict[str, Any]]:
    """A row for each contender. The first is jaxbbo at its default settings."""
    own, rows = next(iter(timings.values())), []
    for name, timing in timings.items():
        if isinstance(own, str) or isinstance(timing, str):
            rows.append({"Contender": f"{name} ({timing})"})
            continue
        race = {"Times jaxbbo's time": _lead(own, timing), "Scenarios to break even": break_even(own, timing)}
        rows.append(
            {
                "Contender": name,
                "ms a front": 1e3 / timing.rate,
                "Compilation or set-up, s": timing.setup_seconds,
            }
            | judge.columns(timing.fronts)
            | {"Audit faults": timing.faulty}
            | ({} if name.startswith("jaxbbo") else race)
        )
    return rows


def _lead(own: Timing, peer: Timing | str) -> float | None:
    return None if isinstance(peer, str) else own.rate / peer.rate


def _pymoo(options: Options, peers: Peers, generations: int, repair: bool = True) -> dict[str, Timing | str]:
    sizes: dict[str, Any] = {"population": options.population, "generations": generations}
    name = f"pymoo NSGA-II, {options.population} x {generations}, {'repair' if repair else 'penalties only'}"
    return {name: peers.time(name, "pymoo", options.judged if repair else 1, repair=repair, **sizes)}


def _ours(options: Options, case: str, count: int, generations: Sequence[int]) -> dict[str, Timing | str]:
    tell(f"jaxbbo, {count:,} scenarios of {case}")
    names = ["jaxbbo, default", *(f"jaxbbo, --generations {each}" for each in generations)]
    return dict(zip(names, fresh(ours.time_studies, options, case, count, [None, *generations]), strict=True))


def _ladder(
    options: Options, peers: Peers, peer: str, count: int, rungs: dict[str, dict[str, Any]]
) -> dict[str, Timing | str]:
    """Ever dearer settings, up to the first at which a front takes a core too long."""
    tried = {}
    for name, settings in rungs.items():
        tried[name] = timing = peers.time(name, peer, count, **settings)
        if isinstance(timing, str) or usable_cores() / timing.rate > options.mip_seconds:
            break
    return tried


def throughput(options: Options, peers: Peers) -> list[Table]:
    """Quality against time on sampled forecasts of the island, for jaxbbo, pymoo and HiGHS."""
    judge, timings = judge_for(options), _ours(options, "island", options.samples, (0, 4))
    timings |= _pymoo(options, peers, options.generations // 5) | _pymoo(options, peers, options.generations)
    timings |= _pymoo(options, peers, options.generations, repair=False)
    relaxed = {
        f"HiGHS linear relaxation, {points} caps": {"points": points, "segments": _RELAXED_SEGMENTS}
        for points in (12, 25, POINTS)
    }
    timings |= _ladder(options, peers, "highs", max(options.samples // 10, options.judged), relaxed)
    exact = {
        f"HiGHS mixed-integer, {points} caps, {segments}/{concave} pieces, gap {gap:.2%}": {
            "points": points,
            "segments": segments,
            "concave": concave,
            "gap": gap,
        }
        for points, segments, concave, gap in _ISLAND_LADDER
    }
    timings |= _ladder(options, peers, "highs", options.judged, exact)
    pieces = "Pieces are those of a convex and of a concave cost curve."
    return [
        Table("Quality against time on the island", _rows(timings, judge), f"{judge.note} {pieces} {_NOTE}")
    ]


def commitment(options: Options, peers: Peers) -> list[Table]:
    """Quality against time on a plant whose gensets start and stop, for jaxbbo and HiGHS."""
    note = (
        "Every scenario is the bundled day, with another seed for jaxbbo. Quality is against its reference."
    )
    judge = Judge(dict.fromkeys(range(options.judged), bundled_front(_COMMITTED)), note, smooth=False)
    timings = _ours(options, _COMMITTED, options.committed_seeds, (2, 60))
    rungs = {
        f"HiGHS mixed-integer, {points} caps, gap {gap:.1%}": {
            "case": _COMMITTED,
            "points": points,
            "gap": gap,
        }
        for points, gap in _COMMITMENT_LADDER
    }
    timings |= _ladder(options, peers, "commitment", 1, rungs)
    return [Table(f"Quality against time on {_COMMITTED}", _rows(timings, judge), f"{note} {_NOTE}")]


def _torch_device(kind: str | None) -> str:
    import torch

    return "cuda" if kind != "cpu" and torch.cuda.is_available() else "cpu"


def equal_work(options: Options, peers: Peers) -> list[Table]:
    """MOBBO-AM against two NSGA-IIs, with the same population, generations and kind of repair."""
    judge, size = judge_for(options), f"{options.population} x {options.generations}"
    sizes: dict[str, Any] = {"population": options.population, "generations": options.generations}
    tell(f"jaxbbo mobbo-am, a study of {options.equal_samples:,} samples")
    own = fresh(ours.time_study, options, "island", options.equal_samples, sizes | {"algorithm": "mobbo-am"})
    repaired = _pymoo(options, peers, options.generations)
    device = "cpu" if missing("evomo") else fresh(_torch_device, options.device)
    name = f"EvoMO NSGA-II, torch.compile on {device}, {size}, repair"
    workers = None if device == "cpu" else 1
    compiled = peers.time(name, "evomo", 2 * options.judged, workers, device=device, **sizes)
    timings = {f"jaxbbo mobbo-am, {size}, repair, {options.equal_samples:,} samples": own, **repaired}
    targets = [
        target("Times pymoo", _lead(own, *repaired.values()), least=100),
        target("Times EvoMO", _lead(own, compiled), least=20),
    ]
    return [
        Table("Equal work on the island", _rows(timings | {name: compiled}, judge), judge.note),
        Table("Equal-work targets", targets),
    ]
