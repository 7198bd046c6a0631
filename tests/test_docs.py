"""The manual's examples run, and what it links to exists."""

import re
import runpy
import shlex
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest

import hedgesim
from hedgesim.cli import main
from hedgesim.core import bundled
from hedgesim.studies.study import load_study
from tests.support import GMMB, history, prices, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")
@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, workspace):
    names = {"__name__": "example"}
    exec(code, names)
    assert "hedgesim" in code


@pytest.mark.parametrize("runs", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("code", blocks("toml"))
def test_scenario_examples_are_valid_and_whole_ones_run(code, runs, workspace):
    """A fragment is laid over a scenario, and a file of the reader's own is an empty stand-in."""
    table, file = tomllib.loads(code), workspace / "scenarios/example.toml"
    named = [file.parent / name for name in re.findall(r'"([^"]+\.(?:csv|xml|xlsx))"', code)]
    missing = [path for path in named if not path.exists()]
    if runs and "market" in table and table.keys() & {"contract", "book"} and not missing:
        file.write_text(code, encoding="utf-8")
        result = run(file, {"simulation.paths": 20, "simulation.ledger_paths": 1})
        assert result.paths.pnl.notna().all()
        return
    for path in missing:
        path.touch()
    market = table.get("market", {})
    contract = {"kind": "indexed_annuity", "term": 5} if "cpi" in market else GMMB
    whole = ({} if "book" in table else {"contract": contract | {"age": 65}}) | table
    whole["market"] = market if "model" in market else history(prices()) | market
    with chdir(file.parent):
        assert load_study(whole).variants


@pytest.mark.slow
def test_the_walkthroughs_commands_run_on_invented_files(workspace, capsys):
    page = next(page for page in PAGES if page.stem == "walkthrough").read_text("utf-8")
    code = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S))
    Path("market_data/inforce.csv").write_text(code["csv"], "utf-8")
    short = code["toml"].replace("2022-12-30", "2020-04-30") + "[engine]\npaths = 16\n"
    Path("scenarios/program.toml").write_text(short, "utf-8")
    commands = [shlex.split(line) for line in re.findall(r"^hedgesim (.*)", page, re.M)]
    for seed, name in enumerate(commands[1][1:]):
        level = {"D": 2.0, "V": 20.0}.get(name[0], 3000.0)
        series = prices(seed, "2019-01-01", "2020-06-30") * level / 1000
        series.rename(name).rename_axis("observation_date").to_csv(f"market_data/{name}.csv")
    for command in commands[2:-1]:  # four months are too short for the last to lose so much
        with pytest.raises(SystemExit) as stopped:
            main(command)
        assert stopped.value.code == 0, capsys.readouterr().err
    assert Path("program.xlsx").exists() and Path("reports/program/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_scenario_names_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchors.count(anchor) == 1, f"{target}#{anchor}"
    for name in re.findall(r"hedgesim (?:run|price) ([a-z][\w-]*)(?![\w/.-])", text):
        assert name in bundled.scenarios()
    assert page.name == "README.md" or page.relative_to(ROOT).as_posix() in PAGES[0].read_text(
        "utf-8"
    )


def test_the_scenario_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs/scenario_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["Page"]().text()


def test_the_public_api_is_listed():
    page = (ROOT / "docs/reference/python.md").read_text("utf-8").partition("## The public API")[2]
    for name in hedgesim.__all__:
        assert getattr(hedgesim, name)
        assert re.search(rf"`{name}\b", page), name


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(bundled.scenarios()) - {"own-files", "glwb-2020"}))
def test_bundled_scenarios_run_and_report(name, tmp_path):
    result = run(name, {"simulation.paths": 300}, out=tmp_path / "out")
    assert hedgesim.report(tmp_path / "out").findings == hedgesim.report(result).findings
