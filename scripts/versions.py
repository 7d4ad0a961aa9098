"""Test the oldest or the newest dependencies that pyproject.toml allows, in a throw-away environment.

    python3.11 scripts/versions.py floors    # each dependency at its declared floor
    python3.13 scripts/versions.py newest    # the newest of each; JAX's newest needs a recent Python

Further arguments go to pytest, in place of the quick subset of the tests.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Between them these use every dependency, and run the solver from an empty cache and a warm one.
QUICK = [
    "--slow",
    "tests/inputs",
    "tests/test_cache.py",
    "tests/test_cli.py",
    "tests/test_traces.py",
    "tests/studies/test_cluster.py",
]


def floors(project: dict) -> list[str]:
    """A constraint such as numpy==2.0 for each floor of what users install, with the `distributed` extra."""
    declared = [*project["dependencies"], *project["optional-dependencies"]["distributed"]]
    found = (re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement) for requirement in declared)
    return [f"{match[1]}=={match[2]}" for match in found if match]


def check(which: str, arguments: list[str]) -> int:
    """Install and test. Returns the exit status of the first step that fails."""
    pins = floors(tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"])
    with tempfile.TemporaryDirectory(prefix="jaxbbo-versions-") as folder:
        venv.create(Path(folder, "venv"), with_pip=True)
        python = Path(folder, "venv", "Scripts" if os.name == "nt" else "bin", "python")
        pip = [python, "-m", "pip", "--disable-pip-version-check"]
        install = [*pip, "install", "--quiet", "--no-compile", "--prefer-binary", "--editable", ".[dev]"]
        print(f"Installing the {which} for Python {sys.version.split()[0]}", flush=True)
        if status := subprocess.run(install + (pins if which == "floors" else []), cwd=ROOT).returncode:
            return status
        names = {pin.partition("==")[0] for pin in pins}
        installed = subprocess.check_output([*pip, "list", "--format=freeze"], text=True).split()
        print(*(line for line in installed if line.partition("==")[0].lower() in names), flush=True)
        # The tests make a compilation cache of their own, and start Python too often to go without bytecode.
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        test = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *(arguments or QUICK)]
        return subprocess.run(test, cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    if sys.argv[1:2] not in (["floors"], ["newest"]):
        sys.exit(__doc__)
    sys.exit(check(sys.argv[1], sys.argv[2:]))
