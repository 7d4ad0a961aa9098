"""Time jaxbbo. Each function here is meant for a fresh process."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from reference.audit import audit
from reference.curves import Table

import jaxbbo
from bench.cases import raced
from bench.options import Options
from bench.peers import Timing
from bench.processes import peak_bytes
from jaxbbo._devices import describe_devices, find_devices, usable_cores
from jaxbbo.dispatch._settings import Settings


class Timed(NamedTuple):
    """The last result of some work, the seconds it took to compile, and the median seconds of a later run."""

    result: Any
    compile_seconds: float
    seconds: float


def timed(work: Callable[[], Any], repeats: int) -> Timed:
    """Run `work` once to compile it, then `repeats` times."""
    import jax.monitoring

    spans: list[tuple[float, float]] = []

    def listen(event: str, start_time: float, end_time: float, **kwargs: Any) -> None:
        if "/compile/" in event:
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    result, seconds = work(), []
    jax.monitoring.unregister_event_time_span_listener(listen)
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    compiling = covered = 0.0
    for start, end in sorted(spans):  # they nest
        compiling += max(end - max(start, covered), 0)
        covered = max(covered, end)
    return Timed(result, compiling, statistics.median(seconds))


def devices(kind: str | None) -> str:
    """What a study runs on."""
    jaxbbo.use_all_devices()
    return describe_devices(find_devices(kind))


def time_study(options: Options, name: str, count: int, settings: dict[str, Any]) -> Timing:
    """`jaxbbo.study` of a race's scenarios, from the call to the dataset, with the float64 check."""
    jaxbbo.use_all_devices()
    whole, axis = jaxbbo.load_case(name), "sample" if name == "island" else "seed"
    settings = settings | {f"{axis}s": count, "device": options.device}
    run = timed(lambda: jaxbbo.study(whole, **settings), options.repeats)
    fronts, faulty = [], 0
    for index, case in enumerate(raced(name, min(options.judged, count))):
        found = run.result.isel({axis: index})
        fronts.append(front := np.column_stack([found["cost"], found["emission"]])[: int(found["points"])])
        for kept, point in enumerate(found["named_point"].values if len(front) else ()):
            schedule = dict(zip(found["unit"].values, found["power"].values[kept], strict=True))
            if "on" in found:
                states = zip(found["generator"].values, found["on"].values[kept], strict=True)
                schedule |= {f"{unit}.on": 1.0 * on for unit, on in states}
            checked = audit(case, schedule)
            faulty += bool(checked.faults) or not np.allclose(checked[:2], front[point], rtol=1e-6)
    return Timing(count / run.seconds, run.compile_seconds, fronts, faulty)


def time_studies(options: Options, name: str, count: int, generations: Sequence[int | None]) -> list[Timing]:
    """`time_study` with each number of `generations`. They share one compilation."""
    # Chunks of one size, or each setting would compile its own.
    size = None if options.device in ("gpu", "cuda") else min(count, 32 * usable_cores())
    found = [
        time_study(options, name, count, {"generations": each, "chunk_size": size}) for each in generations
    ]
    return [timing._replace(setup_seconds=found[0].setup_seconds) for timing in found]


def time_solve(options: Options, table: Table, settings: Settings) -> dict[str, Any]:
    """One checked front on one device, as cells of a table."""
    from jaxbbo.dispatch._batch import solve_case

    case, device = jaxbbo.load_case(table), find_devices(options.device)[0]
    run = timed(lambda: solve_case(case, settings, 0, device)[2], options.repeats)
    cells = {
        "Run, s": run.seconds,
        "Compilation, s": run.compile_seconds,
        "Peak memory, GB": peak_bytes() / 1e9,
        "Points": int(run.result.count[0]),
        "Least cost": float(run.result.cost[0, 0]),
    }
    on_device = (device.memory_stats() or {}).get("peak_bytes_in_use")
    return cells | ({"Device memory, GB": on_device / 1e9} if on_device else {})
