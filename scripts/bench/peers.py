"""Time a peer with one process a core, and audit what it returns."""

import importlib
import importlib.util
import math
import os
import statistics
import tempfile
import time
from contextlib import suppress
from threading import BrokenBarrierError
from typing import Any, NamedTuple

import numpy as np
from reference.audit import audit
from reference.curves import Table

from bench.arrays import schedules
from bench.cases import raced
from bench.options import Options
from bench.processes import SPAWN, on_each_core
from bench.tables import tell
from jaxbbo._devices import usable_cores

NEEDS = {
    "pymoo": ("pymoo",),
    "highs": ("highspy",),
    "commitment": ("highspy",),
    "evomo": ("torch", "evox", "evomo"),
}
_PATIENCE = 1800  # seconds that a process waits for the others to be ready


class Timing(NamedTuple):
    """What one contender did on all cores together."""

    rate: float  # fronts a second
    setup_seconds: float  # compilation, or building the model: not part of `rate`
    fronts: list[np.ndarray]  # (points, 2) of the first scenarios
    faulty: int  # schedules that were returned as feasible and fail the audit


def missing(peer: str) -> str:
    """Why the peer cannot run here, or nothing."""
    absent = [name for name in NEEDS[peer] if importlib.util.find_spec(name) is None]
    return f"{', '.join(absent)} not installed" if absent else ""


def _meet(barrier: Any) -> None:
    with suppress(BrokenBarrierError):  # the process that broke it tells why
        barrier.wait(_PATIENCE)


def _work(
    peer: str, settings: dict[str, Any], cases: list[Table], judged: int, repeats: int, barrier: Any
) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", folder)  # so that compilation is timed cold
        try:
            module = importlib.import_module(f"bench.peer_{peer}")
            start = time.perf_counter()
            solver = module.Solver(cases[0], **settings)
            setup = time.perf_counter() - start
            _meet(barrier)
            seconds = []
            for _ in range(repeats):
                start = time.perf_counter()
                found = [solver(case) for case in cases]
                seconds.append(time.perf_counter() - start)
        except BaseException:
            barrier.abort()
            raise
    _meet(barrier)  # the audit must not disturb a process that is still timed
    audits = [
        [audit(case, one) for one in (front if isinstance(front, list) else schedules(case, front))]
        for case, front in zip(cases[:judged], found, strict=False)
    ]
    fronts: list[np.ndarray] = [
        np.reshape([one[:2] for one in each if not one.faults], (-1, 2)) for each in audits
    ]
    return Timing(
        len(cases) / statistics.median(seconds),
        setup,
        fronts,
        sum(bool(one.faults) for each in audits for one in each),
    )


def time_peer(
    options: Options, peer: str, settings: dict[str, Any], case: str, count: int, workers: int | None = None
) -> Timing:
    """Solve at least `count` scenarios. The processes' rates are added, so none waits for another."""
    workers = workers or usable_cores()
    cases, judged = raced(case, workers * math.ceil(count / workers)), math.ceil(options.judged / workers)
    with SPAWN.Manager() as manager:
        barrier = manager.Barrier(workers)
        parts = on_each_core(
            _work,
            [(peer, settings, cases[k::workers], judged, options.repeats, barrier) for k in range(workers)],
        )
    fronts = [front for turn in zip(*(part.fronts for part in parts), strict=True) for front in turn]
    rates, setups, _, faults = zip(*parts, strict=True)
    return Timing(sum(rates), max(setups), fronts, sum(faults))


class Peers:
    """The peers' timings, each taken once however many sections ask for it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._known: dict[str, Timing | str] = {}

    def time(
        self,
        name: str,
        peer: str,
        count: int,
        workers: int | None = None,
        case: str = "island",
        **settings: Any,
    ) -> Timing | str:
        """The timing, or why there is none."""
        if name not in self._known:
            if absent := missing(peer):
                return f"skipped: {absent}"
            tell(name)
            try:
                self._known[name] = time_peer(self._options, peer, settings, case, count, workers)
            except Exception as error:  # such as torch.compile without a C++ compiler
                self._known[name] = f"failed: {type(error).__name__}: {str(error)[:300]}"
        return self._known[name]
