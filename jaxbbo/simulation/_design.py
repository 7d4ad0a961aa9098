"""A simulation, checked before any work: its runs, how they are operated, and what is kept of each."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxbbo._errors import InputError, InputNotice
from jaxbbo.case._clock import step_seconds
from jaxbbo.case._schema import Case
from jaxbbo.case._values import MAX_STEPS, nearest, number, printable, show
from jaxbbo.dispatch._settings import Settings
from jaxbbo.inputs._source import Period
from jaxbbo.model._layout import Layout
from jaxbbo.report._save import check_names
from jaxbbo.scenarios._axes import Axis, number_labels, whole_number
from jaxbbo.scenarios._grid import ScenarioGrid
from jaxbbo.scenarios._origins import period_origins
from jaxbbo.simulation._columns import RunSchema, schema_of
from jaxbbo.simulation._economics import years_in
from jaxbbo.simulation._windows import Window, windows_of

OPTIMAL, LOAD_FOLLOWING, CYCLE_CHARGING = STRATEGIES = ("optimal", "load-following", "cycle-charging")
FORECASTS = ("perfect", "sampled")


@dataclasses.dataclass(frozen=True)
class Operation:
    """How the optimal strategy looks ahead. Times are in hours."""

    every: float = 24.0
    lookahead: float = 12.0
    forecast: str = "perfect"

    def __post_init__(self) -> None:
        for name in ("every", "lookahead"):
            try:
                object.__setattr__(self, name, number(getattr(self, name), 0, above=name == "every"))
            except ValueError as error:
                raise InputError(f"{name}, in hours, {error}") from None
        if self.forecast not in FORECASTS:
            raise InputError(f"forecast is {show(self.forecast)}: use {' or '.join(FORECASTS)}")

    def windows(self, case: Case) -> list[Window]:
        """Those of a case's period. The lookahead is rounded up to whole steps."""
        every, ahead = (
            3600 * hours / step_seconds(case.step_hours) for hours in (self.every, self.lookahead)
        )
        if abs(every - round(every)) > 5e-3 or round(every) < 1:
            raise InputError(
                f"every is {self.every:g} h, which is no whole number of steps of {case.step_hours:g} h: "
                "change it, or step_hours"
            )
        if (size := min(round(every) + math.ceil(ahead - 5e-3), case.steps)) > MAX_STEPS:
            raise InputError(
                f"a window has {size:,} steps, and the limit is {MAX_STEPS:,}: "
                "lower every or lookahead, or raise step_hours"
            )
        return windows_of(case.steps, round(every), size)


def _strategy_axis(names: Any) -> Axis:
    names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
    names = list(names) if isinstance(names, Iterable) else [names]
    for name in names or [""]:
        if name not in STRATEGIES:
            raise InputError(printable(f"strategy {show(name)} is unknown; {nearest(name, STRATEGIES)}"))
        if names.count(name) > 1:
            raise InputError(f"strategy names {name} twice: list each once")
    return Axis("strategy", np.array(names))


class Simulation(ScenarioGrid):
    """A checked simulation. The arguments are those of `simulate`, and `reading` those of `load_case`."""

    command, job, noun = "simulate", "simulation", "run"
    most, most_steps_held = 100_000, 5_000_000

    def __init__(
        self,
        source: Any,
        operation: Operation,
        *,
        start: Any = None,
        days: int | None = None,
        emission_price: Any = 0,
        strategy: Any = OPTIMAL,
        sweep: Mapping[str, Any] | None = None,
        seed: int = 0,
        seeds: int | None = None,
        effort: str = Settings.effort,
        **reading: Any,
    ) -> None:
        self.operation, settings = operation, Settings(effort=effort, emission_price=0)
        prices, strategies = (
            number_labels("emission_price", emission_price, self.most),
            _strategy_axis(strategy),
        )
        for price in (prices.min(), prices.max()):
            dataclasses.replace(settings, emission_price=price.item())  # checks its range
        sampled = operation.forecast == "sampled"
        self.how_to_sample = None if sampled else "add --forecast sampled"
        period = Period(start, None if days is None else whole_number("days", days, 1))
        choices = [strategies, Axis("emission_price", prices)]
        origins = period_origins(source, period, **reading)
        super().__init__(origins, settings, seed=seed, seeds=seeds, sweep=sweep, choices=choices)

        case, optimised = self.examples[0], OPTIMAL in strategies.labels
        check_names(case)
        for each in self.examples if optimised else ():
            operation.windows(each)
        self.schema: RunSchema = schema_of(
            case, max(x.steps for x in self.cases), self.count, sampled=sampled
        )
        # A chunk has one strategy.
        dimension = 1 + len(self.sweeps)
        self.subgrids = [
            subgrid._replace(
                places=subgrid.places | {dimension: np.array([index])},
                shape=(*subgrid.shape[:dimension], 1, *subgrid.shape[dimension + 1 :]),
            )
            for index in range(len(strategies.labels))
            for subgrid in self.subgrids
        ]
        self._tell(case, foresees=sampled and optimised, priced=bool(prices.any()))

    def _tell(self, case: Case, *, foresees: bool, priced: bool) -> None:
        notices, hours = [], case.steps * case.step_hours
        if case.economics is not None and years_in(hours) != 1:
            notices.append(f"the period has {hours / 24:,.6g} days, so npc and lcoe scale it to one year")
        if self.operation.forecast == "sampled" and not (
            foresees and any(x.commitment for x in case.generator)
        ):
            notices.append(
                "a sampled forecast changes nothing here: only the optimal strategy commits units on it"
            )
        if priced and not case.pollutants:
            notices.append("the case has no [pollutants], so an emission price changes nothing")
        for notice in notices:
            warnings.warn(notice, InputNotice, stacklevel=4)

    def strategy_of(self, places: Mapping[int, np.ndarray]) -> str:
        """That of a subgrid with these `places`."""
        return str(self.choices[0].labels[places[1 + len(self.sweeps)][0]])

    def steps_solved(self, layout: Layout) -> int:
        hours = self.operation.every + self.operation.lookahead
        return min(round(hours / self.examples[0].step_hours), layout.steps)

    def identity(self) -> dict[str, Any]:
        return dataclasses.asdict(self.operation)

    def attributes(self) -> dict[str, Any]:
        return {"case": self.examples[0].name, "first_seed": self.seed} | self.identity()
