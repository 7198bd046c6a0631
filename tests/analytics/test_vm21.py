import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.analytics import vm21
from hedgesim.analytics.estimates import Sample
from tests.support import GMMB, delta, history, of, prices, run, scenario

BACKTEST = scenario(GMMB | {"term": 2}, history(prices()), [delta("weekly", cost=0.001)])


def test_the_blend_gives_back_a_share_of_the_credit_but_never_of_a_debit():
    bare, hedged = Sample(-np.arange(10.0)), Sample(np.full(10, -2.0))
    assert vm21.blend(hedged, bare, 0.25)["blend"] == pytest.approx(2 + 0.25 * (8 - 2))
    assert vm21.blend(bare, hedged, 0.25)["blend"] == pytest.approx(8)


def test_coverage_shows_the_hedge_ratio_and_which_factors_are_hedged():
    index = prices()
    rates = (
        0.03 + pd.Series(np.random.default_rng(1).normal(0, 4e-4, index.size), index.index).cumsum()
    )
    hedges = [
        delta("daily", name="part", ratio=0.6),
        delta("daily", name="both", strategy="delta_rho"),
    ]
    market = history(index, rates={"frame": rates, "units": "decimal"})
    table = scenario(GMMB | {"term": 4, "maturity_benefit": {"guarantee": 200}}, market, hedges)
    report = hedgesim.report(
        run(table, {"simulation.attribution": "ledger", "simulation.horizon": 1})
    )
    found = report.tables["coverage"].set_index("hedge")
    np.testing.assert_allclose(found[["delta", "rho"]], [[0.6, 0], [1, 1]], atol=0.02)
    assert list(found.rho_within) == [0, 1]
    assert found.vega.isna().all()
    assert len(of(report.tables["monthly_coverage"], "both")) == 13  # parts of two Januaries


@pytest.fixture(scope="module")
def daily():
    """The hedge's gain each day, worked out from its holdings alone."""
    ledger = of(run(BACKTEST).ledger).set_index("date")
    growth = ledger.discount.shift() / ledger.discount
    gains = ledger.units_index.shift() * (ledger.price_index - ledger.price_index.shift() * growth)
    return (gains.fillna(0) + ledger.costs).rename("P&L")


def compared(source, out=None):
    return run(BACKTEST, {"report.actual_pnl": source}, out=out)


@pytest.mark.parametrize("period", ["B", "W-FRI", "ME", "MS", "BME", "QE"])
def test_a_multiple_of_the_modelled_pnl_is_recognised_at_any_period(daily, period):
    fit = hedgesim.report(compared({"frame": 0.9 * daily.resample(period).sum()})).tables["actual"]
    np.testing.assert_allclose(fit[["ratio", "slope", "r_squared"]], [[0.9, 0.9, 1]], atol=1e-9)


def test_a_stored_run_needs_no_file_to_report_again(daily, tmp_path):
    months = daily.resample("ME").sum()["2010-02":"2011-11"]
    noisy = 2 * months + np.random.default_rng(1).normal(0, 6, months.size)
    lines = [f"{day:%d.%m.%Y};{-x / 1000:.9f};7" for day, x in noisy.items()]
    lines = [line[:11] + line[11:].replace(".", ",") for line in lines]
    (file := tmp_path / "pnl.csv").write_text("\n".join(["Datum;Verlust;Trades", *lines[::-1]]))
    compared({"file": file, "column": "Verlust", "scale": -1000}, tmp_path / "run")
    file.unlink()
    report = hedgesim.report(tmp_path / "run")
    fit = report.tables["actual"].iloc[0]
    assert fit.r_squared == pytest.approx(noisy.corr(months) ** 2, 1e-5)
    assert fit.ratio == pytest.approx(noisy.sum() / months.sum(), 1e-5)
    assert "Neither supports" in report.findings[-1]


def test_running_totals_and_a_short_backtest(daily):
    totals = daily.cumsum()[:"2010-08"].resample("ME").last()
    report = hedgesim.report(compared({"frame": totals, "cumulative": True}))
    assert report.tables["actual"].ratio[0] == pytest.approx(1)
    assert "less than the 12 months" in report.findings[-1]


def test_a_file_that_misses_the_run_is_said_to(daily):
    report = hedgesim.report(compared({"frame": daily.shift(-1500, "D")}))
    assert "was not compared" in report.findings[-1]


def test_doubtful_files_and_simulated_worlds_are_refused(daily):
    faults = {
        "set `column`": pd.DataFrame({"a": daily, "b": daily}),
        "no rows from 2010-02-26": daily.drop(daily["2010-03":"2010-04"].index),
        "twice": pd.concat([daily, daily[:1]]),
    }
    for message, frame in faults.items():
        with pytest.raises(hedgesim.InputError, match=message):
            compared({"frame": frame})
    with pytest.raises(hedgesim.InputError, match="one path of history"):
        run(scenario(hedge=[delta()], report={"actual_pnl": {"frame": daily}}))
