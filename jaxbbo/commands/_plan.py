"""What `jaxbbo plan` does once its options are parsed."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jaxbbo._devices import find_devices
from jaxbbo.commands._process import DONE, INFEASIBLE, in_background, say
from jaxbbo.planning._plan import find_plans
from jaxbbo.planning._result import check_choice
from jaxbbo.planning._save import check_plan_destination, save_plan
from jaxbbo.planning._scenarios import Request, gather
from jaxbbo.planning._summary import describe_plan
from jaxbbo.report._pick import NoSuchPoint
from jaxbbo.report._progress import note, progress
from jaxbbo.report._text import plain
from jaxbbo.scenarios._origins import find_origins


def run_plan(
    source: str,
    out: Path,
    *,
    settings: Mapping[str, Any],
    point: str | None,
    max_emission: float | None,
    max_cost: float | None,
    plots: bool,
    device: str | None,
    **reading: Any,
) -> int:
    """Plan, write the folder, print the chosen plan and its score, and return the exit status.

    `settings` holds the fields of a `Request` or None, and `reading` the options of `load_case`.
    """
    request = Request(**{name: value for name, value in settings.items() if value is not None})
    rule = check_choice(point, max_emission, max_cost)
    scenarios = gather(find_origins(source, **reading), request)
    path = Path(os.path.expanduser(source))
    inputs = [path, path / "case.toml"]  # a result folder stands for its case
    check_plan_destination(scenarios, out, plots=plots, inputs=inputs)
    chosen, refusal = find_devices(device)[0], None

    with ExitStack() as shown:

        @contextmanager
        def stage(title: str, total: int) -> Iterator[Callable[[int], None]]:
            # The bar ends with `shown`, in the main thread, so that Ctrl-C brings the cursor back.
            shown.close()
            yield shown.enter_context(progress(title, total, show=True))

        result = in_background(lambda: find_plans(scenarios, request, rule, chosen, stage))
        try:
            in_background(lambda: result._choose(point, rule))
        except NoSuchPoint as error:
            refusal = error  # the front is worth keeping, but no plan on it is the one asked for

    choice = None if refusal else result._choice()
    with progress(f"Writing {out}", show=True):
        save_plan(result._plans, choice, out, plots=plots, inputs=inputs)
    say(f"{describe_plan(result._plans, choice, reason=False)}\nThe result is in {plain(out)}\n")
    if refusal is not None:
        raise refusal
    if result.diagnosis is not None:
        note(f"error: {result.diagnosis.message}")
        return INFEASIBLE
    return DONE
