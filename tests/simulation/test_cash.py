"""Costs as desks quote them, margin, funding and margin calls."""

import numpy as np
import pytest
from scipy.stats import norm

import hedgesim
from tests.instruments.test_derivatives import SHORT, holds, through
from tests.support import BLACK_SCHOLES, delta, of, run, scenario

RALLY = BLACK_SCHOLES | {"drift": 0.5, "volatility": 0.1}
FUTURE = {"kind": "future", "margin": 0.1}


def opening_costs(hedge):
    events = of(run(scenario(SHORT, hedge=[hedge], paths=1)).events)
    return events[events.time == 0].set_index("instrument").cost.to_dict()


def test_costs_as_desks_quote_them():
    items = "index", "put", "variance_swap", {"kind": "swap", "maturity": 2}
    cost = {"swap": {"rate_bp": 0.5}, "index": {"bp": 2}, "default": {"vol_points": 0.3}}
    bonds, par = np.exp([-0.03, -0.06]), np.expm1(0.03)
    wanted = {
        "index": 0.02,
        "put": 0.3 * norm.pdf(0.25),
        "variance_swap": 0.3 * bonds[0],
        "swap_2y": 0.5e-4 * (par * bonds[0] + 2 * (1 + par) * bonds[1]),
    }
    assert opening_costs(holds(*items, cost=cost)) == pytest.approx(wanted, rel=1e-5)
    wider = opening_costs(holds(*items, cost=cost, calm_volatility=0.08))
    assert wider == pytest.approx({label: 2.5 * x for label, x in wanted.items()}, rel=1e-5)


@pytest.mark.parametrize(
    ("cost", "words"),
    [({"indx": 0.01}, "did you mean 'index'"), ({"swap": 0.01}, "must name index"), (2, "cost")],
)
def test_a_faulty_table_of_costs_is_refused(cost, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(SHORT, hedge=[delta(cost=cost)], paths=1))


def test_margin_moves_cash_and_costs_only_its_funding():
    hedges = [
        through("future", "bare"),
        through(FUTURE, "free"),
        through(FUTURE, funding_spread=0.02),
    ]
    result = run(scenario(SHORT, hedge=hedges, paths=2, simulation={"attribution": "all"}))
    bare, free, paid = (of(result.ledger, h["name"]).query("path == 0") for h in hedges)
    margin = 0.1 * (free.units_future * free.price_future).abs()
    assert free.initial_margin.to_numpy() == pytest.approx(margin)
    assert free.liquidity.to_numpy() == pytest.approx(bare.liquidity - margin)
    drawn = (-paid.liquidity).clip(lower=0).shift(fill_value=0) * np.exp(0.03 / 12)
    assert paid.funding.to_numpy() == pytest.approx(-drawn * np.expm1(0.02 / 12))
    bare, free, paid = (of(result.paths, h["name"]) for h in hedges)
    assert list(free.pnl) == list(bare.pnl)
    assert (paid.funding < 0).all()
    assert (paid.pnl - paid.funding).to_numpy() == pytest.approx(bare.pnl)
    costs = of(result.tables["attribution_totals"]).costs
    assert costs.to_numpy() == pytest.approx(paid.funding)


def test_a_margin_call_cuts_positions_until_the_buffer_is_free():
    hedge = through(FUTURE, rebalance="never", liquidity_limit=10, liquidity_buffer=0.2)
    result = run(scenario(SHORT, RALLY, [hedge], paths=1, simulation={"step": "daily"}))
    rows, calls = of(result.ledger), of(result.events).query("event == 'margin_call'")
    partial = calls[calls.units < 1]
    assert len(partial) and (calls.amount > 0).all()
    called = rows.time.isin(partial.time)
    assert rows.liquidity[called].to_numpy() == pytest.approx(-8)
    kept = (rows.units_future / rows.units_future.shift())[called]
    assert kept.to_numpy() == pytest.approx(1 - partial.units.to_numpy())
    assert (rows.liquidity[rows.units_future != 0] >= -10).all()
    assert any("liquidity_limit" in note.text for note in result.notes)


def test_a_margin_call_unwinds_a_ladder_at_market():
    swap = {"kind": "swap", "maturity": 5, "margin": 0.05}
    keys = {"match": ["delta", "rho"], "instruments": [FUTURE, swap], "liquidity_limit": 12}
    result = run(scenario(SHORT, RALLY, [delta("never", strategy="greeks", **keys)], paths=2))
    assert "margin_call" in set(result.events.event)
    assert of(result.paths).gain_swap_5y.to_numpy() == pytest.approx(0, abs=1e-12)
    rows = of(result.ledger)
    assert (rows.liquidity[rows.initial_margin > 0] >= -12).all()


def test_a_strategy_sees_the_cash_account():
    seen = []

    class Watching(hedgesim.Strategy):
        def trades(self):
            return [FUTURE]

        def target(self, view):
            seen.append((view.cash[0], view.initial_margin[0]))
            return {"future": -1.0}

    rows = of(run(scenario(SHORT, hedge=[delta(strategy=Watching)], paths=1)).ledger)
    assert np.array(seen[-12:])[1:] == pytest.approx(rows[["liquidity", "initial_margin"]][1:-1])
