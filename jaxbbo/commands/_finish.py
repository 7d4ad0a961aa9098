"""What `solve` and `plan` share: the progress of their stages, and how they end."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jaxbbo.commands._process import DONE, INFEASIBLE, say
from jaxbbo.report._pick import NoSuchPoint
from jaxbbo.report._progress import Advance, note, progress
from jaxbbo.report._text import plain


def case_files(source: str) -> list[Path]:
    """The files that the argument CASE may name, which a result must not overwrite."""
    path = Path(os.path.expanduser(source))
    return [path, path / "case.toml"]  # a result folder stands for its case


@contextmanager
def stages() -> Iterator[Callable[..., Any]]:
    """Yield `stage(title, total=None)`, which shows the progress of work in another thread."""
    with ExitStack() as shown:

        @contextmanager
        def stage(title: str, total: int | None = None) -> Iterator[Advance]:
            # The bar ends with `shown`, in the main thread, so that Ctrl-C brings the cursor back.
            shown.close()
            yield shown.enter_context(progress(title, total, show=True))

        yield stage


def finish(out: Path, description: str, refusal: NoSuchPoint | None = None, diagnosis: Any = None) -> int:
    """Print the `description` of the result that was written to `out`, and return the exit status.

    A `refusal` says that no point is the one asked for, and a `diagnosis` why there is no schedule at all.
    """
    say(f"{description}\nThe result is in {plain(out)}\n")
    if refusal is not None:
        raise refusal
    if diagnosis is not None:
        note(f"error: {diagnosis.message}")
        return INFEASIBLE
    return DONE
