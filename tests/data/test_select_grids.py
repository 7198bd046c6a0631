"""Select tables in plain files, and tables that stand side by side."""

import numpy as np
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.data.sources import LifeTableSource


def q(issue_age, year):
    """A rate that shows where it came from."""
    return round(issue_age / 10_000 + year / 1_000_000, 6)


def grid(header, years):
    rows = [",".join(map(str, [age, *(q(age, k) for k in years)])) for age in range(60, 70)]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "content",
    [
        grid("Age,1,2,3", (1, 2, 3)),
        grid(",1,2,3", (1, 2, 3)),
        grid("Issue age,Duration 0,Duration 1,Duration 2", (1, 2, 3)),
        "age,duration,q\n"
        + "\n".join(f"{age},{k},{q(age, k)}" for age in range(60, 70) for k in (1, 2, 3)),
    ],
)
def test_select_rates_follow_the_row_of_the_issue_age(write, heard, content):
    rates = load_life_table(LifeTableSource(file=write(content))).rates(62)
    # At 65, the last select year is that of a life who entered at 63.
    assert rates[:5].tolist() == [q(62, 1), q(62, 2), q(62, 3), q(63, 3), q(64, 3)]
    assert "no ultimate rates" in heard.warnings


@pytest.mark.parametrize("header", ["Age,1,2,Ultimate", "x,q[x],q[x]+1,qx+2", "Age,0,1,2+"])
def test_an_ultimate_column_ends_each_row(write, heard, header):
    file = write(grid(header, (1, 2, 9)))
    rates = load_life_table(LifeTableSource(file=file)).rates(62)
    assert rates[:4].tolist() == [q(62, 1), q(62, 2), q(62, 9), q(63, 9)]
    assert load_life_table(LifeTableSource(file=file, select=False)).rates(62)[0] == q(60, 9)
    assert not heard.warnings


def test_rows_by_attained_age(write):
    file = write(grid("Attained age,Duration 0,Duration 1,Durations 2+", (1, 2, 9)))
    rates = load_life_table(LifeTableSource(file=file)).rates(62)
    assert rates[:4].tolist() == [q(62, 1), q(63, 2), q(64, 9), q(65, 9)]


def test_ultimate_rates_from_another_file(write, heard):
    ultimate = write(grid("age,q", (9,)), "ultimate.csv")
    source = LifeTableSource(file=write(grid("Age,1,2", (1, 2))), ultimate=ultimate)
    assert load_life_table(source).rates(62)[:3].tolist() == [q(62, 1), q(62, 2), q(64, 9)]
    assert not heard.warnings


def test_select_rates_per_thousand(write):
    file = write("Rates per 1000\nAge,1,2,Ult\n60,2,3,4\n61,2.5,3.5,4.5")
    rates = load_life_table(LifeTableSource(file=file)).rates(60)
    np.testing.assert_allclose(rates, [0.002, 0.003, 0.004, 0.0045])


def test_one_duration_alone_is_no_life_table(write, heard):
    load_life_table(LifeTableSource(file=write(grid("Age,1,2,3", (1, 2, 3))), column="1"))
    assert "one policy year of a select table" in heard.warnings


SIDE_BY_SIDE = """
    Life tables
    Males,,,,Females,,
    age,mx,qx,,age,mx,qx
    60,0.0101,0.010,,60,0.0051,0.005
    61,0.0111,0.011,,61,0.0061,0.006"""


@pytest.mark.parametrize("above", ["Males,,,,Females,,", ",,Males,,,,Females"])
@pytest.mark.parametrize(("sex", "expected"), [("male", 0.011), ("female", 0.006)])
def test_sexes_side_by_side(write, above, sex, expected):
    file = write(SIDE_BY_SIDE.replace("Males,,,,Females,,", above))
    table = load_life_table(LifeTableSource(file=file, sex=sex))
    assert table.rates(61)[0] == expected


def test_tables_side_by_side_must_share_their_ages(write):
    file = write(SIDE_BY_SIDE.replace(",,61", ",,62"))
    with pytest.raises(InputError, match="line the tables up"):
        load_life_table(LifeTableSource(file=file, sex="female"))


@pytest.mark.parametrize(("rate", "warning"), [(0.99, "survival"), (4e-5, "only 4e-05")])
def test_rates_that_cannot_be_of_death(write, heard, rate, warning):
    rows = [f"{age},{rate}" for age in range(40, 100)]
    load_life_table(LifeTableSource(file=write("\n".join(["age,rate", *rows]))))
    assert warning in heard.warnings
