import numpy as np
import pytest
from reference.audit import audit

import jaxbbo
from jaxbbo.dispatch._batch import solve_case
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._battery import state_of_charge
from jaxbbo.model._names import unit_names
from jaxbbo.model._plant import layout_of


def _columns(case, power, on, soc):
    columns = dict(zip(unit_names(case), power * layout_of(case).signs[:, None], strict=True))
    columns |= {f"{unit.name}.on": row for unit, row in zip(case.generator, on, strict=True)}
    return columns | {f"{unit.name}.soc": row for unit, row in zip(case.battery, soc, strict=True)}


@pytest.fixture
def as_columns():
    """One schedule as the audit reads it."""
    return _columns


@pytest.fixture
def audited():
    """Solve a case given as a table, and return its front (points, 2) and schedules once the audit agrees."""

    def solve(table, seed=0, **settings):
        case = jaxbbo.Case(**table)
        plants, program, fronts = solve_case(case, Settings(**settings), seed)
        count = fronts.count[0]
        soc = state_of_charge(plants.batteries, fronts.power[:, program.layout.battery_rows])
        rows = fronts.power[0], fronts.on[0], soc[0]
        schedules = [_columns(case, *(part[..., k] for part in rows)) for k in range(count)]
        front = np.column_stack([fronts.cost[0, :count], fronts.emission[0, :count]])
        for point, schedule in zip(front, schedules, strict=True):
            cost, emission, faults = audit(table, schedule)
            assert faults == []
            assert point == pytest.approx([cost, emission], rel=1e-9, abs=1e-9)
        return front, schedules

    return solve
