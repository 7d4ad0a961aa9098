"""Solve chunks on the workers of a dask.distributed cluster. Inputs and results travel over the network."""

from __future__ import annotations

import logging
import secrets
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxbbo import __version__
from jaxbbo._devices import find_devices, use_all_devices
from jaxbbo._errors import InputError, InputNotice
from jaxbbo.case._values import printable, show
from jaxbbo.report._progress import note
from jaxbbo.studies._chunks import Chunk, Machine, machine_of

if TYPE_CHECKING:
    from jaxbbo.studies._solve import Rows

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1
_CHUNKS_A_WORKER = 3
_INSTALL = f"Install jaxbbo {__version__}, with its 'distributed' extra, for the scheduler and every worker"
# A chunk is sized to fill the devices, so a worker's threads take turns at them.
_DEVICES = threading.Lock()


def _worker_devices(kind: str | None, version: str) -> list[Any]:
    if version != __version__:
        raise InputError(f"a worker has jaxbbo {__version__}, and the study has {version}: install the same")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNotice)  # a worker may have used JAX before
        use_all_devices()
    return find_devices(kind)


def _survey(kind: str | None, version: str) -> Machine:
    with _DEVICES:
        return machine_of(_worker_devices(kind, version))


def _solve(chunk: Chunk, kind: str | None, version: str) -> tuple[tuple[int, int], Rows]:
    import jax

    from jaxbbo.studies._solve import complete, start

    with _DEVICES:
        started = start(chunk, _worker_devices(kind, version))
        jax.block_until_ready(started.found)
    return chunk.span, complete(started)


def _without_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs dask: install the 'distributed' extra (pip install '.[distributed]')"
        ) from None
    advice = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
    if not isinstance(address, str) or not address.strip():  # dask would start a cluster of its own
        raise InputError(f"scheduler is {show(address)}. {advice}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no scheduler answers at {show(address)} ({printable(str(error))}). {advice}"
        ) from None
    # The client logs a traceback for a lost connection, which we report in one line.
    log = logging.getLogger("distributed.client")
    log.addFilter(_without_traceback)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        log.removeFilter(_without_traceback)


class Cluster:
    """The workers behind a client. They may come and go while a study runs."""

    def __init__(self, client: Any, kind: str | None, show_progress: bool) -> None:
        if not hasattr(client, "nthreads") or getattr(client, "asynchronous", False):
            raise InputError(f"client must be a blocking dask.distributed.Client, not {show(client)}")
        self._client, self._kind, self._show, self._idle = client, kind, show_progress, False
        with self._explaining():
            machines: list[Machine] = []
            while not machines:
                if not self._workers():
                    time.sleep(_POLL_SECONDS / 5)
                    continue
                answers = client.run(_survey, kind, __version__, on_error="return").values()
                for answer in answers:
                    if isinstance(answer, Exception) and not isinstance(answer, OSError):  # OSError: it left
                        raise answer
                machines = [answer for answer in answers if isinstance(answer, Machine)]
        self.workers = len(machines)
        kinds = " or ".join(sorted({machine.description for machine in machines}))
        # A chunk must fit whichever worker it reaches.
        self.machine = min(machines, key=lambda m: (m.platform != "cpu", m.devices, m.device_bytes))._replace(
            description=f"{self.workers} worker{'s' * (self.workers > 1)} with {kinds}"
        )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        again = "Repeating a study that has a folder resumes it"
        try:
            yield
        except ImportError as error:
            raise InputError(f"the cluster cannot run the study ({error}). {_INSTALL}") from None
        except KilledWorker:
            raise InputError(f"workers kept dying on one chunk: see their logs and memory. {again}") from None
        except CancelledError:
            raise InputError(f"the scheduler was lost, or it cancelled the work. {again}") from None
        except OSError as error:
            raise InputError(
                printable(f"the connection to the cluster was lost ({error}). {again}")
            ) from None
        except RuntimeError as error:
            if self._client.status != "running":
                raise InputError(f"the connection to the cluster was lost. {again}") from None
            if "deserialization of the task graph" in str(error):
                raise InputError(f"the scheduler cannot read the study. {_INSTALL}") from None
            raise

    def _workers(self) -> int:
        if self._client.status != "running":
            raise OSError(f"the client is {self._client.status}")
        count = len(self._client.nthreads())
        if not count and not self._idle and self._show:
            note("The scheduler has no workers: waiting for one to join")
        self._idle = not count
        return count

    def solve(self, chunks: Iterator[Chunk]) -> Iterator[tuple[tuple[int, int], Rows]]:
        """Each chunk's span and rows, as they finish. The scheduler reruns what a lost worker held."""
        pending: set[Any] = set()
        try:
            while True:
                with self._explaining():
                    # A few chunks a worker keep it busy, and keep memory from following the study's size.
                    room = _CHUNKS_A_WORKER * max(self._workers(), 1)
                    while len(pending) < room and (chunk := next(chunks, None)) is not None:
                        key = f"jaxbbo-{secrets.token_hex(8)}"
                        # Bound beforehand, since dask would search its arguments for futures and tasks.
                        pending.add(
                            self._client.submit(partial(_solve, chunk, self._kind, __version__), key=key)
                        )
                    if not pending:
                        return
                # `distributed.wait` would need this client to be the process's default one.
                look_again = time.monotonic() + _POLL_SECONDS
                while not any(future.done() for future in pending) and time.monotonic() < look_again:
                    time.sleep(0.01)
                for future in [future for future in pending if future.done()]:
                    with self._explaining():
                        result = future.result()
                    pending.remove(future)
                    future.release()
                    yield result
        finally:
            for future in pending:
                future.release()
