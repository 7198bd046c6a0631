"""Curves with their tenors down the rows."""

import datetime

import numpy as np
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_files import load_curve, load_curves
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import CurveSource

COUNTRIES = """
    ,Main menu,Euro,Austria
    ,,EUR_31_12_2015_SWP_LLP_20_EXT_40_UFR_4.2,AT_31_12_2015_SWP_LLP_20_EXT_40_UFR_4.2
    ,Coupon_freq,1,1
    ,LLP,20,20
    ,VA,,
    ,1,0.001,0.002
    ,2,0.002,0.003
    ,10,0.01,0.011"""


@pytest.mark.parametrize(
    "content",
    [
        "Tenor,Zero rate (%)\n6M,3\n2Y,3.5\n10Y,4",
        "Maturity,Spot\n0.5,3%\n2,3.5%\n10,4%",
        "Term (months),Spot\n6,3\n24,3.5\n120,4",
        "Spot curve\n\nLaufzeit;Zins\n0,5;3\n2;3,5\n10;4\nSource: us",
        ",term,zero\n0,0.5,0.03\n1,2,0.035\n2,10,0.04",
        "Spot,Years\n3,0.5\n3.5,2\n4,10",
        "t,zero\n0,\n0.5,0.03\n2,0.035\n10,0.04",
    ],
)
def test_one_undated_curve(write, content):
    file = write(content)
    for date in (None, datetime.date(2024, 1, 31)):
        tenors, yields, is_par = load_curve(CurveSource(file=file), date)
        assert tenors.tolist() == [0.5, 2, 10] and not is_par
        np.testing.assert_allclose(yields, [0.03, 0.035, 0.04])
    assert read_data(file).at(2) == 0.035
    with pytest.raises(InputError, match="on what date"):
        load_curves(CurveSource(file=file))


def test_a_frame_indexed_by_tenor(heard):
    frame = pd.Series([3.0, 3.5, 4.0], pd.Index([1, 2, 10], name="term"), name="rate")
    tenors, yields, is_par = load_curve(CurveSource(frame=frame), None)
    assert (tenors.tolist(), yields.tolist(), is_par) == ([1, 2, 10], [0.03, 0.035, 0.04], True)
    assert "par yields or zero rates" in heard.warnings


def test_a_column_for_each_country_under_rows_of_parameters(write):
    curves = load_curves(CurveSource(file=write(COUNTRIES), column="austria"))
    assert (str(curves.dates[0]), curves.quote) == ("2015-12-31", "zero")
    np.testing.assert_allclose(curves.values, np.log([[1.002, 1.003, 1.011]]))
    with pytest.raises(InputError, match="set `column` to 'Euro', 'Austria'"):
        load_curves(CurveSource(file=write(COUNTRIES)))
    with pytest.raises(InputError, match="no curve 'Spain'"):
        load_curves(CurveSource(file=write(COUNTRIES), column="Spain"))


def test_only_the_chosen_columns_heading_counts(write):
    file = write("Curves as of 31 March 2024\nTerm,Spot,Forward\n1,3,3.1\n5,3.5,4")
    curves = load_curves(CurveSource(file=file, column="Spot"))
    assert (str(curves.dates[0]), curves.quote) == ("2024-03-31", "zero")
    with pytest.raises(InputError, match="forward rates"):
        load_curves(CurveSource(file=file, column="Forward"))


@pytest.mark.parametrize("dates", ["29/02/2024,31/01/2024", "45351,45322"])
def test_a_column_for_each_date(write, dates):
    source = CurveSource(file=write(f"Years,{dates}\n1,3.1,3\n5,3.6,3.5"))
    assert load_curve(source, datetime.date(2024, 2, 15))[1].tolist() == [0.03, 0.035]
    with pytest.raises(InputError, match="choose one with `date`"):
        load_curve(source, None)


def test_rows_with_no_tenors_are_counted_in_years_with_a_warning(write, heard):
    head = ["31-07-2020,08-11-2020", "X_31_7_2020,X_11_8_2020", "1,1", "20,20", "0.13,0.12", "0,0"]
    rows = [f"{k / 1000},{k / 1000 + 0.0001:.4f}" for k in range(1, 31)]
    curves = load_curves(CurveSource(file=write("\n".join(head + rows)), quote="zero"))
    assert curves.tenors.tolist() == list(range(1, 31))
    assert curves.as_of("2020-08-11")[9] == pytest.approx(0.0101)
    assert "taken as 1 to 30 years" in heard.warnings
    assert "2020-08-11 for 2020-11-08" in heard.warnings


@pytest.mark.parametrize(
    ("row", "message"), [("3,4.x", r"row 4, column 2: '4\.x'"), ("three,4", "row 4: column 1")]
)
def test_a_bad_cell_is_named_by_its_place_in_the_file(write, row, message):
    rows = ["Term,Spot", "1,3", "2,3.5", row, *(f"{k},4.5" for k in range(4, 9))]
    with pytest.raises(InputError, match=message):
        load_curve(CurveSource(file=write("\n".join(rows))), None)


@pytest.mark.parametrize("tenor", ["", "one"])
def test_a_first_row_without_its_tenor_is_not_dropped(write, tenor):
    with pytest.raises(InputError, match="row 2: column 1 holds no tenor"):
        load_curve(CurveSource(file=write(f"Term,Spot\n{tenor},3.1\n2,3.5\n5,4.1")), None)


@pytest.mark.parametrize("dates", [("2024-01-15", "2024-01-16"), ("20240115", "20240116")])
def test_row_numbers_beside_dates_are_no_tenors(write, dates):
    file = write(f"n,date,rate\n1,{dates[0]},4.5\n2,{dates[1]},4.6")
    assert load_curves(CurveSource(file=file)).as_of("2024-01-16") == pytest.approx([0.046])


@pytest.mark.parametrize("header", ["Date,1 Yr,2 Yr,5 Yr", "Date,Close,Open,High"])
def test_a_column_that_is_half_bad_cells_is_refused_and_not_dropped(write, header):
    file = write(f"{header}\n2010-01-13,about 1.25,1.75,2.65\n2010-01-14,1.35,1.85,2.75")
    with pytest.raises(InputError, match=r"'about 1\.25' is not a number"):
        read_data(file)


def test_tenors_may_be_written_with_exponents(write):
    file = write("Maturity,Spot\n5.0E-01,3%\n2.0E+00,4%\n1.0E+01,5%")
    assert load_curve(CurveSource(file=file), None)[0].tolist() == [0.5, 2, 10]
