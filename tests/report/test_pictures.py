from dataclasses import replace
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.patches import Polygon
from PIL import Image

from jaxbbo import Case, Result
from jaxbbo.report._style import styled
from jaxbbo.studies._pictures import StudyPictures


def fleet(names, steps, **top):
    """Identical units but for their price and emission, and two schedules for them."""
    units = [
        {
            "name": name,
            "p_min": 0,
            "p_max": 9,
            "fuel": {"linear": 1e3 * (1 + k)},
            "emissions": {"co2": 999 - k},
        }
        for k, name in enumerate(names)
    ]
    tilt = np.linspace(-1, 1, len(names))[:, None] * np.ones(steps)
    case = Case(load={"power": [2 * len(names)] * steps}, pollutants={"co2": 1}, generator=units, **top)
    return case, [2 - tilt, 2 + tilt]


def overflow(figure):
    """How far, in inches, anything drawn reaches past the edge of the figure."""
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    return max(-box.x0, -box.y0, box.x1 - width, box.y1 - height)


def test_stack_shows_each_flow_on_its_side_of_zero(result):
    power, charge = result.plot("min_cost").axes
    areas = [patch.get_xy() for patch in power.get_children() if isinstance(patch, Polygon)]
    # In the first step DE gives 6 and PV 8, while the battery takes 4.
    spans = {(xy[0, 1], xy[-2, 1]) for xy in areas if xy[0, 1] != xy[-2, 1]}
    assert spans == {(6, 0), (14, 6), (-4, 0)}
    assert charge.lines[0].get_ydata() == pytest.approx([50, 70, 50])


def test_front_shows_the_band_and_the_gap(result):
    figure = result.plot()
    (band,) = figure.axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(11 * (1 - 0.0123))
    assert any("within 1.3% of optimal" in text.get_text() for text in figure.texts)
    assert overflow(figure) <= 0
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_pictures_ignore_and_keep_the_users_settings(result, tmp_path):
    first = result.save(tmp_path / "first")
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "axes.facecolor": "black"}):
        before = dict(mpl.rcParams.copy())
        second = result.save(tmp_path / "second")
        assert [mpl.rcParams[key] for key in ("text.usetex", "font.size")] == [True, before["font.size"]]
    names = sorted(path.name for path in first.glob("*.png"))
    assert names == ["front.png", *(f"schedule_{n}.png" for n in ("compromise", "min_cost", "min_emission"))]
    assert all((first / name).read_bytes() == (second / name).read_bytes() for name in names)


def test_a_reused_figure_keeps_nothing_of_the_point_before(result, tmp_path):
    result.save(tmp_path)
    figure = result.plot("compromise")
    (tmp_path / "alone.png").write_bytes(figure._repr_png_())
    with (
        Image.open(tmp_path / "alone.png") as alone,
        Image.open(tmp_path / "schedule_compromise.png") as last,
    ):
        assert np.array_equal(alone, last)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(("count", "steps"), [(40, 96), (40, 1), (120, 3)])
def test_many_units_with_odd_names_fit(assemble, count, steps):
    odd = ["_hidden", r"$\broken{$", "发电机", "WWWW MMMM " * 9 + "1", "WWWW MMMM " * 8 + "2 WWWW MMMM 1"]
    names = [*odd, *(f"G{k}" for k in range(count - len(odd)))]
    case, schedules = fleet(names, steps, name="$x^$ " + "long " * 30 + "name", start="2024-02-28T07:10")
    figure = assemble(case, schedules).plot("min_cost")
    assert overflow(figure) <= 0
    labels = figure.axes[0].get_yticklabels() if steps == 1 else figure.legends[0].get_texts()[1:]
    assert len({text.get_text() for text in labels}) == min(count, 48)


@pytest.mark.parametrize(("steps", "hours"), [(288, 1 / 12), (168, 1), (336, 1), (5, 7), (2, 0.25)])
def test_time_labels_do_not_touch(assemble, steps, hours):
    case, schedules = fleet("AB", steps, step_hours=hours, start="2024-10-27", timezone="Europe/Berlin")
    figure = assemble(case, schedules).plot(0)
    figure.canvas.draw()
    labels = figure.axes[0].get_xticklabels()
    boxes = [text.get_window_extent() for text in labels]
    assert labels[0].get_text() == "00:00\n2024-10-27"
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:], strict=False))


@pytest.mark.filterwarnings("error")
def test_a_plant_at_rest_with_one_objective_is_drawn(assemble):
    case = Case(load={"power": [0, 0]}, grid={"import_max": 5, "buy_price": 1})
    result = assemble(case, [[[0, 0]]], gap=0)
    assert overflow(result.plot()) <= 0
    assert overflow(result.plot(0)) <= 0


def test_a_schedule_at_an_emission_price_is_not_called_the_cheapest_or_cleanest(assemble, case, schedules):
    result = Result(replace(assemble(case, schedules[2:])._solution, settings={"emission_price": 0.5}))
    assert result.plot().legends[0].get_texts()[0].get_text().startswith("Least cost + 0.5 × emission:")
    assert result.plot("min_emission").texts[0].get_text() == "hand: least cost + 0.5 × emission schedule"
    assert "at the least cost + 0.5 x emission" in repr(result)


def test_a_study_at_an_emission_price_shows_each_scenario_as_a_point():
    columns = {"feasible": [1, 0, 1], "min_cost": [5, np.nan, 7], "min_emission": [2, np.nan, 3]}
    results = SimpleNamespace(
        count=3, read=lambda name: np.array(columns[name]), units=dict.fromkeys(columns, "$")
    )
    pictures = StudyPictures(results, SimpleNamespace(name="site", objectives=2), 1, priced=True)
    with styled():
        assert pictures.fronts().axes[0].lines[0].get_xydata().tolist() == [[2, 5], [3, 7]]
        assert [axes.get_xlabel() for axes in pictures.distributions().axes] == [
            r"Cost (\$)",
            r"Emission (\$)",
        ]
