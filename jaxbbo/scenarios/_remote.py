"""What runs in a cluster's workers. The scheduler imports this module too, so it loads no JAX."""

from __future__ import annotations

import os
import pickle
import socket
import threading
import warnings
from typing import Any, NamedTuple

from jaxbbo import __version__
from jaxbbo._cache import use_compilation_cache
from jaxbbo._devices import find_devices, use_all_devices
from jaxbbo._errors import InputError, InputNotice
from jaxbbo._traces import source_digest
from jaxbbo.scenarios._machine import Machine, Span, machine_of

_SET_UP = threading.Lock()
# A chunk is sized to fill the devices, so a worker's threads take turns at them.
_DEVICES = threading.Lock()


class Caller(NamedTuple):
    """The process that runs the job."""

    code: str
    process: tuple[str, int]
    device_kind: str | None


def this_process(device_kind: str | None = None) -> Caller:
    """The version alone would not tell two commits apart."""
    code = f"{__version__} (source {source_digest()[:12]})"
    return Caller(code, (socket.gethostname(), os.getpid()), device_kind)


def _devices(caller: Caller) -> list[Any]:
    worker = this_process()
    if worker.code != caller.code:
        raise InputError(
            f"a worker has jaxbbo {worker.code}, on {worker.process[0]}, and this run has {caller.code}. "
            "Install the same commit on every machine, and restart the workers"
        )
    with _SET_UP:
        if worker.process != caller.process:  # a worker may be a thread of the user's own program
            use_compilation_cache()
        with warnings.catch_warnings(action="ignore", category=InputNotice):  # it may have used JAX before
            use_all_devices()
        return find_devices(caller.device_kind)


def survey(caller: Caller) -> Machine:
    """Set the worker up, and measure it."""
    return machine_of(_devices(caller))


def compute_chunk(caller: Caller, work: bytes) -> tuple[Span, Any]:
    """Run the caller's function on its chunk. They come pickled, and are opened only by the same code."""
    devices = _devices(caller)
    compute, chunk = pickle.loads(work)
    with _DEVICES:
        (result,) = compute([chunk], devices)
    return result
