import json
import subprocess
import sys

import pytest

from hedgesim.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        return stopped.value.code, *capsys.readouterr()

    return call


def test_help_imports_nothing_slow():
    script = [sys.executable, "-X", "importtime", "-m", "hedgesim", "--help"]
    done = subprocess.run(script, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "pandas", "numpy"}


def test_run_prints_one_json_document_and_never_overwrites_by_default(command, tmp_path):
    keys = ["--set", "contract.term=0.5", "--set", "sweep.hedge.cost=[0, 0.01]", "--workers", "1"]
    code, printed, _ = command("run", "peak-2000", "--json", *keys)
    results = json.loads(printed)["results"]
    assert code == 0
    assert [r["hedge"] for r in results] == [
        "unhedged",
        "daily",
        "weekly",
        "monthly",
        "quarterly",
    ] * 2
    assert results[6]["variant"] == {"hedge.cost": 0.01}
    assert results[6]["pnl"]["mean"] == pytest.approx(
        results[1]["pnl"]["mean"] + results[6]["costs"]
    )
    code, printed, _ = command("run", "peak-2000", *keys)
    assert "quarterly" in printed
    assert sorted(path.name for path in (tmp_path / "reports").iterdir()) == [
        "peak-2000",
        "peak-2000-2",
    ]
    assert {path.name for path in (tmp_path / "reports/peak-2000").iterdir()} >= {
        "report.html",
        "summary.csv",
        "paths.parquet",
        "ledger.parquet",
        "events.parquet",
        "manifest.json",
    }


def test_price(command):
    quote = json.loads(command("price", "frequencies", "--json")[1])
    assert quote["net_liability"] == pytest.approx(-2.43765, abs=1e-5)
    assert quote["greeks"]["delta"] == pytest.approx(-0.44132, abs=1e-5)
    assert "97.562" in command("price", "frequencies")[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "peak-200"], "did you mean 'peak-2000'"),
        (["run", "peak-2000", "--set", "market.start=1980-01-02"], "peak-2000.toml: market.start"),
        (["run", "peak-2000", "--set", "nonsense"], "KEY=VALUE"),
        (["run", "peak-2000", "--workers", "0"], "at least 1"),
        (["price", "peak-2000", "--set", "market.volatility=-1"], "market.volatility"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, arguments, words):
    code, printed, complaint = command(*arguments)
    assert (code, printed) == (2, "")
    assert words in complaint
    assert not list(tmp_path.iterdir())


def test_init_lays_out_a_workspace_and_keeps_what_is_there(command, tmp_path):
    command("init", "mine")
    assert {path.name for path in (tmp_path / "mine").iterdir()} == {
        "scenarios",
        "strategies",
        "market_data",
        "reports",
    }
    assert command("price", "mine/scenarios/frequencies.toml")[0] == 0
    (tmp_path / "mine/scenarios/book.toml").write_text("edited")
    assert "book.toml" in command("init", "mine")[2]
    assert (tmp_path / "mine/scenarios/book.toml").read_text() == "edited"
    assert "peak-2000" in command("list")[1]


def test_check_shows_what_a_run_would_warn_of_and_writes_nothing(command, tmp_path):
    keys = ["--set", "contract.term=1", "--set", "simulation.seed=2", "--json"]
    code, printed, asides = command("check", "peak-2000", *keys)
    found = json.loads(printed)
    assert (code, asides, list(tmp_path.iterdir())) == (0, "", [])
    assert found["notes"] == json.loads(command("run", "peak-2000", *keys)[1])["notes"]
    assert any("seed does nothing" in note["text"] for note in found["notes"])
    (variant,) = found["variants"]
    assert (variant["start"], variant["paths"], variant["hedges"]) == ("2000-03-24", 1, 4)
    assert variant["steps"] == pytest.approx(252, abs=2)


def test_check_says_how_inputs_were_read_before_it_refuses(command):
    code, _, asides = command("check", "peak-2000", "--set", "simulation.horizon=-1")
    assert code == 2 and "simulation.horizon" in asides
    keys = ["--set", "hedge.strategy=tips"]
    code, _, asides = command("check", "peak-2000", *keys)
    assert code == 2 and asides.index("price index, with dividends") < asides.index("error:")
