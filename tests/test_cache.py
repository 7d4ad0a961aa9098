import os
import subprocess
import sys

import pytest

from jaxbbo import InputNotice
from jaxbbo._cache import make_folder

SCRIPT = """
import jax, numpy as np
from jaxbbo._cache import use_compilation_cache
use_compilation_cache()
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
assert jax.jit(lambda x: x * 2)(np.ones(3)).tolist() == [2, 2, 2]
assert jax.jit(lambda x: x + 2)(np.ones(3)).tolist() == [3, 3, 3]
"""


def hits(folder):
    """How many of two programs a new process finds in the cache."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.count("hit")


def test_a_damaged_entry_is_replaced_in_silence_and_the_others_stay(tmp_path):
    assert hits(tmp_path) == 0
    entry = next(tmp_path.glob("*-cache"))
    os.truncate(entry, entry.stat().st_size // 2)
    assert [hits(tmp_path), hits(tmp_path)] == [1, 2]


def test_where_compiled_programs_are_kept(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert make_folder(None) == tmp_path / "home/jaxbbo"
    assert make_folder(str(tmp_path / "chosen")) == tmp_path / "chosen"
    assert (tmp_path / "home/jaxbbo").is_dir() and (tmp_path / "chosen").is_dir()


@pytest.mark.parametrize("chosen", [None, "file/below"])
def test_a_folder_that_cannot_be_made_is_a_notice(monkeypatch, tmp_path, chosen):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.warns(InputNotice, match="not kept"):
        assert make_folder(chosen and str(tmp_path / chosen)) is None
