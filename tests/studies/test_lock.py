"""A folder's lock on a file system without flock."""

import errno
import subprocess
import sys
from unittest.mock import Mock

import pytest

from jaxbbo.report import _lock
from jaxbbo.report._lock import Held, holding

fcntl = pytest.importorskip("fcntl")

HOLDER = """
import pathlib, sys
from jaxbbo.report import _lock
_lock._flock, _lock._BEAT_SECONDS = lambda handle: False, 0.01
with _lock.holding(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def no_flock(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(request.param, "no locks")))
    monkeypatch.setattr(_lock, "_BEAT_SECONDS", 0.01)


def test_a_live_holder_is_respected_and_a_killed_one_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(_lock, "_BEATS_MISSED", 3000)
    command = [sys.executable, "-c", HOLDER, tmp_path / "lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(Held), holding(tmp_path / "lock"):
            pass
        holder.kill()
    monkeypatch.setattr(_lock, "time", None)
    with holding(tmp_path / "lock") as confirm:
        confirm()
    assert [path.name for path in tmp_path.iterdir()] == ["lock"]


@pytest.mark.parametrize("left", [b"", b"\xff\x00", b"another-node\n1\ntoken\n7"])
def test_a_heartbeat_that_has_stopped_is_taken_over(tmp_path, left):
    (tmp_path / "lock-heartbeat").write_bytes(left)
    with holding(tmp_path / "lock") as confirm:
        confirm()


def test_a_holder_that_was_taken_over_stops_and_leaves_the_new_one_alone(tmp_path):
    heartbeat = tmp_path / "lock-heartbeat"
    with pytest.raises(Held), holding(tmp_path / "lock") as confirm:
        heartbeat.unlink()
        heartbeat.write_text("another-node\n1\ntoken\n0")
        confirm()
    assert heartbeat.exists()
