"""What a file says of its own numbers is honoured or refused, and odd numbers are named."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_files import load_curves
from hedgesim.data.market.series_files import load_series
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import CurveSource, SeriesSource

CURVE = "Date,2Y,10Y\n2024-01-15,4,5\n2024-01-16,4,5"
YIELDS = np.array([0.04, 0.05])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.split("\n"):
            sheet.append(line.split(","))
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("title", "quote", "expected"),
    [
        ("UK nominal spot curve", "zero", YIELDS),
        (",UK nominal spot curve", "zero", YIELDS),
        ("Continuously compounded yields", "zero", YIELDS),
        ("Zero-coupon rates (annual compounding)", "zero", np.log(1 + YIELDS)),
        ("Spot rates: semi-annual compounding", "zero", 2 * np.log(1 + YIELDS / 2)),
        ("Taux zéro-coupon (% par an)", "zero", YIELDS),
        ("No forward-looking statement is made", "par", YIELDS),
        ("Par yields", "par", YIELDS),
        ("Par yields with annual coupons", "par", 2 * (np.sqrt(1 + YIELDS) - 1)),
    ],
)
def test_a_title_gives_the_convention(write, title, quote, expected):
    curves = load_curves(CurveSource(file=write(f"{title}\n{CURVE}")))
    assert curves.quote == quote
    np.testing.assert_allclose(curves.values[0], expected)


@pytest.mark.parametrize(
    "content",
    [
        f",Instantaneous forward curve\n{CURVE}",
        f"Discount factors\n{CURVE}",
        CURVE.replace("2Y,10Y", "IF_2Y,IF_10Y"),
    ],
)
def test_forward_rates_are_refused(write, content):
    with pytest.raises(InputError, match="forward rates or discount factors"):
        load_curves(CurveSource(file=write(content)))


def test_a_sheets_name_and_the_cover_speak_for_it(tmp_path, heard):
    cover = "Rates are annually compounded"
    sheets = {"info": cover, "spot in bp": CURVE.replace("4,5", "40,50"), "fwd": CURVE}
    file = workbook(tmp_path / "a.xlsx", **sheets)
    curves = load_curves(CurveSource(file=file, sheet="spot in bp"))
    np.testing.assert_allclose(curves.values[0], np.log([1.004, 1.005]))
    assert not heard.warnings
    with pytest.raises(InputError, match="forward"):
        load_curves(CurveSource(file=file, sheet="fwd"))


def test_series_codes_give_the_convention_across_files(write):
    files = {n: write(f"DATE,THREEFY{n}\n2024-01-15,4.5", f"{n}.csv") for n in (2, 10)}
    assert load_curves(CurveSource(tenors=files)).quote == "zero"


def test_a_bills_discount_rate_becomes_a_yield(write):
    curves = load_curves(CurveSource(file=write("DATE,DTB3\n2024-01-15,5.2\n2024-01-16,5.2")))
    price = 1 - 0.052 * 91.25 / 360
    assert curves.values[0, 0] == pytest.approx(4 * (1 / price - 1))


def test_two_conventions_in_a_title_need_a_key(write):
    file = write(f"Spot and par curves\n{CURVE}")
    with pytest.raises(InputError, match="both par and zero"):
        load_curves(CurveSource(file=file))
    assert load_curves(CurveSource(file=file, quote="zero")).quote == "zero"


@pytest.mark.parametrize(
    ("title", "keys", "warning"),
    [
        ("Spot curve", {"quote": "par"}, "holds zero rates, but is read as par"),
        ("Forward curve", {"quote": "zero"}, "holds forward rates"),
        ("Annually compounded", {"compounding": "continuous"}, "says annual compounding"),
        ("In percent", {"units": "basis_points"}, "says that it is in percent"),
        ("Implied inflation", {}, "breakeven inflation"),
    ],
)
def test_a_key_that_contradicts_the_file_wins_with_a_warning(write, heard, title, keys, warning):
    load_curves(CurveSource(file=write(f"{title}\n{CURVE}"), **keys))
    assert warning in heard.warnings


def test_a_fitted_curve_of_unknown_kind_is_not_silently_par(heard):
    frame = pd.DataFrame({f"{k}Y": [3 + k / 10] for k in range(1, 21)}, ["2024-01-15"])
    assert load_curves(CurveSource(frame=frame)).quote == "par"
    assert "par yields or zero rates" in heard.warnings


def test_discount_factors_are_known_by_their_shape(write, heard):
    load_curves(CurveSource(file=write("Date,1Y,5Y,10Y\n2024-01-15,0.96,0.82,0.67")))
    assert "like discount factors" in heard.warnings


@pytest.mark.parametrize(
    ("header", "kind", "message"),
    [
        ("log price", "price", "logarithms"),
        ("Variance", "volatility", "variances"),
        ("Rate (% per month)", "rate", "not a rate a year"),
    ],
)
def test_a_header_that_names_another_measure_is_refused(write, header, kind, message):
    with pytest.raises(InputError, match=message):
        load_series(SeriesSource(file=write(f"Date,{header}\n2024-01-15,0.4")), kind)


@pytest.mark.parametrize(("code", "warned"), [("CPIAUCSL", True), ("CPIAUCNS", False)])
def test_a_seasonally_adjusted_cpi_is_named(write, heard, code, warned):
    load_series(SeriesSource(file=write(f"DATE,{code}\n2024-01-01,300\n2024-02-01,301")), "cpi")
    assert ("seasonally adjusted" in heard.warnings) == warned


RETURNS = np.random.default_rng(1).normal(0.005, 0.04, 60)


@pytest.mark.parametrize(
    ("values", "kind", "warning"),
    [
        (1 + RETURNS, "price", "growth factor"),
        (100 * (1 + RETURNS), "price", "growth factor"),
        (RETURNS, "price", "returns"),
        (np.cumprod(1 + RETURNS), "price", ""),
        (200 * np.cumprod(1 + RETURNS), "cpi", "like a share price"),
        (40 + RETURNS, "rate", "usual rate is 40%"),
        (150 + RETURNS, "volatility", "as if it were a price"),
    ],
)
def test_numbers_that_cannot_be_what_they_are_taken_for(heard, values, kind, warning):
    frame = pd.Series(values, pd.date_range("2020-01-31", periods=60, freq="ME"))
    load_series(SeriesSource(frame=frame), kind)
    assert warning in heard.warnings and bool(warning) == bool(heard.warnings)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo"])
@pytest.mark.parametrize(("step", "months"), [("MS", 1), ("QS", 3)])
def test_bars_stamped_the_evening_before_are_known_at_their_own_ends(heard, zone, step, months):
    starts = pd.date_range("2020-01-01", periods=14, freq=step)
    frame = pd.Series(100.0 + np.arange(14), starts.tz_localize(zone).tz_convert("UTC"))
    series = load_series(SeriesSource(frame=frame), "price")
    assert series.known.tolist() == list((starts + pd.offsets.MonthEnd(months)).date)
    assert "next day" in heard.warnings


def test_closes_struck_late_on_each_months_last_trading_day_stay_there(heard):
    ends = pd.date_range("2020-01-01", periods=14, freq="BME")
    frame = pd.Series(100.0 + np.arange(14), (ends + pd.Timedelta(hours=21)).tz_localize("UTC"))
    assert load_series(SeriesSource(frame=frame), "price").known.tolist() == list(ends.date)
    assert not heard.warnings


@pytest.mark.parametrize(("lag", "first"), [(None, "2024-01-05"), (0, "2024-01-01")])
def test_weekly_closes_dated_monday_are_fridays(heard, lag, first):
    frame = pd.Series([100, 101, 103], pd.date_range("2024-01-01", periods=3, freq="W-MON"))
    assert str(load_series(SeriesSource(frame=frame, lag_days=lag), "price").known[0]) == first
    assert ("Friday" in heard.warnings) == (lag is None)


def test_missing_tenors_are_carried_forward(write, heard):
    rows = ["Date,2Y,5Y,10Y", "2014-01-02,2.7,3.5,4.3", "2014-01-03,,,4.4", "2014-01-06,2.8,,4.5"]
    curves = load_curves(CurveSource(file=write("\n".join(rows))))
    expected = [[0.027, 0.035, 0.044], [0.028, 0.035, 0.045]]
    np.testing.assert_allclose(curves.as_of(["2014-01-03", "2014-01-06"]), expected)
    curves.check_span("2014-01-02", "2014-01-06")
    assert "on 2014-01-03, 1 of 3 tenors is quoted; the rest are carried" in heard.warnings
    assert "on 2014-01-06, 2 of 3" in heard.statements


def test_a_tenor_that_is_no_longer_issued_is_not_carried():
    frame = pd.DataFrame({"2Y": 3.0, "30Y": 4.0}, pd.bdate_range("2024-01-01", periods=40))
    frame.iloc[5:, 1] = np.nan
    assert np.isnan(load_curves(CurveSource(frame=frame)).as_of("2024-01-10")[1])


def test_a_file_of_several_series_says_so(write):
    rows = [f"A\t2020\tM{m:02}\t{200 + m}" for m in range(1, 13)]
    rows += [f"B\t2020\tS0{s}\t{200 + s}" for s in (1, 2, 3)]
    file = write("\n".join(["series_id\tyear\tperiod\tvalue", *rows]))
    with pytest.raises(InputError, match=r"several series.*`where`: 'series_id'"):
        read_data(file)
    assert read_data(file, where={"series_id": "A"}).at("2020-03-01") == 203


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("point_id,sex,account\n" + "".join(f"{k},M,9{k}\n" for k in range(1, 7)), "book.file"),
        ("100,107,126,134\n" * 4, "scenario_set"),
    ],
)
def test_policies_and_paths_are_not_shown_as_series(write, content, advice):
    with pytest.raises(InputError, match=advice):
        read_data(write(content))


def test_a_list_of_files_makes_one_series(write):
    new = write("Date;Close\n29.12.2023;101,5\n02.01.2024;102", "new.csv")
    old = write("Date,Close\n2023-12-28,100\n2023-12-29,101.5", "old.csv")
    for given in ({"file": [new, old]}, {"files": [old, new]}, [old, new]):
        series = load_series(SeriesSource.model_validate(given), "price")
        assert series.values.tolist() == [100, 101.5, 102]
    other = write("Date,Close\n2023-12-29,99\n2024-01-02,102", "other.csv")
    with pytest.raises(InputError, match=r"old\.csv and other\.csv disagree on 2023-12-29"):
        load_series(SeriesSource(files=[old, other]), "price")


def test_a_list_of_curve_files_may_gain_a_tenor(write):
    files = [write(CURVE, "a.csv"), write("Date,2Y,5Y,10Y\n2024-01-17,4,4.5,5.1", "b.csv")]
    curves = load_curves(CurveSource(files=files))
    assert curves.tenors.tolist() == [2, 5, 10]
    np.testing.assert_allclose(curves.values[1:], [[0.04, np.nan, 0.05], [0.04, 0.045, 0.051]])
