"""Time what the host does for each front of a study on a GPU. Meant for a fresh process.

The device's programs are replaced by copies of what they would send back, so that all the time is the host's.
"""

import functools
import statistics
import tempfile
import time
from typing import Any
from unittest.mock import patch

import numpy as np

import jaxbbo
from bench.gpu_work import sampled
from jaxbbo._arrays import map_arrays, take
from jaxbbo._devices import imitating_gpu
from jaxbbo.bound import _certify
from jaxbbo.dispatch import _batch
from jaxbbo.model._indicators import fuel_curves
from jaxbbo.studies._kept import kept_of

_SOLVED = 8


def seconds_a_front(name: str, chunk: int, repeats: int) -> dict[bool, float]:
    """Without a bound and with one: sampling, building, copying, indicators and writing the files.

    It is the processor time, in all threads, that four more chunks add to a study of one.
    """
    program, plants, controls = sampled(name, _SOLVED)
    fronts = _batch.solve_batch(program, plants, controls)
    bounds = _certify.certify(plants, program.layout, fronts)
    curves = np.repeat(fuel_curves(jaxbbo.load_case(name))[None], _SOLVED, 0)

    def replay(results: Any) -> Any:
        results = map_arrays(np.ascontiguousarray, results)
        return lambda plant, *_: take(results, np.arange(len(plant.load)) % _SOLVED)

    def exact(function: Any, static: Any, _: Any) -> Any:
        if function is kept_of:
            return replay(kept_of(static, plants, fronts, curves))
        return lambda *_: ({}, None)

    def nothing(*_: Any) -> None:
        return None

    def seconds(chunks: int, bound: bool) -> float:
        with tempfile.TemporaryDirectory() as out:
            start = time.process_time()
            jaxbbo.study(
                name, samples=chunks * chunk, chunk_size=chunk, bound=bound, out=out, plots=False
            ).close()
            return time.process_time() - start

    with (
        imitating_gpu(),
        patch.multiple(_batch, _compiled=lambda *_: nothing, _exact=functools.cache(exact)),
        patch.multiple(_certify, compiled=lambda _: (nothing, replay(bounds)), ascent=lambda *_: nothing),
    ):
        seconds(1, True)  # imports
        return {
            bound: statistics.median(seconds(5, bound) - seconds(1, bound) for _ in range(repeats))
            / (4 * chunk)
            for bound in (False, True)
        }
