import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hedgesim
from hedgesim.cli import app
from tests.inflation_support import JY
from tests.support import BLACK_SCHOLES, GMMB, REGIMES, delta, run, scenario
from validation.regression import HESTON

pytestmark = pytest.mark.filterwarnings("error::hedgesim.HedgesimWarning")


def only(market, paths=4000):
    return {"market": market, "simulation": {"paths": paths, "step": "quarterly", "horizon": 3}}


@pytest.mark.parametrize("market", [BLACK_SCHOLES | {"dividend_yield": 0.02}, REGIMES, HESTON, JY])
def test_every_model_reprices_itself_and_the_file_holds_the_tested_paths(market, tmp_path):
    done = hedgesim.generate(only(market), tmp_path / "paths.parquet", tenors=[2])
    tests, rows = done.consistency, pd.read_parquet(done.file)
    assert tests.holds.notna().all()
    assert tests.holds.all()
    assert len(rows) == 4000 * 13
    bond = tests.query("test == 'bond' and years == 2").iloc[0]
    assert rows.query("time == 2").discount.mean() == pytest.approx(bond.simulated)
    assert np.exp(-2 * rows.zero_rate_2y[0]) == pytest.approx(bond.expected)
    assert len(pd.read_csv(done.report)) == len(tests)


def test_black_scholes_has_a_flat_implied_volatility(tmp_path):
    options = hedgesim.generate(only(BLACK_SCHOLES), tmp_path / "a.csv").consistency.dropna()
    assert options.expected_volatility.tolist() == pytest.approx([0.2] * 9)
    assert options.simulated_volatility.tolist() == pytest.approx([0.2] * 9, abs=0.01)


def test_real_world_paths_fail_and_say_why(tmp_path):
    with pytest.warns(hedgesim.HedgesimWarning, match="real-world"):
        done = hedgesim.generate(only(BLACK_SCHOLES | {"drift": 0.08}), tmp_path / "a.parquet")
    assert not done.consistency.query("test == 'fund martingale'").holds.any()


def test_another_generators_paths_are_tested_against_the_assumed_model(tmp_path):
    file = hedgesim.generate(only(BLACK_SCHOLES), tmp_path / "a.parquet").file
    table = only({"model": "scenario_set", "file": file})
    wrong = table | {"assumed": {"market": BLACK_SCHOLES | {"volatility": 0.25}}}
    tests = hedgesim.generate(wrong, tmp_path / "b.parquet").consistency
    assert tests.holds.tolist() == tests.moneyness.isna().tolist()
    alone = hedgesim.generate(table, tmp_path / "c.parquet").consistency
    assert set(alone.dropna(subset="holds").test) == {"fund martingale"}


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("market", [BLACK_SCHOLES | {"dividend_yield": 0.02}, REGIMES, HESTON])
def test_a_file_read_back_gives_the_models_own_result(market, name, tmp_path):
    table = scenario(GMMB | {"term": 2}, market, [delta()], paths=50)
    file = hedgesim.generate(table, tmp_path / name).file
    replayed = run(
        table, {"market": {"model": "scenario_set", "file": file}, "assumed.market": market}
    )
    assert replayed.paths.pnl.to_numpy() == pytest.approx(run(table).paths.pnl.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (only(BLACK_SCHOLES), "a.xlsx", ".parquet or .csv"),
        (only(BLACK_SCHOLES), "taken.csv", "already there"),
        (only(BLACK_SCHOLES, paths=1), "a.csv", "at least 2"),
        ({"market": BLACK_SCHOLES}, "a.csv", "how far to go"),
        ("peak-2000", "a.csv", "history is replayed"),
    ],
)
def test_bad_requests_are_named_and_write_nothing(table, name, message, tmp_path):
    (tmp_path / "taken.csv").write_text("mine")
    with pytest.raises(hedgesim.InputError, match=message):
        hedgesim.generate(table, tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_command_prints_tables_or_json(tmp_path):
    command = ["generate", "static-hedges", "--years", "2", "--out", str(tmp_path / "a.csv")]
    command += ["--set", "simulation.paths=500"]
    assert "implied-volatility term structure" in CliRunner().invoke(app, command).stdout
    document = json.loads(CliRunner().invoke(app, [*command, "--replace", "--json"]).stdout)
    assert (document["paths"], document["years"]) == (500, 2)
    assert document["consistency"][0]["test"] == "bond"
