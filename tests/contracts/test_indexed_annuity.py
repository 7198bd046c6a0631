import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.core import bundled
from tests.inflation_support import JY, ONE, annuity, still
from tests.support import ILLUSTRATIVE, of, run

INFLATION = np.array([0.02, 0.05, 0.04, 0.01, 0.0])
"""Feng and Jin's Table 19."""


def following(inflation, **keys):
    """Return a market with no interest whose prices rise by each year's `inflation`."""
    nominal = JY["nominal"] | {"forwards": [0.0] * len(inflation)}
    real = JY["real"] | {"forwards": list(-np.log1p(inflation))}
    return still(
        JY | {"nominal": nominal, "real": real}, knots=list(range(1, len(inflation))), **keys
    )


def payments(table):
    ledger = of(run(table).ledger, "unhedged").query("path == 0 and claims != 0")
    return ledger.time.tolist(), -ledger.claims.to_numpy()


@pytest.mark.parametrize(
    ("design", "rises"),
    [
        ("fixed", [3, 3, 3, 3, 3]),
        ("cpi", [2, 5, 4, 1, 0]),
        ("floor", [3, 5, 4, 3, 3]),
        ("cap", [2, 3, 3, 1, 0]),
        ("cap_carry", [2, 3, 3, 3, 1]),
    ],
)
def test_each_design_pays_and_is_priced_as_stated(design, rises):
    table = annuity(design, following(INFLATION), paths=2, rate=0.03)
    wanted = 1000 * np.cumprod(1 + np.array(rises) / 100)
    times, paid = payments(table)
    assert times == [1, 2, 3, 4, 5]
    assert paid == pytest.approx(wanted)
    assert hedgesim.price(table).contract_value == pytest.approx(wanted.sum())


@pytest.mark.parametrize(("design", "factor"), [("cpi", 0.97), ("cap_carry", 0.97), ("floor", 1)])
def test_deflation_lowers_all_but_a_floored_benefit(design, factor):
    _, paid = payments(annuity(design, following([-0.03] * 5), paths=2, rate=0.0))
    assert paid == pytest.approx(1000 * factor ** np.arange(1, 6))


def test_a_deferred_benefit_is_indexed_from_issue():
    times, paid = payments(annuity("cpi", following(INFLATION), paths=2, deferral=3))
    assert times == [4, 5]
    assert paid == pytest.approx(1000 * np.cumprod(1 + INFLATION)[3:])


@pytest.mark.parametrize("lag", [3, 12])
def test_a_lag_reaches_back_before_the_start(lag):
    table = annuity("cpi", following(INFLATION, past_inflation=0.08), paths=2, lag=lag)
    rates = np.append(0.08, np.log1p(INFLATION))
    wanted = 1000 * np.exp(np.cumsum(rates[:-1] * lag / 12 + rates[1:] * (1 - lag / 12)))
    assert payments(table)[1] == pytest.approx(wanted)
    assert hedgesim.price(table).contract_value == pytest.approx(wanted.sum())


def test_a_life_annuity_pays_those_alive_on_each_anniversary():
    deaths = pd.read_csv(bundled.folder("market_data") / "illustrative_life_table.csv").query(
        "age >= 65"
    )
    wanted = 1000 * np.cumprod((1 - deaths.qx.to_numpy()) / 1.06).sum()
    market = still(JY, nominal={"forwards": [np.log(1.06)] * 3, "reversion": 0, "volatility": 0})
    table = annuity("fixed", market, paths=2, rate=0.0, age=65, term=None) | {
        "mortality": ILLUSTRATIVE
    }
    assert hedgesim.price(table).contract_value == pytest.approx(wanted)
    assert run(table, {"simulation.horizon": 8}).paths.pnl.to_numpy() == pytest.approx(0, abs=1e-6)


def test_a_stated_premium_leaves_a_net_liability():
    table = annuity("cpi", following(INFLATION), paths=2, premium=5000)
    quote = hedgesim.price(table)
    assert quote.net_liability == pytest.approx(quote.contract_value - 5000)
    assert run(table).paths.pnl.to_numpy() == pytest.approx(-quote.net_liability)


def test_tips_coupons_are_events_and_only_the_principal_is_floored():
    hedge = ONE | {"rebalance": "never"}
    events = run(annuity("cpi", following([-0.02] * 2), [hedge], 2, term=2)).events.query(
        "path == 0"
    )
    coupons = events[events.event == "coupon"]
    assert coupons.time.tolist() == [0.5, 1, 1.5, 2]
    assert coupons.price.to_numpy() == pytest.approx(10 * 0.98 ** coupons.time.to_numpy())
    assert events[events.event == "expiry"].price.tolist() == [1000]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract.deferral": 5}, "set term = 10"),
        ({"contract.indexation": {"design": "cap"}}, "needs a rate"),
        ({"contract.term": 2.5}, "contract.term"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises(hedgesim.InputError, match=message):
        hedgesim.price(annuity(), changes)
