"""report.html, as a file and in a browser. The browser's tests need chromium or Chrome on the PATH."""

import shutil

import numpy as np
import pytest

from jaxbbo import Case, InputError
from jaxbbo.report import _page

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("no chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's page, offline. No script may fail, and nothing else may be fetched."""
    page, faults = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True), []
    path = tmp_path / "report.html"
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type != "error" or faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def opened(result):
        path.write_bytes(_page.report_page(result._solution, result._solution.points))
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert faults == []


def rows(page):
    cells = page.evaluate("[...units.rows].map(row => [...row.cells].map(cell => cell.textContent))")
    return {row[0]: row[1:] for row in cells}


def read_out(page, chart, share):
    """The legend while the pointer is at a `share` of the chart's width."""
    area = page.locator(f"#{chart} .u-over")
    area.hover(position={"x": share * area.bounding_box()["width"], "y": 20})
    names, values = (page.locator(f"#{chart}-legend {tag}").all_text_contents() for tag in ("bdi", "output"))
    return dict(zip(names, values, strict=True))


def painted(page, chart, across, down):
    """The colour on the chart's canvas, at shares of its plotting area."""
    script = """([id, across, down]) => {
        const [canvas, area] = ["canvas", ".u-over"].map(part => document.querySelector(`#${id} ${part}`));
        const x = area.offsetLeft + across * area.offsetWidth, y = area.offsetTop + down * area.offsetHeight;
        return [...canvas.getContext("2d").getImageData(x, y, 1, 1).data.slice(0, 3)];
    }"""
    return "#" + bytes(page.evaluate(script, [chart, across, down])).hex()


def test_the_page_comes_and_goes_with_the_pictures(result, tmp_path):
    assert (result.save(tmp_path) / "report.html").stat().st_size < 100_000
    assert not (result.save(tmp_path, plots=False) / "report.html").exists()
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="report.html would be overwritten"):
        result.save(tmp_path)


def test_choosing_a_point_shows_its_schedule_and_indicators(show, result):
    page = show(result)
    assert page.text_content("#point") == "Point 2"
    assert rows(page)["FC"] == ["11", "22", "11", "1", "1", "", ""]
    assert painted(page, "power", 0.75, 0.5) == "#d55e00"  # FC

    front = page.locator("#front .u-over")
    front.click(position={"x": front.bounding_box()["width"] - 5, "y": front.bounding_box()["height"] - 5})
    assert page.text_content("#point") == "Point 0"
    assert rows(page)["Total"][1:3] == ["11", "33"]
    assert painted(page, "power", 0.75, 0.5) == "#0072b2"  # DE
    first = {"Load": "10", "DE": "6", "FC": "0", "PV": "8", "BAT": "-4", "shed": "0", "Curtailed": "0"}
    assert read_out(page, "power", 0.45) == first
    assert read_out(page, "soc", 0.45) == {"BAT": "70.0%"}

    page.press("#slider", "ArrowLeft")
    assert page.text_content("#point") == "Point 1"
    assert read_out(page, "power", 0.9)["shed"] == "1"
    page.click("text=Least emission")
    assert page.text_content("#point") == "Point 2"


def test_a_zoom_holds_for_both_charts_and_outlasts_a_change_of_point(show, result):
    page = show(result)
    box = page.locator("#power .u-over").bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    page.click("text=Least cost")
    assert read_out(page, "power", 0.1)["DE"] == "16"
    assert read_out(page, "soc", 0.1) == {"BAT": "50.0%"}
    page.dblclick("#power .u-over")
    assert read_out(page, "power", 0.1)["DE"] == "6"


def test_names_stay_text(show, assemble, case, schedules):
    names = {"DE": "</script><b>bold</b>", "FC": "<!--<script> $data", "BAT": "电池 \"&amp;' \\"}
    title = "</title><i>$script</i>"
    changes = {f"{key}.name": name for key, name in names.items()} | {"name": title, "currency": "<u>"}
    page = show(assemble(case.with_values(changes), schedules, gap=0.1))
    assert page.title() == page.text_content("h1") == title
    assert set(names.values()) < set(rows(page))
    assert page.locator("b, i, u").count() == 0


def test_one_point_of_one_step_at_no_cost(show, assemble):
    case = Case(
        load={"power": [3]}, pv=[{"name": "PV", "power": [9]}], flexible_load=[{"name": "EV", "p_max": 2}]
    )
    page = show(assemble(case, [[[5], [-2]]], gap=0))
    assert page.is_hidden("#front") and page.is_hidden("#soc")
    assert read_out(page, "power", 0.5) == {"Load": "3", "PV": "5", "EV": "2", "Curtailed": "4"}
    assert rows(page)["Total"] == ["", "0", ""]


def test_a_large_result_keeps_some_schedules_and_says_so(show, assemble, tmp_path):
    units = [
        {"name": f"G{k}", "p_min": 0, "p_max": 9, "fuel": {"linear": 1 + k}, "emissions": {"co2": 100 - k}}
        for k in range(100)
    ]
    clock = {"step_hours": 1 / 12, "start": "2024-10-25", "timezone": "Europe/Berlin"}
    case = Case(load={"power": [200] * 2016}, pollutants={"co2": 1}, generator=units, **clock)
    tilt = np.linspace(-1, 1, 100)[:, None] * np.ones(2016)
    page = show(assemble(case, [2 + share * tilt for share in np.linspace(-1, 1, 16)]))
    assert (tmp_path / "report.html").stat().st_size < 7e6
    assert "schedules.csv has them all" in page.text_content("#hint")
    page.click("text=Least emission")
    assert page.text_content("#point") == "Point 15"
    assert (rows(page)["G0"][0], rows(page)["G99"][0]) == ("168", "504")
    assert read_out(page, "power", 0.999)["G0"] == "1"
    assert "2024-10-31 22:" in page.text_content("#when")  # an hour is gained on the 27th
