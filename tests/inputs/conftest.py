import os
import warnings
from pathlib import Path

import pytest

from jaxbbo import InputNotice, load_case

# The folder of files that may not be copied into the project.
SHARED = Path(os.environ.get("JAXBBO_SHARED") or Path(__file__).resolve().parents[3] / "shared")
DIESEL = {"name": "G", "p_min": 0, "p_max": 1e4, "fuel": {"linear": 0.2}}


@pytest.fixture(autouse=True)
def quiet_notices():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNotice)
        yield


@pytest.fixture
def write(tmp_path):
    """Write lines, text or bytes to a file, and return its path."""

    def write(content, name="data.csv"):
        if not isinstance(content, str | bytes):
            content = "".join(f"{line}\n" for line in content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return write


@pytest.fixture
def plant():
    """Load a one-generator case with these tables and top-level keys."""
    return lambda **tables: load_case({"load": {"power": 1}, "generator": [DIESEL], **tables})


@pytest.fixture
def read_load(write, plant):
    """The load that a file's content gives, as a list."""

    def read(content, options=None, **top):
        return list(plant(load={"power": {"file": write(content), **(options or {})}}, **top).load.power)

    return read


@pytest.fixture
def real():
    """The path of a publisher's file. These may not be copied into the project."""
    if not (SHARED / "inputs").is_dir():
        pytest.skip("the publishers' files in ../shared/inputs are absent")
    return lambda pattern: str(next((SHARED / "inputs").glob(pattern + "*")))
