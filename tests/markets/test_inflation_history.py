import datetime

import numpy as np
import pandas as pd
import pytest

import hedgesim
from tests.inflation_support import LADDER, ONE, annuity
from tests.support import of, run

MONTHS = pd.date_range("2022-01-01", "2027-12-01", freq="MS")
CPI = pd.Series(
    np.round(280 * np.exp(0.003 * np.arange(72) + 0.004 * np.sin(np.arange(72))), 3), MONTHS
)


def history(cpi=CPI, design="cpi", hedge=(), lag=3, start="2025-01-15", term=2, **keys):
    frame = cpi.rename("CPI").rename_axis("date").reset_index()
    market = {"model": "history", "start": start, "cpi": frame, "rates": 0.03, "real_rates": -0.01}
    return annuity(design, market | keys, hedge, lag=lag, term=term)


def said(result):
    return "\n".join(note.text for note in result.notes)


def paid(result):
    return -of(result.ledger, "unhedged").query("claims != 0").claims.to_numpy()


def on(result, day, column):
    ledger = of(result.ledger, "unhedged")
    return ledger.loc[pd.to_datetime(ledger.date) == day, column].item()


def test_the_reference_index_trails_by_three_months():
    result = run(history(hedge=[ONE]))
    base = CPI["2024-10-01"] + 14 / 31 * (CPI["2024-11-01"] - CPI["2024-10-01"])
    july = CPI["2025-04-01"] + 14 / 31 * (CPI["2025-05-01"] - CPI["2025-04-01"])
    assert on(result, "2025-07-01", "index") == pytest.approx(CPI["2025-04-01"] / base)
    assert result.events.query("event == 'coupon'").price.iloc[0] == pytest.approx(10 * july / base)


@pytest.mark.parametrize(("lag", "month"), [(3, "10"), (6, "07"), (0, "11")])
def test_benefits_read_the_lagged_month_or_the_latest_published(lag, month):
    readings = CPI[[f"{year}-{month}-01" for year in (2024, 2025, 2026)]].to_numpy()
    assert paid(run(history(lag=lag))) == pytest.approx(1000 * readings[1:] / readings[0])


def test_a_reading_counts_from_its_publication_and_no_sooner():
    jumped = CPI * np.where(MONTHS >= "2025-10-01", 1.02, 1.0)
    before, after = (run(history(cpi, "floor", [ONE], term=1)) for cpi in (CPI, jumped))
    differs = of(before.ledger, "one").surplus != of(after.ledger, "one").surplus
    assert str(of(before.ledger, "one").date[differs].iloc[0])[:10] == "2025-11-28"


def test_a_missing_month_is_estimated_by_the_treasurys_rule():
    cpi = CPI * 324.8 / CPI["2025-09-01"]
    cpi["2024-09-01"] = 315.301
    result = run(history(cpi.drop(pd.Timestamp("2025-10-01"))))
    assert "no value for 2025-10" in said(result)
    assert paid(result)[0] == pytest.approx(1000 * 325.604 / cpi["2024-10-01"], rel=2e-6)


def test_full_indexation_is_replicated_at_negative_real_rates():
    """What is left is the month by which each reading is ahead of the bonds' index."""
    soaring = pd.Series(280 * 1.008 ** np.arange(72), MONTHS)
    pnl = run(history(soaring, hedge=[LADDER])).paths.set_index("hedge").pnl
    assert pnl["unhedged"] < -150
    assert abs(pnl["ladder"]) < 2 * 1200 * (0.008 - 0.04 / 12) * 1.2


def test_history_that_ends_early_is_marked_to_market():
    result = run(history(CPI[:"2025-12-01"], hedge=[ONE], term=5))
    assert "runs out on 2026-03-01, before the contract ends on 2030-01-15" in said(result)
    assert (result.paths.liability < -3000).all()


def test_rolling_sales_are_each_a_backtest_of_their_own():
    rolling = run(history(term=1, rolling={"until": "2025-07-15", "every": "quarterly"})).paths
    assert len(rolling) == 3
    assert rolling.pnl.iloc[2] == pytest.approx(
        run(history(term=1, start="2025-07-15")).paths.pnl[0]
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (history(start="2022-02-15"), "begins in 2022-01"),
        (history(start="2030-01-15"), "no history from 2030-01-15"),
        (history(CPI.drop(MONTHS[40:45])), "no value for 2025-08"),
        (history(CPI[::3]), "one value a month"),
        (history(breakeven=0.02), "either real_rates or breakeven"),
    ],
)
def test_unusable_history_is_named(table, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(table)


def test_an_index_published_too_late_for_the_reference_is_refused():
    table = history()
    table["market"]["cpi"] = {"frame": table["market"]["cpi"], "lag_days": 80}
    with pytest.raises(hedgesim.InputError, match="not published until"):
        run(table)


def test_the_bundled_backtest_states_its_real_rate_assumption():
    assert "real rates are assumed" in said(run("inflation-history", {"contract.term": 3}))


@pytest.mark.slow
def test_the_ladder_follows_full_indexation_through_2021_and_2022(shared_data):
    files = shared_data / "market"
    market = {
        "model": "history",
        "start": datetime.date(2020, 12, 31),
        "end": datetime.date(2022, 11, 25),
        "cpi": files / "cpi_CPIAUCNS_fred.csv",
        "rates": files / "ust_par_curve_1990_2024_treasury.csv",
        "real_rates": {"tenors": {k: files / f"tips_DFII{k}_fred.csv" for k in (5, 7, 10)}},
    }
    result = run(annuity("cpi", market, [LADDER], lag=3, term=10))
    assert paid(result) == pytest.approx([1000 * 274.310 / 260.280])  # the Septembers' CPI-U
    assert of(result.ledger, "ladder").surplus.abs().max() < 0.003 * result.paths.fees[0]
