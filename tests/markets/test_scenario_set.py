import numpy as np
import pandas as pd
import pytest

import hedgesim
from tests.support import BLACK_SCHOLES, GMMB, delta, of, run, scenario

MONTHS = np.arange(13)
ROWS = pd.DataFrame(
    {
        "Trial": np.repeat(["up", "down"], 13),
        "Month": np.tile(MONTHS, 2),
        "US_EQ": np.concatenate([50 * 1.01**MONTHS, 50 * 0.98**MONTHS]),
        "Deflator": np.tile(np.exp(-0.03 * MONTHS / 12), 2),
    }
)
CLAIMS = [0, -100 * (1 - 0.98**12) * np.exp(-0.03)]
LEVELS = {"columns": {"total_return": "US_EQ"}}


def replay(tmp_path, rows, name="set.csv", term=1, **keys):
    file = tmp_path / name
    rows.to_csv(file, index=False) if name.endswith("csv") else rows.to_parquet(file)
    table = scenario(GMMB | {"term": term, "rider_fee": 0}, hedge=[delta()], paths=2)
    market = {"model": "scenario_set", "file": file} | keys
    return run(table | {"market": market, "assumed": {"market": BLACK_SCHOLES}})


@pytest.mark.parametrize("name", ["set.csv", "set.parquet"])
@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (ROWS, LEVELS),
        (ROWS.sort_values("Month", kind="stable"), LEVELS),
        (ROWS.drop(columns="Deflator"), LEVELS | {"rate": 0.03}),
        (ROWS.drop(columns="Deflator").assign(**{"Short rate": 0.03}), LEVELS),
        (ROWS.assign(cash=7 / ROWS.Deflator).drop(columns="Deflator"), LEVELS),
        (ROWS.assign(time=(ROWS.Month / 12).round(3)).drop(columns="Month"), LEVELS),
        (ROWS.assign(**{"return": ROWS.groupby("Trial").US_EQ.pct_change()}), {}),
        (ROWS.assign(index=ROWS.US_EQ * np.exp(-0.02 * ROWS.Month / 12)), {"dividend_yield": 0.02}),
    ],
)
def test_any_way_of_stating_the_paths_gives_the_same_claims(rows, keys, name, tmp_path):
    result = replay(tmp_path, rows, name, **keys)
    assert of(result.paths).claims.tolist() == pytest.approx(CLAIMS)
    assert of(result.paths).trades.tolist() == [13, 13]


def test_a_short_set_is_marked_to_market(tmp_path):
    result = replay(tmp_path, ROWS, term=5, **LEVELS)
    assert any("where the data end" in note.text for note in result.notes)


@pytest.mark.parametrize("name", ["set.csv", "set.parquet"])
@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (ROWS, {}, "no total_return, return or index column"),
        (ROWS, {"columns": {"total_return": "US_EQQ"}}, "no column 'US_EQQ'"),
        (ROWS, LEVELS | {"rate": 0.03}, "not both"),
        (ROWS.drop(index=16), LEVELS, "no row for path down at time 3"),
        (ROWS.drop(index=25), LEVELS, "no row for path down at time 12"),
        (pd.concat([ROWS, ROWS[5:6]]), LEVELS, "two rows for path up at time 5"),
        (ROWS.query("Month > 0"), LEVELS, "time 0"),
        (ROWS.drop(columns="Trial"), LEVELS, "no path column"),
        (ROWS.assign(US_EQ=ROWS.US_EQ - 45), LEVELS, "not a positive level"),
        (ROWS.drop(columns="Deflator").assign(short_rate=3.0), LEVELS, "looks like percent"),
    ],
)
def test_faults_are_named(rows, keys, message, name, tmp_path):
    with pytest.raises(hedgesim.InputError, match=message):
        replay(tmp_path, rows, name, **keys)
