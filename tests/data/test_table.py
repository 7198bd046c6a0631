import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hedgesim.core.errors import InputError
from hedgesim.data.preview.reading import read_data
from hedgesim.data.tables.table import BadCellsError, read_table

POLICIES = """
    In force, by policy

    Policy ID;Issue Age;Premium;Fee (%);Born;Note
    007;65;1.000,50;1,5;31.01.45;"two
    lines"

    A-2;70;2.000;0,75%;01.02.52;=1+1
    Total;135;3.000,50;;;
    """


def test_columns_of_each_type(write, heard):
    table = read_table(write(POLICIES))
    assert table.rows.tolist() == [4, 7]
    assert table.find("age", "issue_age") == "Issue Age" and table.find("term") is None
    assert table.text("policy id").tolist() == ["007", "A-2"]
    assert table.text("note").tolist() == ["two\nlines", "=1+1"]
    assert table.numbers("premium").tolist() == [1000.5, 2000]
    assert table.rates("Fee (%)").tolist() == [0.015, 0.0075]
    assert table.dates("born", latest_year=2024).astype(str).tolist() == [
        "1945-01-31",
        "1952-02-01",
    ]
    assert "row 8" in heard.warnings


def test_every_bad_cell_is_reported_at_once(write):
    table = read_table(
        write("id,age,sold\nA,old,2024-01-15\nB,-1,2024-02-30\nC,60,2024-01-15\nD,,never")
    )
    with pytest.raises(BadCellsError) as caught, table.checking():
        table.reject(table.numbers("age") < 0, "age", "is negative")
        table.dates("sold")
    assert str(caught.value).splitlines()[1:] == [
        "  row 2, column 'age': 'old' is not a number",
        "  row 3, column 'age': '-1' is negative",
        "  row 3, column 'sold': '2024-02-30' is not a date",
        "  row 5, column 'age': '' is missing",
        "  row 5, column 'sold': 'never' is not a date",
    ]


@pytest.mark.parametrize("flawed", range(5))
def test_no_row_is_lost_for_its_flaws(write, flawed):
    rows = [f"P{k},{'sixty,much' if k == flawed else '60,100'},gmmb" for k in range(5)]
    table = read_table(write("\n".join(["id,age,premium,rider", *rows])))
    with pytest.raises(InputError, match=f"row {flawed + 2}, column 'age'"):
        table.numbers("age")


def test_a_header_of_numbers(write):
    table = read_table(write("scenario,0,1,2\nS1,1,1.1,1.2\nS2,1,0.9,0.8"))
    assert table.names == ["scenario", "0", "1", "2"] and table.numbers("2").tolist() == [1.2, 0.8]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=5))
def test_a_frame_keeps_every_bit(values):
    assert np.array_equal(read_table(pd.DataFrame({"x": values})).numbers("x"), values)


PIECES = ["Date", "Close", "age", "qx", "year", "strike", "iv", "1Y", "2024-01-15", "1/2/24", "65"]
PIECES += ["0.5", "1,5", "2020", "-", "", ",", ";", '"', " ", "5%", "Row\\Column", "Total"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4), max_size=5))
def test_nonsense_is_read_or_refused_but_never_crashes(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "nonsense.csv"
    path.write_text("\n".join(map(",".join, rows)))
    try:
        assert read_data(path).rows > 0
    except InputError as error:
        assert "nonsense.csv" in str(error)
