import numpy as np
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_files import load_curves
from hedgesim.data.market.tenors import read_tenor
from hedgesim.data.sources import CurveSource

ROWS = "\n2024-01-15,5.25,4.5,4.0\n2024-01-16,5.2,,4.1"


@pytest.mark.parametrize(
    "content",
    [
        "Date,6 Mo,2 Yr,10 Yr" + ROWS,
        "Date,6_month,24_month,120_month" + ROWS,
        "DATE,DGS6MO,DGS2,DGS10" + ROWS,
        "years:,0.5,2,10" + ROWS,
        "Spreads over 5 years\nDate,0.5,2,10" + ROWS,
        "months:,6,24,120" + ROWS,
        "Datum,6 Monate,2 Jahre,10 Jahre" + ROWS,
        "基準日,6ヶ月,2年,10年" + ROWS,
        "date,BD.6M.YLD,BD.2YR.YLD,BD.10YR.YLD" + ROWS,
        "Description,At 6-month,At 2-year,At 10-year\nUnit:,Percent,Percent,Percent\nPeriod,A,B,C"
        + ROWS,
        "Title,6 month bond,2 year bond,10 year bond\nSeries ID,BOND6D,BOND2D,BOND10D" + ROWS,
        "Date,10Y,6M,2Y\n2024-01-16,4.1,5.2,ND\n2024-01-15,4.0,5.25,4.5",
        """
        Date;Term;Value
        2024-01-15;6M;5,25
        2024-01-15;2J;4,5
        2024-01-15;10J;4
        2024-01-16;6M;5,2
        2024-01-16;10J;4,1""",
    ],
)
def test_ways_to_name_tenors(write, heard, content):
    curves = load_curves(CurveSource(file=write(content)))
    assert curves.tenors.tolist() == [0.5, 2, 10] and curves.quote == "par"
    np.testing.assert_allclose(curves.values, [[0.0525, 0.045, 0.04], [0.052, np.nan, 0.041]])
    assert not heard.warnings


@pytest.mark.parametrize(
    ("label", "years"),
    [
        ("1.5 Month", 0.125),
        ("1Y6M", 1.5),
        ("10,0 Jahre", 10),
        ("SR_30Y", 30),
        ("10 Yr minus 2 Yr", None),
        ("Close", None),
        ("May 2020", None),
    ],
)
def test_one_tenor(label, years):
    assert read_tenor(label) == years


def test_bare_terms_that_could_be_months_are_refused(write):
    with pytest.raises(InputError, match="could be days, months or years"):
        load_curves(CurveSource(file=write("Date,3,6,12" + ROWS)))


def test_zero_rates_come_back_continuous(write, heard):
    path = write("Date,Spot 1Y,Spot 2Y\n2024-01-15,5,4\n2024-01-16,5,4")
    assert load_curves(CurveSource(file=path)).quote == "zero"
    assert "`compounding`" in heard.warnings
    for compounding, growth in (("annual", 1.05), ("semiannual", 1.025**2)):
        curves = load_curves(CurveSource(file=path, compounding=compounding))
        assert np.exp(curves.values[0, 0]) == pytest.approx(growth)


def test_a_pattern_picks_one_of_several_curves(write):
    path = write("Date,ZY01,ZY02,PY01,PY02\n2024-01-15,5,4,3,2\n2024-01-16,5,4,3,2")
    with pytest.raises(InputError, match=r"tenors twice.*`column`"):
        load_curves(CurveSource(file=path))
    assert load_curves(CurveSource(file=path, column="PY*")).values[0].tolist() == [0.03, 0.02]
    assert load_curves(CurveSource(file=path, column="ZY02")).values[0].tolist() == [0.04]


def test_a_real_yield_beside_a_nominal_curve_is_left_out(write, heard):
    path = write("Date,2Y,3Y,5Y,10Y,Indexed 10Y\n2024-01-15,2,3,4,5,1\n2024-01-16,2,3,4,5,1")
    assert load_curves(CurveSource(file=path)).values[0].tolist() == [0.02, 0.03, 0.04, 0.05]
    assert "not in the curve: 'Indexed 10Y'" in heard.warnings


def test_forward_rates_are_refused(write):
    with pytest.raises(InputError, match="forward rates"):
        load_curves(CurveSource(file=write("Date,Fwd 1Y,Fwd 2Y,Fwd 3Y" + ROWS)))


def test_files_on_different_calendars_are_joined_as_of_each_date(write, heard):
    short = write("DATE,A\n2024-01-15,1.5\n2024-01-16,.\n2024-01-17,1.7", "a.csv")
    days = np.arange("2024-01-16", "2024-03-01", dtype="datetime64[D]")
    long = write("DATE,B\n" + "\n".join(f"{day},2.5" for day in days), "b.csv")
    curves = load_curves(CurveSource(tenors={10: long, "6M": short}))
    assert curves.tenors.tolist() == [0.5, 10]
    np.testing.assert_allclose(
        curves.as_of(["2024-01-15", "2024-01-16", "2024-01-17", "2024-02-15"]),
        [[0.015, np.nan], [0.015, 0.025], [0.017, 0.025], [np.nan, 0.025]],
    )
    curves.check_span("2024-01-15", "2024-02-29")
    assert "at 0.5 years, nothing is quoted" in heard.warnings
