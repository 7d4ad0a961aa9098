"""Hold a folder against other runs of a job that resumes, in a way that a killed run does not outlive.

`flock` does that. Some cluster file systems lack it, and so does Windows. There the holder keeps rewriting a
file, and one that has stopped changing is taken over. No clocks are compared, as machines' clocks differ.
"""

import errno
import itertools
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_BEAT_SECONDS = 1.0
_BEATS_MISSED = 15  # by a holder that is then taken for dead


class Held(Exception):
    """Another run holds the lock."""


def _flock(handle: int) -> bool:
    """Lock an open file. False where there is no such lock."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Held from None
        return False
    return True


def _read(path: Path) -> list[str]:
    """A heartbeat's host, process, token and count of beats. Empty if there is none."""
    try:
        return path.read_text(encoding="utf-8", errors="replace").split("\n")
    except FileNotFoundError:
        return []


def _beating(path: Path) -> bool:
    if not (seen := _read(path)):
        return False
    with suppress(ValueError, IndexError, OverflowError):
        if seen[0] == socket.gethostname() and not psutil.pid_exists(int(seen[1])):
            return False
    for _ in range(_BEATS_MISSED):
        time.sleep(_BEAT_SECONDS)
        if (now := _read(path)) != seen:
            return bool(now)
    return False


@contextmanager
def _heartbeat(path: Path) -> Iterator[Callable[[], None]]:
    if path.exists():
        if _beating(path):
            raise Held
        path.unlink(missing_ok=True)
    try:
        file = path.open("xb", buffering=0)
    except FileExistsError:
        raise Held from None
    owner, ended = [socket.gethostname(), str(os.getpid()), secrets.token_hex(8)], threading.Event()
    counts = itertools.count()

    def beat() -> None:
        file.seek(0)
        file.write("\n".join([*owner, str(next(counts))]).encode())
        os.fsync(file.fileno())  # or other machines would not see it

    def keep_beating() -> None:
        while not ended.wait(_BEAT_SECONDS):
            with suppress(OSError, ValueError):
                beat()

    def confirm() -> None:
        if _read(path)[:3] != owner:
            raise Held

    try:
        with file:
            beat()
            threading.Thread(target=keep_beating, daemon=True).start()
            yield confirm
    finally:
        ended.set()
        with suppress(Held, OSError):
            confirm()
            path.unlink()


@contextmanager
def holding(path: Path) -> Iterator[Callable[[], None]]:
    """Hold the lock file `path` until the block or the process ends, or raise `Held`.

    Yields a function to call before each write. It raises `Held` if this run was suspended for so long that
    another took over.
    """
    with path.open("ab") as file:
        if _flock(file.fileno()):
            yield lambda: None
        else:
            with _heartbeat(path.with_name(f"{path.name}-heartbeat")) as confirm:
                yield confirm
