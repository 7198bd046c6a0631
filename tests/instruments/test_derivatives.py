"""Futures, swaps, total return swaps and variance swaps, against identities and outside values."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
    GMMB,
    REGIMES,
    delta,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)
from validation import desk, quantlib_swaps

SHORT = GMMB | {"term": 1}
PAYING = BLACK_SCHOLES | {"dividend_yield": 0.02}
HESTON = {
    "model": "heston_hull_white",
    "variance": {"initial": 0.04, "mean": 0.04, "reversion": 1.5, "volatility": 0.4},
    "short_rate": {"initial": 0.03, "mean": 0.04, "reversion": 0.2, "volatility": 0.015},
    "correlation": {"equity_variance": -0.6},
}
JUMPS = {
    "model": "stochastic_volatility_jump",
    "rate": 0.03,
    "variance": HESTON["variance"],
    "jumps": {"intensity": 0.3, "mean": -0.1, "volatility": 0.05},
}
EVERYTHING = [
    {"kind": "future"},
    {"kind": "total_return_swap", "maturity": 0.5},
    {"kind": "swap", "maturity": 3},
    {"kind": "variance_swap", "maturity": 0.5, "roll": True},
    {"kind": "put", "maturity": 0.5, "roll": True},
    {"kind": "call"},
    {"kind": "bond"},
]


class Holds:
    """Holds 1 of each, plus `growth` a year."""

    def __init__(self, instruments, growth=0.0):
        self.instruments, self.growth = instruments, growth

    def trades(self):
        return self.instruments

    def target(self, view):
        return dict.fromkeys(view.held, 1 + self.growth * view.time)


def holds(*instruments, rebalance="never", growth=0.0, **keys):
    return delta(rebalance, strategy=Holds(instruments, growth), **keys)


def through(instrument, name="hedged", **keys):
    return delta(strategy="greeks", instruments=[instrument], name=name, **keys)


@pytest.mark.parametrize("rows", [desk.conventions, quantlib_swaps.rows])
def test_independent_values_and_quantlib(rows):
    assert not [row.case for row in rows() if row.fails]


@pytest.mark.parametrize("market", [PAYING, history(prices())], ids=["simulated", "history"])
def test_with_no_spread_they_equal_the_funded_index(market):
    hedges = [through(k, k, rebalance="daily") for k in ("index", "future", "total_return_swap")]
    paths = run(scenario(SHORT, market, hedges, paths=20)).paths
    index, future, swap = (of(paths, hedge["name"]).pnl.to_numpy() for hedge in hedges)
    assert swap == pytest.approx(index, abs=1e-9)
    assert future == pytest.approx(index, abs=0.01)  # a day's interest on each day's gain


@pytest.mark.parametrize(("kind", "days"), [("future", 1), ("total_return_swap", 365.25 / 360)])
def test_a_long_position_pays_the_spread(kind, days):
    still = BLACK_SCHOLES | {"rate": 0, "volatility": 0}
    table = scenario(SHORT, still, [holds({"kind": kind, "spread": 0.01})], paths=1)
    result = run(table, {"simulation.attribution": "all"})
    assert of(result.paths)[f"gain_{kind}"][0] == pytest.approx(-days, rel=2e-3)
    assert of(result.tables["attribution_totals"]).time_decay[0] == pytest.approx(-days, rel=2e-3)


@pytest.mark.parametrize(
    "market",
    [PAYING, *(pytest.param(m, marks=pytest.mark.slow) for m in (REGIMES, HESTON, JUMPS))],
    ids=lambda market: market["model"],
)
def test_every_discounted_gain_has_mean_zero(market):
    hedge = holds(*EVERYTHING, rebalance="quarterly", growth=2)
    gains = of(run(scenario(SHORT, market, [hedge], paths=4000)).paths).filter(like="gain_")
    assert gains.shape[1] == len(EVERYTHING)
    for label, gain in gains.items():
        assert gain.abs().max() < 1e-12 or errors_from(0, gain) < 3.5, label


def moving_curve(index):
    level, slope = np.random.default_rng(2).normal(0, 4e-4, (2, len(index))).cumsum(axis=1)
    rates = {f"{t}Y": 0.04 + level + slope * np.log(t) / 4 for t in (1, 2, 5, 10)}
    return pd.DataFrame(rates, index.index)


def with_curve(**keys):
    rates = {"frame": moving_curve(index := prices()), "quote": "zero", "units": "decimal"}
    return history(index, rates=rates | {"compounding": "continuous"}, **keys)


@pytest.mark.parametrize(
    ("market", "most"),
    [
        (PAYING, 0.03),
        pytest.param(with_curve(volatility={"trailing": 60}), 0.03, marks=pytest.mark.slow),
        *(pytest.param(m, 0.1, marks=pytest.mark.slow) for m in (REGIMES, HESTON)),
    ],
    ids=["black_scholes", "history", "regimes", "heston"],
)
def test_attribution_explains_each(market, most):
    items = [EVERYTHING[0] | {"spread": 0.01}, *EVERYTHING[1:3], {"kind": "variance_swap"}]
    hedges = [holds(i, rebalance="weekly", growth=2, name=i["kind"]) for i in items]
    settings = {"attribution": "ledger", "step": "weekly", "horizon": 0.3}
    result = run(scenario(SHORT, market, hedges, paths=2, simulation=settings))
    for item in items:
        lines = of(result.tables["attribution_totals"], item["kind"])
        assert lines.gross_unexplained.sum() <= most * lines.gross.sum() + 1e-12, item


@pytest.mark.slow
def test_swaps_of_two_terms_are_explained_under_inflation():
    hedge = holds(*({"kind": "swap", "maturity": years} for years in (2, 5)))
    settings = {"hedge": [hedge], "simulation.paths": 8, "simulation.horizon": 1}
    lines = of(run("inflation-floor", settings).tables["attribution_totals"])
    assert lines.gross_unexplained.sum() < 0.1 * lines.gross.sum()


def test_futures_roll_on_the_monday_of_expiry_week_and_keep_their_units():
    market = history(prices(first="2007-12-01").drop("2008-03-21"), start=datetime.date(2008, 1, 2))
    hedge = holds({"kind": "future"}, cost={"bp": 1, "roll_bp": 0.2})
    result = run(scenario(SHORT, market, [hedge]))
    trades = of(result.events).query("event == 'trade'")
    rolls = ["2008-03-17", "2008-06-16", "2008-09-15", "2008-12-15"]
    assert list(trades.date.astype(str)[1:-1]) == list(np.repeat(rolls, 2))
    assert list(trades.units) == [1, -1] * 5
    assert list(trades.cost / trades.price) == pytest.approx([1e-4, *[2e-5, 0] * 4, 1e-4])
    first = of(result.ledger).iloc[0]  # Good Friday brings the expiry forward to 20 March
    assert first.price_future == pytest.approx(first["index"] * np.exp(0.03 * 78 / 365.25))


def test_futures_trade_at_the_users_own_settlements():
    index = prices()
    future = {"kind": "future", "front": index + 3, "second": index + 10, "multiplier": 50}
    table = scenario(SHORT, history(index), [holds(future)], simulation={"attribution": "all"})
    result = run(table, {"simulation.horizon": 0.25})
    rows = of(result.ledger).set_index("date")
    above = rows.price_future - rows["index"]
    days = ["2010-03-12", "2010-03-15", "2010-03-19", "2010-03-22"]
    assert list(above[pd.to_datetime(days)]) == pytest.approx([3, 10, 10, 3])
    # The gap between the contracts at the roll is no profit, but it is lost as it closes.
    assert rows.gain_future.sum() == pytest.approx(50 * (rows["index"].diff().sum() - 7))
    lines = of(result.tables["attribution_totals"])
    assert lines.gross_unexplained[0] < 0.01 * lines.gross[0]
    table["hedge"] = [holds(future | {"front": index.drop("2010-02-01") + 3})]
    with pytest.raises(hedgesim.InputError, match="no settlement price on 2010-02-01"):
        run(table)


def test_whole_contracts():
    future = {"kind": "future", "multiplier": 50}
    hedges = [through(future, "exact"), through(future | {"whole_contracts": True})]
    ledger = run(scenario(SHORT | {"premium": 1e6}, hedge=hedges, paths=2)).ledger
    assert list(of(ledger).units_future) == list(of(ledger, "exact").units_future.round())
    notes = run(scenario(SHORT, hedge=hedges, paths=2)).notes
    assert any("less than half a contract" in note.text for note in notes)


def test_a_ladder_gains_what_its_swaps_would_one_by_one():
    market, swap = with_curve(), {"kind": "swap", "maturity": 2}
    hedge = holds(swap, rebalance="quarterly", growth=4)
    result = run(scenario(GMMB | {"term": 2.5}, market, [hedge]))
    rows, zero = of(result.ledger).set_index("date"), market["rates"]["frame"]
    end, gain = rows.index[-1], 0.0
    trades = of(result.events).query("event == 'trade' and date < @end")
    for trade in trades.itertuples():
        dates = [trade.date + pd.DateOffset(years=k) for k in range(3)]
        dates = [rows.index[rows.index.searchsorted(d)] if d <= end else d for d in dates]
        amounts = trade.price * (np.diff(dates) / pd.Timedelta(days=365.25)) + [0, 1]
        for date, amount in zip(dates[1:], amounts, strict=True):
            left = max((date - end).days, 0) / 365.25
            exponent = np.interp(left, [0, 1, 2], [0, zero["1Y"][end], 2 * zero["2Y"][end]])
            gain += trade.units * amount * rows.discount[min(date, end)] * np.exp(-exponent)
        gain -= trade.units * rows.discount[trade.date]
    assert len(trades) == 10
    assert of(result.paths).gain_swap_2y[0] == pytest.approx(gain, abs=1e-12)


@pytest.mark.slow
def test_a_variance_swap_pays_realised_variance():
    index = prices()
    result = run(scenario(SHORT, history(index), [holds({"kind": "variance_swap"})]))
    rows = of(result.ledger)
    realised = 252 * (np.log(rows["index"]).diff() ** 2).mean()
    paid = of(result.events).query("event == 'expiry'").amount.item()
    assert rows.price_variance_swap[0] == pytest.approx(0.2, abs=1e-5)
    assert paid == pytest.approx(1e4 * (realised - 0.2**2) / (2 * 20), abs=2e-3)


def test_a_desk_changes_nothing_for_any_other_hedge():
    alone = [through("future", rebalance="monthly")]
    more = [*alone, holds(*EVERYTHING[:3], rebalance=7, name="other", lag=1, growth=1)]
    first, second = (run(scenario(SHORT, with_curve(), each)).paths for each in (alone, more))
    for name in ("unhedged", "hedged"):
        assert of(first, name).pnl[0] == of(second, name).pnl[0]


@pytest.mark.slow
def test_key_rates_cover_rho_and_fair_value_tracks_the_e_mini(shared_data):
    assert not desk.section().failures
