"""scripts/run and scripts/test, on a stand-in checkout that installs without a network."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"
PROJECT = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
BACKEND = """
import os, zipfile

def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    assert not os.path.exists("broken")
    name, info = "standin-1-py3-none-any.whl", "standin-1.dist-info/"
    with zipfile.ZipFile(os.path.join(wheel_directory, name), "w") as wheel:
        wheel.writestr("standin.pth", os.getcwd())
        wheel.writestr(info + "METADATA", "Metadata-Version: 2.1\\nName: standin\\nVersion: 1")
        wheel.writestr(info + "WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any")
        wheel.writestr(info + "RECORD", "")
    return name
"""
ECHO = "import os, sys; print(os.path.basename(os.getcwd()), *sys.argv[1:], sep='|'); sys.exit(3)"


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path.resolve() / "a checkout"
    for folder in ("scripts", "jaxbbo", "../elsewhere"):
        (root / folder).mkdir(parents=True)
    for name in ("run", "test", "environment.sh", "environment.py"):
        shutil.copy(SCRIPTS / name, root / "scripts")
    texts = {"pyproject.toml": PROJECT, "backend.py": BACKEND, "jaxbbo/__main__.py": ECHO, "pytest.py": ECHO}
    for name, text in texts.items():
        (root / name).write_text(text)
    return root


def launch(script, *arguments, **variables):
    environment = os.environ | {"PYTHON": sys.executable, "PIP_NO_INDEX": "1", "PYTHONPATH": ""} | variables
    place = Path(script).parents[2] / "elsewhere"
    return subprocess.run([script, *arguments], cwd=place, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_set_up_happens_once_and_again_when_needed(checkout):
    run, test = checkout / "scripts/run", checkout / "scripts/test"
    # What a set-up that was killed leaves.
    (checkout / ".venv/bin").mkdir(parents=True)
    (checkout / ".venv/.installing").touch()
    first = launch(run, "solve", "my case.toml")
    assert (first.returncode, first.stdout) == (3, "elsewhere|solve|my case.toml\n"), first.stderr
    assert first.stderr.startswith("Setting up")
    assert first.stderr.splitlines()[1:] == ["  Reading the project", "  Installing packages"]
    assert launch(run).stderr == ""

    (checkout / "pyproject.toml").write_text(PROJECT + "# changed\n")
    (checkout / "broken").touch()
    failed = launch(run)
    assert (failed.returncode, failed.stdout, "set-up failed" in failed.stderr) == (1, "", True)
    assert "Obtaining" in failed.stderr and "AssertionError" in failed.stderr

    (checkout / "broken").unlink()
    tested = launch(test, "-q")
    assert tested.stdout.endswith(f"|-n|2|--dist|loadfile|-q|{checkout}/tests\n"), tested.stderr
    assert launch(run).stderr == ""


def test_no_suitable_python_is_explained(checkout, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/dirname").symlink_to(shutil.which("dirname"))
    failed = launch(checkout / "scripts/run", PATH=str(tmp_path / "bin"), PYTHON="")
    assert (failed.returncode, "Python 3.11 or later" in failed.stderr) == (1, True)
