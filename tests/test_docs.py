"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer.main

import jaxbbo
from jaxbbo.cli import _app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_example_case_file_loads(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(blocks(ROOT / "docs" / "case-file.md", "toml")[0], encoding="utf-8")
    assert jaxbbo.load_case(path).steps > 0


def test_the_first_pages_site_runs_through_a_year(tmp_path):
    year = pd.read_csv(ROOT / "problems" / "hamlet.csv")
    year[["time", "load_kw"]].to_csv(tmp_path / "meter.csv", index=False)
    weather = year[["time"]].assign(GHI=7 * year["pv_percent"], temperature=12, latitude=48, longitude=0)
    weather.to_csv(tmp_path / "site.epw", index=False)  # files are recognised by their content
    (tmp_path / "site.toml").write_text(blocks(ROOT / "docs" / "start.md", "toml")[0], encoding="utf-8")
    runs = jaxbbo.simulate(
        tmp_path / "site.toml", strategy="load-following", sweep={"BAT.capacity": [0, 400]}
    )
    fuel = runs["GENSET.fuel"].values.ravel()
    assert fuel[1] < fuel[0] and runs["efficient"].any()


def test_commands_use_options_that_exist():
    commands = typer.main.get_command(_app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    calls = [
        shlex.split(line, comments=True) for line in lines if line.startswith(("jaxbbo ", "scripts/run "))
    ]
    assert calls
    for _, name, *words in calls:
        known = {
            option
            for parameter in commands[name].params
            for option in parameter.opts + parameter.secondary_opts
        }
        assert {word for word in words if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}
