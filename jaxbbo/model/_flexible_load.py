"""Flexible loads. They are sources of negative power, and some must take a given energy."""

from typing import NamedTuple

import numpy as np

from jaxbbo._arrays import Array, Power, at_step, stack_fields
from jaxbbo.case._schema import Case
from jaxbbo.model._formulation import Formulation, Label
from jaxbbo.model._sources import Sources


class Needs(NamedTuple):
    """Of the F loads that have an `energy`. Fields are (F, T)."""

    closes: Array  # 1 at the last step of each period over which energy is summed
    energy: Power  # read where a period closes


def sources(case: Case) -> list[Sources]:
    negated = (
        [-np.asarray(x) for x in (unit.p_max, unit.p_min, unit.cost, unit.cost)]
        for unit in case.flexible_load
    )
    return [Sources._make([*fields, 0]) for fields in negated]


def shape(case: Case) -> tuple[int, ...] | None:
    """Which of the flexible loads have an `energy`."""
    return tuple(k for k, unit in enumerate(case.flexible_load) if unit.energy is not None) or None


def build(case: Case) -> Needs:
    energies = [unit.energy for unit in case.flexible_load if unit.energy is not None]
    rows = [
        {"closes": at_step(-1, case.steps)[:, 0], "energy": energy / case.step_hours} for energy in energies
    ]
    return stack_fields(Needs, rows, closes=(case.steps,), energy=(case.steps,))


def formulate(f: Formulation, needs: Needs, loads: tuple[int, ...]) -> None:
    """The power that a load takes adds up to its energy."""
    rows, energy = f.of("flexible_load")[0][list(loads)], needs.energy[..., None]
    label = Label("energy", "Lower its energy, or widen p_max.", rows, measure="{energy}", factor=f.hours)
    taken = -f.supplies["flexible_load"][list(loads)]
    f.period_sum(
        "flexible_load.energy", rows, taken, needs.closes[..., None], (energy, energy), label, f.tolerance
    )
