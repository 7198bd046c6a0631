"""Publication lags, look-ups as of a date, and the checks on a history."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_files import load_curves
from hedgesim.data.market.series_files import load_series
from hedgesim.data.sources import CurveSource, SeriesSource


def prices(first="2001-06-01", last="2001-12-31"):
    days = pd.bdate_range(first, last)
    moves = np.random.default_rng(1).normal(0, 0.01, days.size)
    return pd.Series(100 * np.exp(np.cumsum(moves)), days, name="Close")


def checked(frame, kind="price", span=None):
    series = load_series(SeriesSource(frame=frame), kind)
    series.check_span(*(span or series.known[[0, -1]]))
    return series


MONTHS = pd.Series([3.0, 4.0, 5.0], pd.date_range("2024-01-01", periods=3, freq="MS"))


def test_a_monthly_average_is_not_known_on_the_first():
    rates = load_series(SeriesSource(frame=MONTHS), "rate")
    assert rates.as_of(["2024-01-31", "2024-02-28", "2024-02-29"]).tolist() == [0.03, 0.03, 0.04]
    with pytest.raises(InputError, match="known from 2024-01-31"):
        rates.as_of("2024-01-30")


def test_a_stated_lag_counts_from_the_row():
    assert load_series(SeriesSource(frame=MONTHS, lag_days=0), "rate").as_of("2024-02-01") == 0.04
    cpi = load_series(SeriesSource(frame=100 + MONTHS, lag_days=45), "cpi")
    assert cpi.as_of(["2024-03-16", "2024-03-17"]).tolist() == [103, 104]


def test_quarters_and_weekly_bars_are_known_at_their_ends():
    quarters = MONTHS.set_axis(pd.date_range("2024-01-01", periods=3, freq="QS"))
    assert str(load_series(SeriesSource(frame=quarters), "rate").known[0]) == "2024-03-31"
    mondays = pd.date_range("2024-01-01", periods=3, freq="W-MON")
    bars = pd.DataFrame({"Open": 100, "Close": [101, 102, 103]}, mondays)
    assert str(load_series(SeriesSource(frame=bars), "price").dates[0]) == "2024-01-05"


def test_a_history_is_not_stretched_past_its_end():
    series = checked(prices(last="2001-12-28"))
    series.check_span("2001-07-02", "2001-12-31")
    with pytest.raises(InputError, match="ends on 2001-12-28"):
        series.check_span("2001-07-02", "2002-01-31")


def test_a_closure_is_no_hole(heard):
    checked(prices().drop(pd.bdate_range("2001-09-11", "2001-09-14")))
    assert not heard.warnings


def test_a_hole_matters_only_within_the_span():
    holed = prices().drop(pd.bdate_range("2001-08-01", "2001-09-14"))
    checked(holed, span=("2001-06-01", "2001-07-31"))
    checked(holed, span=("2001-09-17", "2001-12-31"))
    for first in ("2001-06-01", "2001-08-20"):
        with pytest.raises(InputError, match="between 2001-07-31 and 2001-09-17"):
            checked(holed, span=(first, "2001-12-31"))


def test_a_missing_month_of_cpi_is_a_warning(heard):
    cpi = pd.Series(300.0 + np.arange(12), pd.date_range("2025-01-01", periods=12, freq="MS"))
    series = checked(cpi.drop(pd.Timestamp("2025-10-01")), "cpi")
    assert "between 2025-09-01 and 2025-11-01" in heard.warnings
    assert series.as_of("2025-12-15") == cpi["2025-09-01"]


def test_a_list_of_rate_changes_has_no_holes():
    days = pd.to_datetime(["2008-10-08", "2008-11-06", "2008-12-04", "2009-03-05", "2016-08-04"])
    assert checked(pd.Series([4.5, 3, 2, 0.5, 0.25], days), "rate").as_of("2012-01-01") == 0.005


def test_a_price_of_zero_stops_a_run():
    series = prices()
    series["2001-08-15"] = 0
    with pytest.raises(InputError, match="2001-08-15 is 0, which is not positive"):
        checked(series)


@pytest.mark.parametrize(
    ("factor", "warning"), [(0.5, "by a factor of 2"), (100, "by a factor of 100"), (0.78, "")]
)
def test_a_split_is_told_from_a_crash(heard, factor, warning):
    series = prices()
    series["2001-08-15":] *= factor
    checked(series)
    assert warning in heard.warnings and bool(heard.warnings) == bool(warning)


def test_stale_prices_and_rates_that_change_unit(heard):
    series = prices()
    series["2001-08-13":"2001-08-21"] = 95.0
    checked(series)
    assert "stale at 95 from 2001-08-13 to 2001-08-21" in heard.warnings
    rates = series / 25
    rates["2001-10-01":] /= 100
    checked(rates, "rate")
    assert "on 2001-10-01 looks like a change of unit" in heard.warnings


def test_price_or_total_return():
    close = prices()
    fund = pd.DataFrame({"Close": close, "Adj Close": close * np.linspace(0.98, 1, close.size)})
    plain, adjusted = (
        load_series(SeriesSource(frame=fund), "price", wanted) for wanted in (False, True)
    )
    assert (plain.adjusted, plain.values[0]) == (False, close.iloc[0])
    assert (adjusted.adjusted, adjusted.values[0]) == (True, 0.98 * close.iloc[0])
    index = pd.DataFrame({"Close": close, "Adj Close": close})
    assert not load_series(SeriesSource(frame=index, column="Adj Close"), "price").adjusted
    assert load_series(SeriesSource(frame=close.rename("Total Return Index")), "price").adjusted


def test_factor_returns_make_an_index_and_a_rate(write):
    path = write(
        ",Mkt-RF,SMB,RF\n202401,1.5,0,0.5\n202402,-3.4,0,0.4\n\nAnnual\n,Mkt-RF,SMB,RF\n2024,9,0,5"
    )
    index = load_series(SeriesSource(file=path), "price")
    assert index.adjusted and index.values == pytest.approx([102, 102 * 0.97])
    curve = load_curves(CurveSource(file=path))
    assert curve.quote == "zero" and np.exp(curve.values[0, 0] / 12) == pytest.approx(1.005)


def test_embedded_history(heard):
    assert load_series(SeriesSource(embedded="sp500"), "price").as_of(
        "2008-10-12"
    ) == pytest.approx(899.22)
    assert load_series(SeriesSource(embedded="vix"), "volatility").as_of(
        "2018-02-05"
    ) == pytest.approx(0.3732)
    bills = load_series(SeriesSource(embedded="tbill"), "rate")
    assert np.exp(bills.as_of("1926-08-30") / 12) == pytest.approx(1.0022)
    curves = load_curves(CurveSource(embedded="treasury"))
    assert curves.as_of(["2019-02-27", "2019-02-28"])[:, 0] == pytest.approx([0.0241, 0.0245])
    assert not curves.findings()
    assert load_series(SeriesSource(embedded="core_cpi"), "cpi").as_of("1957-03-27") == 28.5
    assert "CPI-U" in heard.warnings
    with pytest.raises(InputError, match="not a price series"):
        load_series(SeriesSource(embedded="vix"), "price")


def test_a_source_has_one_origin(write):
    path = write("x")
    assert SeriesSource.model_validate(str(path)).file == path
    for keys in ({}, {"file": path, "embedded": "vix"}, {"embedded": "vix", "units": "decimal"}):
        with pytest.raises(ValidationError):
            SeriesSource(**keys)


def test_a_frame_is_recorded_by_its_content():
    source = SeriesSource.model_validate(prices())
    assert source == SeriesSource(frame=prices()) != SeriesSource(frame=2 * prices())
    assert source.model_dump(mode="json")["frame"].startswith("Series of 152 rows, sha256 ")
    assert pickle.loads(pickle.dumps(load_series(source, "price"))).values[0] == prices().iloc[0]


def test_sources_import_no_pandas():
    modules = "hedgesim.data.sources, hedgesim.data.tables.text"
    code = f"import sys, {modules}; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
