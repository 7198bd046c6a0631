"""Scenario sets with a row, or a column, for each path."""

import numpy as np
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.markets.path_table import open_table
from hedgesim.markets.scenario_set import ScenarioSet

PATHS = ["100,107,126,134", "100,77,92,101", "100,89,100,108"]
LEVELS = [float(cell) for row in PATHS for cell in row.split(",")]


def labelled(*labels):
    return [f"{label},{row}" for label, row in zip(labels, PATHS, strict=True)]


@pytest.mark.parametrize(
    ("rows", "step", "warned"),
    [
        (PATHS, 1, True),
        (["0,1,2,3", *PATHS], 1, True),
        (["V1,V2,V3,V4", *PATHS], 1, True),
        ([",0,1,2,3", *labelled(0, 1, 2)], 1, True),
        (labelled(1, 2, 3), 1, True),
        (["Monthly paths over 30 years", *PATHS], 1 / 12, False),
        (["Scenario,0,0.25,0.5,0.75", *labelled(1, 2, 3)], 0.25, False),
        (["path,Month 0,Month 1,Month 2,Month 3", *labelled(*"abc")], 1 / 12, False),
        (
            ["year,s1,s2,s3", "0,100,100,100", "1,107,77,89", "2,126,92,100", "3,134,101,108"],
            1,
            False,
        ),
    ],
)
def test_a_matrix_of_levels(write, heard, rows, step, warned):
    table = open_table(ScenarioSet(file=write("\n".join(rows))))
    assert table.numbers("index").tolist() == LEVELS
    np.testing.assert_allclose(table.numbers("time"), np.tile(np.arange(4) * step, 3))
    assert table.text("path").tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert ("market.time_unit" in heard.warnings) == warned


def test_parquet_and_frames(tmp_path, heard):
    frame = pd.DataFrame(np.reshape(LEVELS, (3, 4)), columns=[*"0123"])
    frame.to_parquet(tmp_path / "paths.parquet")
    for origin in ({"frame": frame}, {"file": tmp_path / "paths.parquet"}):
        assert (
            open_table(ScenarioSet(**origin, time_unit="years")).numbers("index").tolist() == LEVELS
        )
    assert not heard.warnings


@pytest.mark.parametrize(("offset", "taken"), [(0, "returns"), (1, "growth factors")])
def test_a_matrix_of_returns_or_factors(heard, offset, taken):
    returns = np.random.default_rng(0).normal(0.005, 0.04, (50, 24))
    frame = pd.DataFrame(offset + returns, columns=range(1, 25))
    table = open_table(ScenarioSet(frame=frame, time_unit="months"))
    np.testing.assert_allclose(table.numbers("return").reshape(50, 25)[:, 1:], returns, atol=1e-12)
    assert taken in heard.warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([row[4:] for row in PATHS], "do not start from one level"),
        (["Deflators", *PATHS], "does not hold an equity index"),
        ([*PATHS, "100,89,,108"], "row 4, column 'column 3': '' is missing"),
        ([row.replace(",", ",,", 1) for row in PATHS], "column 2 is empty"),
    ],
)
def test_a_matrix_that_is_not_understood_is_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        open_table(ScenarioSet(file=write("\n".join(rows))))


def test_a_time_column_in_another_unit_is_not_read_as_years(write):
    file = write("path,Time (months),index\n1,0,100\n1,12,105")
    market = ScenarioSet(file=file, rate=0.03, columns={"time": "Time (months)"})
    assert market.worlds(1.0)[0].calendar.end == 1
    file = write("path,Time (days),index\n1,0,100\n1,12,105", "days.csv")
    with pytest.raises(InputError, match=r"set market\.time_unit"):
        ScenarioSet(file=file, rate=0.03, columns={"time": "Time (days)"}).worlds(1.0)
