import json
import os
import signal
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import matplotlib
import pytest
from reference.audit import audit_folder

import jaxbbo
from jaxbbo.cli import _app
from jaxbbo.commands import _doctor
from jaxbbo.commands._process import exit_status

CASE = """
name = "[/bold] Süd €"
load = { power = [10, 20] }
pollutants = { co2 = 1 }
generator = [
  { name = "DE", p_min = 0, p_max = 25, fuel = { linear = 1 }, emissions = { co2 = 3 } },
  { name = "FC", p_min = 0, p_max = 25, fuel = { linear = 2 }, emissions = { co2 = 1 } },
]
"""
SOLVE = ("solve", "site.toml", "--population", "12")
QUICK = (*SOLVE, "--no-plots", "--no-bound")


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(CASE, encoding="utf-8")


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = exit_status(lambda: _app(list(arguments), prog_name="jaxbbo"))
        return status, *capsys.readouterr()

    return call


def start(*arguments, python=("-m", "jaxbbo"), stdout=subprocess.PIPE, **variables):
    """The command as a process of its own, with its cache in the current folder."""
    inherited = {
        k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMPILATION", "JAX_PERSISTENT"))
    }
    environment = inherited | {"XDG_CACHE_HOME": str(Path("cache").resolve())} | variables
    environment.setdefault("MPLCONFIGDIR", matplotlib.get_cachedir())
    command = [sys.executable, *python, *arguments]
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=environment)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_imports_nothing_heavy():
    process = start("solve", "--help", python=("-X", "importtime", "-m", "jaxbbo"))
    out, err = process.communicate()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in err.decode().splitlines()}
    assert (process.returncode, b"--max-emission" in out, "typer" in imported) == (0, True, True)
    assert not imported & {"jax", "numpy", "pandas", "matplotlib"}
    assert os.listdir() == ["site.toml"]


@pytest.mark.slow
def test_solve_as_a_process_on_an_ascii_terminal_gives_the_same_files(run):
    process = start(*SOLVE, python=("-X", "importtime", "-m", "jaxbbo"), PYTHONIOENCODING="ascii")
    out, err = process.communicate()
    assert process.returncode == 0, err.decode()[-2000:]
    assert all(word in out for word in (rb"[/bold] S\xfcd", b"min_cost", b"min_emission", b"compromise"))
    assert b" on 1 x " in err
    assert b" pandas\n" not in err
    assert b"pyplot" not in err
    assert os.listdir("cache/jaxbbo")
    assert audit_folder(tomllib.loads(CASE), "results/site")["faults"] == []
    assert run(*SOLVE, "--out", "again")[0] == 0
    assert files("again") == files("results/site")
    assert len([name for name in files("again") if name.endswith(".png")]) == 4


def test_version_and_cases(run):
    assert run("--version") == (0, f"jaxbbo {jaxbbo.__version__}\n", "")
    status, out, _ = run("cases")
    assert status == 0
    assert "island: 24 steps of 1 h, 3 generators" in out
    assert "Li, Wang and Xia" in out


def test_inspect_prints_what_solve_saves(run):
    changes = ("--set", "DE.p_max=30", "--set", "FC.fuel.linear=4", "--start", "2024-06-21")
    status, out, _ = run("inspect", "site.toml", *changes)
    case = tomllib.loads(out)
    assert (status, case["generator"][0]["p_max"], case["generator"][1]["fuel"]["linear"]) == (0, 30, 4)
    assert run(*QUICK, *changes, "--out", "out")[0] == 0
    assert Path("out/case.toml").read_text(encoding="utf-8") == out


def test_inspect_writes_utf8_whatever_the_locale():
    out, _ = start("inspect", "site.toml", PYTHONIOENCODING="latin-1").communicate()
    assert tomllib.loads(out.decode())["name"] == "[/bold] Süd €"


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (("solve", "iland"), "island"),
        (("solve",), "CASE"),
        ((*SOLVE, "--set", "DE.p_mix=3"), "p_mix"),
        ((*SOLVE, "--set", "DE.p_min=99"), "p_min"),
        ((*SOLVE, "--set", "nonsense"), "KEY=VALUE"),
        ((*SOLVE, "--set", "DE.name=@SUM(A1)"), "formula"),
        ((*SOLVE, "--seed", "-1"), "seed"),
        ((*SOLVE, "--seed", "x"), "--seed"),
        ((*SOLVE, "--algorithm", "simplex"), "nsga2"),
        ((*SOLVE, "--device", "abacus"), "cpu"),
        ((*SOLVE, "--max-cost", "nan"), "max_cost"),
        ((*SOLVE, "--start", "tomorrow"), "start"),
        ((*SOLVE, "--weather", "absent.epw"), "absent.epw"),
        ((*SOLVE, "--out", ""), "--out"),
        ((*SOLVE, "--out", "site.toml"), "not a folder"),
        (("study", "site.toml", "--keep", "some"), "keep"),
        (("extract", "absent", "0"), "absent"),
        (("pick", "absent", "--max-cost", "1"), "absent"),
        (("pick", "."), "--max-cost"),
    ],
)
def test_bad_input_ends_with_2_before_any_work(run, arguments, word):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert word in err
    assert "Solving" not in err
    assert os.listdir() == ["site.toml"]


