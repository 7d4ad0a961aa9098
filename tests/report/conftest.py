"""Results put together from schedules worked by hand, so that no search is needed."""

import numpy as np
import pytest

from jaxbbo._result import result_from
from jaxbbo.bound._columns import Bounds
from jaxbbo.case._schema import Case
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._fronts import judge
from jaxbbo.model._plant import build_plants, layout_of


def _assemble(case, schedules, gap=None, exact=True):
    """`schedules` is (points, rows, steps). With `gap`, each bound lies that share below its cost."""
    plants, layout = build_plants(case), layout_of(case)
    power = np.moveaxis(np.array(schedules, float), 0, -1)[None]
    committed = np.array(layout.committed, bool)[:, None, None]
    fronts = judge(plants, layout, power, (power[:, layout.generator_rows] > 0) | ~committed)
    bounds = None
    if gap is not None:
        steps, points = np.indices(power.shape[2:])
        bounds = Bounds(
            fronts.cost * (1 - gap), (steps + 10.0 * points)[None], points[:1] / 2, np.array([exact])
        )
    return result_from(case, plants, layout, fronts, Settings(), 7, bounds, devices="1 x cpu")


@pytest.fixture
def assemble():
    return _assemble


@pytest.fixture
def case():
    dirty = {"name": "DE", "p_min": 0, "p_max": 20, "fuel": {"linear": 1}, "emissions": {"co2": 3}}
    clean = {"name": "FC", "p_min": 2, "p_max": 20, "fuel": {"linear": 2}, "emissions": {"co2": 1}}
    return Case(
        name="hand",
        step_hours=0.5,
        load={"power": [10, 20], "shed_cost": 10, "shed_emission": 4},
        pollutants={"co2": 1},
        generator=[dirty, clean | {"commitment": {"initially_on": False}}],
        pv=[{"name": "PV", "power": [8, 0]}],
        battery=[{"name": "BAT", "capacity": 10, "charge_max": 4, "discharge_max": 4, "soc_initial": 0.5}],
    )


@pytest.fixture
def schedules():
    """Rows DE, FC, BAT, PV and shed. (cost, emission) are (11, 33), (22, 11) and (19.5, 28) in turn."""
    return [
        [[6, 16], [0, 0], [-4, 4], [8, 0], [0, 0]],
        [[0, 0], [6, 16], [-4, 4], [8, 0], [0, 0]],
        [[0, 15], [3, 4], [0, 0], [7, 0], [0, 1]],
    ]


@pytest.fixture
def result(case, schedules):
    return _assemble(case, schedules, gap=0.0123)
