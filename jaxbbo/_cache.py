"""Turn on JAX's cache of compiled programs, for a process that is ours: the command or a cluster's worker."""

import functools
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxbbo import _traces
from jaxbbo._errors import InputNotice


def _default_folder() -> Path:
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or ""
    if os.path.isabs(chosen):
        return Path(chosen, "jaxbbo")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxbbo"


def make_folder(chosen: str | None) -> Path | None:
    """The cache's folder: `chosen`, or else one in the user's own cache. None if it cannot be made."""
    try:
        folder = Path(chosen) if chosen else _default_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
    except (OSError, RuntimeError) as error:
        message = f"compiled programs are not kept ({error}). Set JAX_COMPILATION_CACHE_DIR to keep them"
        warnings.warn(message, InputNotice, stacklevel=2)
        return None
    return folder


def _replace_damaged_entries(folder: Path) -> None:
    """Remove an entry that cannot be read. JAX never overwrites one, so it would compile on every run.

    JAX has no public hook for this. Should the private one move, a damaged entry costs only time.
    """
    with suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        read = compilation_cache.get_executable_and_time

        def read_or_remove(key: str, *arguments: Any, **options: Any) -> Any:
            try:
                return read(key, *arguments, **options)
            except Exception:
                (folder / f"{key}-cache").unlink()
                return None, None  # a miss

        compilation_cache.get_executable_and_time = read_or_remove  # type: ignore[assignment]


@functools.cache
def use_compilation_cache() -> None:
    """Keep every compiled program and its trace on disk. The user's own choices for JAX's cache stand."""
    import jax

    for name, value in (("min_compile_time_secs", 0), ("min_entry_size_bytes", -1)):
        if f"JAX_PERSISTENT_CACHE_{name.upper()}" not in os.environ:
            jax.config.update(f"jax_persistent_cache_{name}", value)
    chosen = jax.config.values["jax_compilation_cache_dir"]
    if chosen is not None and (not chosen or "://" in chosen):
        return  # turned off, or in a bucket
    _traces.folder = folder = make_folder(chosen)
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    if folder is not None:
        _replace_damaged_entries(folder)
