"""What a job's chunks are computed on, and what a job supplies to compute them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxbbo._devices import describe_devices, free_bytes, free_host_bytes, platform_of

Span = tuple[int, int]  # a chunk's first place in the order of work, and the place after its last
# Takes chunks and the devices of one process, and yields each chunk's span and result. It may read ahead, to
# keep the devices busy. For a cluster, the function, its chunks and its results must be picklable.
Compute = Callable[[Iterable[Any], Sequence[Any]], Iterator[tuple[Span, Any]]]


class Machine(NamedTuple):
    """What one process computes on."""

    description: str
    platform: str
    devices: int
    device_bytes: int  # free on each device
    host_bytes: int


def machine_of(devices: Sequence[Any]) -> Machine:
    """Measure the memory that is free now."""
    platform = platform_of(devices[0])
    each = min(map(free_bytes, devices)) // (len(devices) if platform == "cpu" else 1)
    return Machine(describe_devices(devices), platform, len(devices), each, free_host_bytes())
