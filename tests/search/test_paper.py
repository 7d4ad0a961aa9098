"""The test problems, the indicators, and the figures that `scripts/paper.py` reports."""

import re

import numpy as np
import paper
import pytest
from numpy.testing import assert_allclose
from reproduce import figures, indicators, tables
from reproduce.peer import pymoo_front
from reproduce.problems import PROBLEMS, true_front
from scipy.spatial import KDTree

from jaxbbo import minimize


@pytest.mark.parametrize("name", ["TNK", "SRN", "OSY"])
def test_problems_match_pymoos(name):
    theirs, ours = pytest.importorskip("pymoo.problems").get_problem(name.lower()), PROBLEMS[name]
    x = np.random.default_rng(0).uniform(ours.lower, ours.upper, (500, len(ours.lower)))
    f, g = theirs.evaluate(x)
    assert_allclose([ours.lower, ours.upper], [theirs.xl, theirs.xu], atol=1e-20)
    assert_allclose(np.column_stack(ours.objectives(x.T)), f)
    assert ((np.column_stack(ours.inequality(x.T)) > 0) == (g > 0)).all()


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("TNK", [[0.0417, 1.0384], [1.0384, 0.0417]]),
        ("SRN", [[10.1, 2.61], [222.97, -217.74]]),
        ("CONSTR", [[7 / 18, 9], [1, 1]]),
        ("OSY", [[-274, 76], [-42, 4]]),
    ],
)
def test_no_random_point_beats_a_true_front(name, ends):
    problem, front = PROBLEMS[name], true_front(name)
    assert_allclose(front[[0, -1]], ends, rtol=1e-3)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (200_000, len(problem.lower))).T
    f = np.column_stack(problem.objectives(x))[np.max(problem.inequality(x), axis=0) <= 0]
    assert len(f) > 1000 and (f[:, 0] >= front[0, 0]).all()
    assert (f[:, 1] >= front[np.minimum(np.searchsorted(front[:, 0], f[:, 0]), len(front) - 1), 1]).all()


def test_indicators_by_hand():
    front, f = np.array([[0, 1], [0.5, 0.5], [1, 0]]), np.array([[0, 1.3], [1.4, 0]])
    assert indicators.generational_distance(f, KDTree(front)) == pytest.approx(0.5 / 2)
    assert indicators.inverted_generational_distance(f, front) == pytest.approx((0.7 + 0.89**0.5) / 3)
    assert indicators.spacing(np.array([[0, 0], [1, 1], [3, 4]])) == pytest.approx(3**0.5)
    assert indicators.hypervolume(front) == pytest.approx(0.5 * 0.1 + 0.5 * 0.6 + 0.1 * 1.1)


def test_tables_and_boxes_show_the_verdicts():
    low = np.arange(1.0, 11)
    runs = {"mobbo-am": low + 20, "nsga2": low + 20.5, "nsde": low + 40, "hybrid": low}
    scores = {name: {a: {"GD": v, "SP": v} for a, v in runs.items()} for name in PROBLEMS}
    rows = [line.split("|")[1:3] for line in tables.indicator_table(scores, "GD").splitlines()]
    cells = {label.strip(): cell.strip() for label, cell in rows}
    assert [cells[name][-1] for name in ("nsga2", "nsde", "hybrid")] == ["=", "-", "+"]
    assert cells["mobbo-am, paper"] == "9.62e-05"
    assert tables.verdict(low * np.nan, low, more_is_better=True) == "-"
    assert [len(figure.axes) for _, figure in figures.boxes(scores)] == [4, 4]


@pytest.mark.slow
def test_hybrid_covers_the_hardest_front_closely_and_evenly():
    # The limits are pymoo's GD and SP. Its IGD is above 5e-3 even when it finds the whole front.
    best = minimize(PROBLEMS["OSY"])
    score = indicators.Yardstick(true_front("OSY"))(best.f)
    assert score["GD"] < 1.6e-4 and score["SP"] < 7.9e-3 and score["IGD"] < 5e-3
    for x in (best.x.T, best.x.T.astype(np.float32)):
        assert np.max(PROBLEMS["OSY"].inequality(x)) <= 0


@pytest.mark.slow
def test_our_nsga2_is_as_good_as_pymoos():
    pytest.importorskip("pymoo")
    problem, yardstick, seeds = PROBLEMS["CONSTR"], indicators.Yardstick(true_front("CONSTR")), range(8)
    ours = [best.f for best in minimize(problem, "nsga2", population=50, generations=100, seed=seeds)]
    theirs = [pymoo_front(problem, 50, 100, seed) for seed in seeds]
    medians = [np.median([list(yardstick(f).values()) for f in runs], axis=0) for runs in (ours, theirs)]
    assert_allclose(*medians, rtol=0.25)


@pytest.mark.slow
def test_the_script_writes_table_2_and_its_figures(tmp_path, capsys):
    sizes = ["--runs", "2", "--population", "12", "--generations", "5"]
    assert paper.main(["--only", "island", "--out", str(tmp_path), *sizes]) == 0
    assert "269.9 / 138.9" in capsys.readouterr().out
    assert re.search(r"hybrid +\| 2 of 2", (tmp_path / "tables.md").read_text(encoding="utf-8"))
    assert len(list(tmp_path.glob("figure-*.png"))) == 10
