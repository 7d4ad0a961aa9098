import numpy as np

from jaxbbo.model._layout import Layout
from jaxbbo.planning._patterns import patterns_near


def listed(committed, plans, merit=None):
    layout = Layout(4, ("generator",) * len(committed), committed=committed)
    return patterns_near(layout, np.ones(len(committed)), plans, merit, np.random.default_rng(0))


def test_few_units_have_every_pattern():
    assert listed((True, False, True), []).tolist() == [[0, 1, 0], [0, 1, 1], [1, 1, 0], [1, 1, 1]]


def test_many_units_keep_the_plan_and_the_priority_list():
    on = np.r_[np.ones((1, 4)), np.random.default_rng(1).integers(2, size=(9, 4))]
    patterns = listed((False,) + (True,) * 9, [on], merit=np.arange(10))
    rows = set(map(tuple, patterns))
    assert len(rows) == 32 and patterns[:, 0].all()
    assert set(map(tuple, on.T)) | set(map(tuple, np.tri(10))) <= rows
