import datetime

import numpy as np
import pytest
from scipy.stats import linregress

import hedgesim
from hedgesim.analytics.offsets import offset
from tests.support import GMMB, delta, history, of, prices, run, scenario

ATTRIBUTED = {"simulation.attribution": "ledger"}
HEDGE = [delta("weekly", cost=0.002)]
PARTS = ["opening", "new_business", "income", "claims", "release", "hedge_gain", "costs", "funding"]


@pytest.fixture(scope="module")
def past():
    return run(scenario(GMMB | {"term": 2.5}, history(prices()), HEDGE), ATTRIBUTED)


@pytest.fixture(scope="module")
def book():
    return run("book", {"simulation.horizon": 0.6, "hedge": HEDGE})


@pytest.fixture(scope="module")
def one_simulated():
    return run(scenario(GMMB | {"term": 2}, hedge=HEDGE, paths=1), ATTRIBUTED)


def so_far(result, hedge="hedged"):
    rows = of(result.ledger, hedge).set_index("date")
    return rows.surplus * rows.discount


KINDS = ["past", "one_simulated", pytest.param("book", marks=pytest.mark.slow)]


@pytest.mark.parametrize("kind", KINDS)
def test_periods_add_up_to_the_whole_and_the_roll_forward_closes(kind, request):
    result = request.getfixturevalue(kind)
    tables, path = hedgesim.report(result).tables, of(result.paths).iloc[0]
    for length in ("year", "quarter", "month"):
        rows = of(tables[f"by_{length}"])
        close = {"atol": 1e-9 * result.manifest["variants"][0]["premium"]}
        np.testing.assert_allclose(
            rows.opening + rows.new_business + rows.breakage, rows.closing, **close
        )
        np.testing.assert_allclose(rows.opening, [path.day_one, *rows.closing[:-1]], **close)
        np.testing.assert_allclose(rows.filter(like="cause_").sum(axis=1), rows.breakage, **close)
        assert rows.closing.iloc[-1] == pytest.approx(path.pnl)
        assert rows.costs.sum() == pytest.approx(path.costs)
        assert rows.hedge_gain.sum() == pytest.approx(path.gain_index + path.dividends)
        assert rows.new_business.sum() == pytest.approx(path.new_business)
    assert list(tables["roll_forward"][PARTS].sum(axis=1)) == pytest.approx(list(result.paths.pnl))
    assert bool(path.new_business) == (kind == "book")


def test_periods_are_the_calendars(past):
    rows = of(hedgesim.report(past).tables["by_quarter"])
    ends = so_far(past).resample("QE").last()
    assert list(rows.period) == [f"{day.year} Q{day.quarter}" for day in ends.index]
    np.testing.assert_allclose(rows.closing, ends)


def test_drawdowns_and_worst_days_are_dated(past):
    tables, level = hedgesim.report(past).tables, so_far(past, "unhedged")
    below = level - level.cummax()
    first = of(tables["drawdowns"], "unhedged").iloc[0]
    assert (first.peak, first.trough) == (level[: below.idxmin()].idxmax(), below.idxmin())
    assert first.breakage == pytest.approx(below.min())
    worst = level.diff().nsmallest(5)
    assert list(of(tables["worst_days"], "unhedged").when) == list(worst.index)


def test_the_crises_covered_or_the_users_own_windows(past):
    assert set(hedgesim.report(past).tables["crises"].window) == {"2011"}
    windows = {"spring": ["2010-03-06", "2010-06-01"], "later": ["2020-01-01", "2020-02-01"]}
    report, level = hedgesim.report(past, set={"windows": windows}), so_far(past)
    (row,) = of(report.tables["crises"]).itertuples()
    assert row.breakage == pytest.approx(level["2010-06-01"] - level["2010-03-05"])
    assert any("does not cover “later”" in text for text in report.findings)
    backwards = {"w": [datetime.date(2011, 1, 1), datetime.date(2010, 1, 1)]}
    with pytest.raises(hedgesim.InputError, match="not after its start"):
        hedgesim.report(past, set={"windows": backwards})


def test_the_measures_of_effectiveness():
    loss, noise = np.random.default_rng(1).normal(1, 2, (2, 50))
    gain = 0.9 * loss + 0.2 * noise
    fit, found = linregress(loss, gain), offset(loss, gain, 1e-9)
    assert (found["slope"], found["r_squared"]) == pytest.approx((fit.slope, fit.rvalue**2))
    assert found["dollar_offset"] == pytest.approx(gain.sum() / loss.sum())
    assert np.isnan(offset(loss - loss.mean(), gain, 1e-9)["dollar_offset"])


@pytest.mark.slow
def test_a_delta_hedge_is_more_effective_on_equity_than_on_the_whole_liability():
    result = hedgesim.run("peak-2000", {"hedge": HEDGE, "simulation.horizon": 3})
    tables = hedgesim.report(result).tables
    found = tables["effectiveness"].set_index("basis").effectiveness
    assert found["whole liability"] == pytest.approx(of(tables["verdict"]).effectiveness[0])
    assert found["equity"] > 0.97 > 0.9 > found["whole liability"]


def test_a_few_paths_do_not_stand_for_many():
    table = scenario(GMMB | {"term": 1}, hedge=HEDGE, simulation={"attribution": "ledger"})
    few, enough = (hedgesim.report(run(table, {"simulation.ledger_paths": n})) for n in (11, 40))
    assert few.tables["measures"].drawdown.isna().all()
    assert "chart-attribution" not in few.html
    assert (enough.tables["measures"].drawdown_error > 0).all()
    assert "chart-attribution" in enough.html
