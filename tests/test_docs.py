"""The manual's examples run, and what it links to exists."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

import hedgesim
from hedgesim.core import bundled
from tests.support import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S), 1
        )
    ]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    hedgesim.init(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")
@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, workspace):
    names = {"__name__": "example"}
    exec(code, names)
    assert "hedgesim" in code


@pytest.mark.parametrize("code", blocks("toml"))
def test_scenario_examples_run(code, workspace):
    table = tomllib.loads(code)
    assert table
    if "market" in table and table.keys() & {"contract", "book"}:
        (workspace / "scenarios/example.toml").write_text(code, encoding="utf-8")
        result = run(
            "scenarios/example.toml", {"simulation.paths": 20, "simulation.ledger_paths": 1}
        )
        assert result.paths.pnl.notna().all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_scenario_names_exist(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!#|http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"hedgesim (?:run|price) ([a-z][\w-]*)(?![\w/.-])", text):
        assert name in bundled.scenarios()
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_scenario_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs/scenario_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["Page"]().text()


def test_the_scenario_references_links_lead_to_its_headings():
    text = (ROOT / "docs/scenario.md").read_text("utf-8")
    headings = re.findall(r"^#+ (.*)", text, re.M)
    anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#([^)]*)\)", text)) <= set(anchors)


def test_the_public_api_is_listed():
    page = (ROOT / "docs/python.md").read_text("utf-8").partition("## The public API")[2]
    for name in hedgesim.__all__:
        assert getattr(hedgesim, name)
        assert re.search(rf"`{name}\b", page), name


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(bundled.scenarios()) - {"own-files", "glwb-2020"}))
def test_bundled_scenarios_run_and_report(name, tmp_path):
    result = run(name, {"simulation.paths": 300}, out=tmp_path / "out")
    assert hedgesim.report(tmp_path / "out").findings == hedgesim.report(result).findings
