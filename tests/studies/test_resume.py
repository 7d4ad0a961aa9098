import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from unittest.mock import Mock

import pytest

from jaxbbo import InputError
from jaxbbo.scenarios import _results
from jaxbbo.studies import _solve

SAMPLES = 40
SHOWN = ("results.nc", "scenarios.csv", "summary.json")


def contents(folder, names=None):
    return {path.name: path.read_bytes() for path in folder.iterdir() if names is None or path.name in names}


@pytest.fixture(scope="module")
def run(study, pair):
    return lambda out, **options: study(
        options.pop("case", pair), out=out, **{"samples": SAMPLES} | options
    ).close()


@pytest.fixture(scope="module")
def unbroken(run, tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("unbroken"))
    return folder


@pytest.fixture
def solved(monkeypatch):
    """The scenarios that are solved from here on."""
    numbers, start = [], _solve.start
    monkeypatch.setattr(
        _solve, "start", lambda chunk, *rest: numbers.extend(chunk.numbers) or start(chunk, *rest)
    )
    return numbers


def break_third_chunk(run, folder, error):
    write, calls = _results.FileResults.write, []

    def failing(self, rows):
        calls.append(1)
        if len(calls) < 3:
            return write(self, rows)
        write(self, rows | {"cost": -rows["cost"]})  # what a torn write may leave
        raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_results.FileResults, "write", failing)
        run(folder)


@pytest.mark.parametrize(
    ("error", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_broken_study_resumes_to_the_same_files(run, unbroken, tmp_path, solved, error, seen):
    with pytest.raises(seen):
        break_third_chunk(run, tmp_path, error)
    assert not contents(tmp_path, SHOWN)
    solved.clear()
    run(tmp_path, chunk_size=1)
    assert solved == list(range(16, SAMPLES))
    assert contents(tmp_path, SHOWN) == contents(unbroken, SHOWN)


@pytest.mark.parametrize("name", [".study-partial", ".study-progress"])
def test_work_that_is_damaged_is_done_again(run, unbroken, tmp_path, name):
    with pytest.raises(KeyboardInterrupt):
        break_third_chunk(run, tmp_path, KeyboardInterrupt())
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size // 2)
    run(tmp_path)
    assert contents(tmp_path, SHOWN) == contents(unbroken, SHOWN)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_a_file_that_cannot_grow_is_a_clear_error(run, unbroken, tmp_path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match="Free some space"):
            run(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    run(tmp_path)
    assert contents(tmp_path, SHOWN) == contents(unbroken, SHOWN)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_study_killed_on_another_node_resumes_without_flock(run, unbroken, tmp_path, solved, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOSYS, "Function not implemented")))
    monkeypatch.setattr("jaxbbo.report._lock._BEAT_SECONDS", 0.01)
    with pytest.raises(KeyboardInterrupt):
        break_third_chunk(run, tmp_path, KeyboardInterrupt())
    (tmp_path / ".study-lock-heartbeat").write_text(f"another-node\n{os.getpid()}\ntoken\n7")
    solved.clear()
    run(tmp_path)
    assert solved == list(range(16, SAMPLES))
    assert contents(tmp_path) == contents(unbroken)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_running_study_is_refused_and_a_killed_one_resumes(
    run, unbroken, pair_file, quick, tmp_path, solved
):
    # The child halts itself in the middle of its third chunk's write.
    script = f"""
import os, signal, jaxbbo
from jaxbbo.scenarios._results import FileResults
write = FileResults.write
def halting(self, rows):
    write(self, rows)
    if rows["scenario"][0] == 16:
        os.kill(os.getpid(), signal.SIGSTOP)
FileResults.write = halting
jaxbbo.study({str(pair_file)!r}, samples={SAMPLES}, chunk_size=8, out={str(tmp_path)!r}, **{quick!r})
"""
    with subprocess.Popen([sys.executable, "-c", script]) as child:
        try:
            assert os.WIFSTOPPED(os.waitpid(child.pid, os.WUNTRACED)[1])
            before = contents(tmp_path)
            with pytest.raises(InputError, match="still running"):
                run(tmp_path)
            assert contents(tmp_path) == before
        finally:
            child.send_signal(signal.SIGKILL)
    run(tmp_path)
    assert solved == list(range(16, SAMPLES))
    assert contents(tmp_path, SHOWN[:2]) == contents(unbroken, SHOWN[:2])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"samples": 41}, "sizes"),
        ({"seed": 1}, "seed: 0 there, 1 here"),
        ({"set": {"BAT.capacity": 11}}, "case"),
        ({"keep": "all"}, "keep"),
        ({"beta": 0.5}, "beta"),
        ({"sweep": {"BAT.capacity": [10]}}, "axes"),
    ],
)
def test_a_different_study_is_refused_and_left_alone(run, unbroken, change, named):
    before = contents(unbroken)
    with pytest.raises(InputError, match=f"different study .it differs in {named}"):
        run(unbroken, **change)
    assert contents(unbroken) == before


def test_a_later_release_resumes_the_study(run, unbroken, tmp_path, solved, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        break_third_chunk(run, tmp_path, KeyboardInterrupt())
    solved.clear()
    monkeypatch.setattr("jaxbbo.scenarios._store.__version__", "99.0.0")
    run(tmp_path)
    assert solved == list(range(16, SAMPLES))
    assert contents(tmp_path, ["scenarios.csv"]) == contents(unbroken, ["scenarios.csv"])


def test_a_setting_that_the_folder_lacks_had_its_default(run, unbroken, tmp_path):
    folder = shutil.copytree(unbroken, tmp_path / "older")
    content = json.loads((folder / "study.json").read_text())
    del content["study"]["beta"]
    (folder / "study.json").write_text(json.dumps(content))
    run(folder)
    with pytest.raises(InputError, match="beta: 0.02 there, 0.5 here"):
        run(folder, beta=0.5)


def test_a_finished_study_is_not_touched(run, unbroken, solved):
    stamps = {path: path.stat().st_mtime_ns for path in unbroken.iterdir()}
    run(unbroken)
    assert not solved
    assert {path: path.stat().st_mtime_ns for path in unbroken.iterdir()} == stamps


def test_lost_reports_come_back_without_solving(run, unbroken, tmp_path, solved):
    run(tmp_path)
    solved.clear()
    (tmp_path / "scenarios.csv").unlink()
    (tmp_path / "cases.jsonl").unlink()
    run(tmp_path)
    assert not solved
    assert contents(tmp_path) == contents(unbroken)


@pytest.mark.parametrize("name", ["results.nc", "scenarios.csv", "study.json"])
def test_files_of_others_are_never_overwritten(run, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="jaxbbo did not write it"):
        run(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_newer_folder_is_refused(run, tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="newer"):
        run(tmp_path)
