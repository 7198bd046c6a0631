"""Greeks through time, and path measures beyond the ledger."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hedgesim
from hedgesim.simulation import loop
from hedgesim.studies import planning
from tests.support import GMMB, delta, history, of, prices, run, scenario

PUT = GMMB | {"term": 1, "rider_fee": 0}


def sides(result, greek, hedge="hedged"):
    table = result.tables["greeks_through_time"]
    rows = table[table.greek == greek].set_index("time")
    return rows[rows.hedge.isna()].amount, rows[rows.hedge == hedge].amount


def test_the_liabilitys_delta_is_black_and_scholes_and_the_hedge_holds_its_share():
    result = run(scenario(PUT, hedge=[delta(ratio=0.5)], paths=3))
    owed, held = sides(result, "delta")
    account = of(result.ledger).query("path == 0").set_index("time").account[owed.index]
    left = 1 - owed.index.to_numpy()
    d1 = (np.log(account / 100) + 0.05 * left) / (0.2 * left**0.5)
    assert len(owed) == 12
    np.testing.assert_allclose(owed, -account * norm.cdf(-d1), atol=1e-8)
    np.testing.assert_allclose(held, owed / 2, atol=1e-8)
    assert set(result.tables["greeks_through_time"].greek) == {"delta"}  # all that was asked for


def test_every_swap_that_is_still_running_counts():
    instruments = [{"kind": "future"}, {"kind": "swap", "maturity": 3}]
    hedge = delta(strategy="greeks", match=["delta", "rho"], instruments=instruments)
    result = run(scenario(GMMB | {"term": 2}, history(prices()), [hedge]))
    for greek in ("delta", "rho"):
        owed, held = sides(result, greek)
        assert len(owed) == 24
        np.testing.assert_allclose(held, owed, rtol=1e-6, atol=1e-6)
    report, ledger = hedgesim.report(result), of(result.ledger).set_index("date")
    cash, row = ledger.liquidity * ledger.discount, report.tables["cash"].iloc[0]
    assert (row.peak_drawn, row.peak_drawn_when) == (pytest.approx(cash.min()), cash.idxmin())
    assert row.worst_day == pytest.approx(cash.diff().min())
    assert row.worst_week == pytest.approx(cash.diff(5).min())
    assert {"greeks", "cash"} <= set(report.charts)


def test_buying_back_a_short_index_is_no_call_on_cash():
    result = run(scenario(PUT, history(prices()), [delta()]))
    ledger, row = of(result.ledger), hedgesim.report(result).tables["cash"].iloc[0]
    gains = (ledger.surplus - of(result.ledger, "unhedged").surplus) * ledger.discount
    assert (row.peak_drawn, row.worst_day) == pytest.approx((gains.min(), gains.diff().min()))


def test_storing_greeks_changes_no_result(monkeypatch):
    table = scenario(GMMB | {"term": 1}, history(prices()), [delta(strategy="delta_rho")])
    stored = run(table, {"simulation.attribution": "ledger"})
    monkeypatch.setattr(loop.GreekHistory, "duties", lambda self: iter(()))
    plain = run(table, {"simulation.attribution": "ledger"})
    assert "greeks_through_time" in set(stored.tables) - set(plain.tables)
    pd.testing.assert_frame_equal(stored.ledger, plain.ledger, check_exact=True)


def test_paths_beyond_a_short_ledger_have_the_measures_that_a_ledger_would_give(monkeypatch):
    table = scenario(PUT, hedge=[delta(strategy="delta_rho", cost=0.01)], paths=40)
    table["simulation"] = {"paths": 40, "seed": 1}
    full = run(table)
    monkeypatch.setattr(planning, "_LEDGER_ROWS", 100)
    short = run(table)
    assert (short.ledger.path.nunique(), full.ledger.path.nunique()) == (3, 40)
    for name in ("measures", "attribution"):
        found, wanted = (hedgesim.report(result).tables[name] for result in (short, full))
        pd.testing.assert_frame_equal(found, wanted, atol=1e-9)
