"""A study, checked before any work: its scenarios and what is kept of each."""

from __future__ import annotations

from typing import Any

from jaxbbo._errors import InputError
from jaxbbo.case._values import show
from jaxbbo.dispatch._settings import Settings
from jaxbbo.scenarios._grid import ScenarioGrid
from jaxbbo.scenarios._origins import Origins
from jaxbbo.studies._columns import ResultSchema, schema_of


class Design(ScenarioGrid):
    """A checked study. `axes` are the options of a `ScenarioGrid`."""

    command, job, noun = "study", "study", "scenario"

    def __init__(
        self, origins: Origins, settings: Settings, *, keep: str = "named", bound: bool = False, **axes: Any
    ) -> None:
        if keep not in ("named", "all"):
            raise InputError(f"keep is {show(keep)}: use named or all")
        super().__init__(origins, settings, **axes)
        points = max(subgrid.settings[0].population for subgrid in self.subgrids)
        self.schema: ResultSchema = schema_of(self.examples, points, keep, bool(bound))
        self.room_advice = ", or use --keep named (keep='named')" * (keep == "all")

    def identity(self) -> dict[str, Any]:
        return {"keep": self.schema.keep, "bound": self.schema.bound}

    def attributes(self) -> dict[str, Any]:
        about = {"case": self.schema.name, "keep": self.schema.keep}
        return about | {"algorithm": self.settings.algorithm, "study_seed": self.seed}
