import os
import shutil
import tempfile

import pytest

_OWN_CACHE = pytest.StashKey[str]()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="needs --slow"))


def pytest_configure(config):
    """Let all workers and commands of one run share their compilations, and leave the user's cache alone."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = config.stash[_OWN_CACHE] = tempfile.mkdtemp(prefix="jaxbbo-tests-")
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder


def pytest_unconfigure(config):
    if _OWN_CACHE in config.stash:
        shutil.rmtree(config.stash[_OWN_CACHE], ignore_errors=True)