def test_an_impossible_case_ends_with_3_and_a_summary(run):
    status, out, err = run(*SOLVE, "--set", "load.scale=3", "--out", "out")
    assert (status, "infeasible" in out) == (3, True)
    assert "Proved impossible: a schedule must break the power balance at step 1" in err
    breach = json.loads(Path("out/summary.json").read_text())["breaches"][0]
    assert (breach["constraint"], breach["step"], breach["amount"]) == ("power balance", 1, pytest.approx(10))
    assert run("pick", "out", "--max-cost", "1")[0] == 3


def test_a_saved_case_can_be_solved_in_place_but_not_lost(run):
    assert run(*QUICK, "--out", "out")[0] == 0
    again = ("solve", "out/case.toml", *QUICK[2:], "--out", "out")
    assert run(*again, "--seed", "1")[0] == 0
    before = files("out")
    status, _, err = run(*again, "--set", "DE.p_max=30")
    assert (status, "is an input" in err) == (2, True)
    assert files("out") == before


def test_pick_while_solving_and_afterwards_agree(run):
    status, out, _ = run(*QUICK, "--max-emission", "60", "--out", "out")
    picked = json.loads(Path("out/summary.json").read_text())["picked"]
    assert (status, "picked" in out) == (0, True)
    assert picked["emission"] <= 60
    before = files("out")
    assert run("pick", "out", "--max-emission", "60")[1].startswith(f"point {picked['point']}: cost")
    header, *rows = Path("out/schedules.csv").read_text().splitlines()
    wanted = [header, *(row for row in rows if row.startswith(f"{picked['point']},"))]
    assert run("pick", "out", "--max-cost", repr(picked["cost"]), "--csv")[1].splitlines() == wanted
    assert files("out") == before
    Path("out/front.csv").write_text("point;cost;emission\n0;1,5;2\n")
    assert run("pick", "out", "--max-cost", "50")[0] == 2


def test_study_and_extract_are_wired(run):
    options = ("--population", "12", "--sweep", "DE.fuel.linear=0.5,1", "--keep", "all", "--no-plots")
    process = start("study", "site.toml", *options, "--set", "FC.p_max=30", "--algorithm", "nsga2")
    _, err = process.communicate()
    assert process.returncode == 0, err.decode()
    assert run("extract", "results/site-study", "1", "--no-plots")[0] == 0
    case = tomllib.loads(Path("results/site-study-1/case.toml").read_text(encoding="utf-8"))
    assert (case["generator"][0]["fuel"]["linear"], case["generator"][1]["p_max"]) == (1, 30)
    assert audit_folder(case, "results/site-study-1")["faults"] == []
    assert run(*QUICK, "--out", "results/site-study")[0] == 2


def test_a_cap_that_nothing_meets_still_leaves_the_front(run):
    status, _, err = run(*QUICK, "--max-emission", "1", "--out", "out")
    assert (status, "the cleanest emits" in err) == (3, True)
    assert "front.csv" in files("out")


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), 2, "out of memory"),
        (RuntimeError("RESOURCE_EXHAUSTED: allocating 9 GB"), 2, "out of memory"),
        (ZeroDivisionError("oops"), 1, "JAXBBO_DEBUG"),
    ],
)
def test_a_failure_in_the_solver_is_a_message(run, monkeypatch, error, status, words):
    def fail(*arguments):
        warnings.warn("an \x1b[2Jassumption", jaxbbo.InputNotice, stacklevel=1)
        raise error

    monkeypatch.delenv("JAXBBO_DEBUG", raising=False)
    monkeypatch.setattr("jaxbbo.commands._solve.find_front", fail)
    found, _, err = run(*QUICK)
    assert (found, words in err) == (status, True)
    assert err.startswith("notice: an \\x1b[2Jassumption\n")
    assert os.listdir() == ["site.toml"]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_a_long_solve_cleanly(number, status):
    heed = "import signal; signal.signal(2, signal.default_int_handler); from jaxbbo.cli import main; main()"
    process = start(
        "solve", "village", "--algorithm", "nsga2", "--generations", "1000000", python=("-c", heed)
    )
    try:
        assert any(line.startswith(b"Solving") for line in process.stderr)
        process.send_signal(number)
        _, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert (process.returncode, err) == (status, b"interrupted\n")
    assert sorted(os.listdir()) == ["cache", "site.toml"]


def test_a_reader_that_has_left_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    process = start("inspect", "island", stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == (b"", 0)


@pytest.mark.slow
def test_doctor_passes_a_sound_machine_and_fails_a_wrong_figure(run, monkeypatch):
    known = _doctor._KNOWN["island"]._replace(fronts=1)
    monkeypatch.setitem(_doctor._KNOWN, "island", known)
    status, out, _ = run("doctor", "island", "--device", "cpu")
    assert status == 0
    assert all(words in out for words in (" x cpu", "island: passed", "269.3", "fronts a second"))
    monkeypatch.setitem(_doctor._KNOWN, "island", known._replace(cost=268))
    status, out, _ = run("doctor", "island")
    assert status == 1 and "island: FAILED" in out
    status, _, error = run("doctor", "campus")
    assert status == 2 and "use island" in error
