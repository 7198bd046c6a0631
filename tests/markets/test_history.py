import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hedgesim
from tests.support import DAV, GLWB, GMMB, delta, history, of, prices, run, scenario

THREE_YEARS = GMMB | {"term": 3}


def curves(seed=1):
    days = pd.bdate_range("2009-01-01", "2014-12-31")
    level = 3 + np.random.default_rng(seed).normal(0, 0.03, days.size).cumsum()
    return pd.DataFrame({"1 Yr": level - 1, "5 Yr": level, "30 Yr": level + 0.5}, days).round(2)


def test_a_daily_hedge_matches_a_plain_replay():
    index = prices()
    result = run(scenario(THREE_YEARS, history(index), [delta("daily", cost=0.001)]))
    index = index["2010-01-04":"2013-01-04"]
    time, price = (index.index - index.index[0]).days.to_numpy() / 365.25, index.to_numpy()
    account, discount = 100 * price / price[0] * np.exp(-0.02 * time), np.exp(-0.03 * time)
    left = (3 - time * 3 / time[-1])[:-1]
    upper = (np.log(account[:-1] / 100) + 0.03 * left) / (0.2 * np.sqrt(left))
    kept = np.exp(-0.02 * left)
    units = np.append((-kept * norm.cdf(-upper) - 1 + kept) * (account / price)[:-1], 0)
    traded = np.diff(units, prepend=0) * price * discount
    fees = (account[1:] * np.expm1(0.02 * np.diff(time))) @ discount[1:]
    unhedged = fees - max(100 - account[-1], 0) * discount[-1]
    hedged = unhedged - traded.sum() - 0.001 * np.abs(traded).sum()
    assert list(result.paths.pnl) == pytest.approx([unhedged, hedged], abs=1e-6)


@pytest.mark.parametrize("contract", [THREE_YEARS | {"age": 65}, GLWB | {"age": 90}])
def test_changing_data_after_a_date_changes_no_trade_up_to_it(contract):
    def trades(index, rates):
        market = history(
            index, rates={"frame": rates, "units": "percent"}, volatility={"trailing": 60}
        )
        hedges = [
            delta("daily", strategy="delta_rho"),
            delta("band", name="band", band=0.02, lag=1),
        ]
        table = scenario(contract | {"rider_fee": "fair"}, market, hedges, mortality=DAV)
        events = run(table, {"simulation.horizon": 1, "engine.refinement": -1}).events
        return events[events.event == "trade"].reset_index(drop=True)

    cut, index, rates = pd.Timestamp("2010-08-16"), prices(), curves()
    later = index.index > cut
    first = trades(index, rates)
    second = trades(index.mask(later, index * 0.9), rates.add(0.5 * later, axis=0))
    assert len(first[first.date <= cut]) > 300
    pd.testing.assert_frame_equal(
        *(t[t.date <= cut].reset_index(drop=True) for t in (first, second)), check_exact=True
    )
    assert not first.units.equals(second.units)


def test_a_price_index_with_its_yield_equals_the_total_return():
    total = prices()
    price = total * np.exp(-0.03 * (total.index - total.index[0]).days / 365.25)
    markets = history(total), history(None, equity={"frame": price, "dividend_yield": 0.03})
    first, second = (of(run(scenario(THREE_YEARS, m, [delta("daily")])).paths) for m in markets)
    assert second.fees[0] == pytest.approx(first.fees[0])
    assert second.pnl[0] == pytest.approx(first.pnl[0], abs=0.002)
    assert second.dividends[0] < -1


def test_each_rolling_start_equals_its_own_backtest():
    contract, hedges = GMMB | {"term": 1, "rider_fee": 0.05}, [delta(cost=0.001)]
    rolling = {"until": datetime.date(2010, 10, 4), "every": "quarterly"}
    paths = of(run(scenario(contract, history(prices(), rolling=rolling), hedges)).paths)
    assert list(paths.start.astype(str)) == ["2010-01-04", "2010-04-05", "2010-07-05", "2010-10-04"]
    alone = run(scenario(contract, history(prices(), start="2010-07-04"), hedges))
    assert of(alone.paths).pnl[0] == paths.pnl[2]


def test_history_that_ends_early_is_marked_to_market_and_says_so():
    result = run(scenario(GMMB, history(prices()), [delta(cost=0.01)]))
    assert any(
        "2014-12-31" in note.text and "marked to market" in note.text for note in result.notes
    )
    last = of(result.ledger).iloc[-1]
    assert last.units_index < 0
    assert last.costs == 0
    assert of(result.paths).liability[0] == pytest.approx(-last.liability * last.discount)


def test_trailing_volatility_uses_the_last_returns():
    index = prices()
    window = index[:"2010-01-04"][-101:]
    years = (window.index[-1] - window.index[0]).days / 365.25
    volatility = float(np.sqrt((np.diff(np.log(window)) ** 2).sum() / years))
    trailing, fixed = (
        hedgesim.price(scenario(market=history(index, volatility=given))).net_liability
        for given in ({"trailing": 100}, volatility)
    )
    assert trailing == pytest.approx(fixed)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": "2001-01-02"}, "market.start is outside the data.*2009-01-01"),
        ({"start": "2020-01-02"}, "market.start is outside the data.*2014-12-31"),
        ({"rolling": {"until": "2020-01-02"}}, "rolling.until is outside"),
        ({"volatility": {"trailing": 900}}, "needs 900 returns"),
        ({"volatility": None}, "no volatility"),
        ({"equity": {"frame": prices()}}, "dividends"),
        ({"equity": {"frame": prices(), "total_return": True, "dividend_yield": 0.02}}, "already"),
        (
            {
                "equity": {
                    "frame": prices().drop(prices()["2011-03":"2011-05"].index),
                    "total_return": True,
                }
            },
            "2011-02-28",
        ),
    ],
)
def test_bad_history_is_refused(keys, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(THREE_YEARS, history(prices(), **keys), [delta()]))
