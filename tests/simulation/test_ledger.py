import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import BLACK_SCHOLES, GMMB, ILLUSTRATIVE, delta, of, run, scenario

LINES = ["fees", "charges", "claims", "dividends", "costs", "interest", "liability_change"]
guarantees = st.fixed_dictionaries(
    {
        "guarantee": st.floats(80, 130),
        "rollup": st.sampled_from([0, 0.03]),
        "ratchet_years": st.sampled_from([0, 1]),
    }
)
contracts = st.fixed_dictionaries(
    {
        "kind": st.just("variable_annuity"),
        "age": st.integers(50, 85),
        "term": st.sampled_from([1, 2.5]),
        "rider_fee": st.floats(0, 0.05),
        "management_fee": st.floats(0, 0.02),
        "fee_timing": st.sampled_from(["continuous", "advance"]),
        "death_timing": st.sampled_from(["immediate", "anniversary"]),
        "surrender": st.just({"when": "anytime", "charges": [0.05, 0.02]}),
    }
).flatmap(
    lambda terms: st.one_of(
        guarantees.map(lambda rider: terms | {"maturity_benefit": rider}),
        guarantees.map(lambda rider: terms | {"death_benefit": rider}),
        st.just(terms | {"withdrawal_benefit": {"rate": 0.4}, "event_dates": "quarterly"}),
    )
)
hedges = st.fixed_dictionaries(
    {
        "name": st.just("hedged"),
        "strategy": st.sampled_from(["delta", "delta_rho"]),
        "rebalance": st.sampled_from(["monthly", "quarterly", "never", 40]),
        "lag": st.integers(0, 2),
        "ratio": st.floats(0.5, 1.5),
        "cost": st.floats(0, 0.01),
        "fixed_cost": st.floats(0, 0.05),
        "minimum_trade": st.sampled_from([0, 2]),
    }
)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    contracts, hedges, st.floats(-0.02, 0.08), st.floats(0, 0.04), st.sampled_from(["pooled", 3])
)
def test_the_ledger_reconciles(contract, hedge, rate, dividend_yield, lives):
    market = BLACK_SCHOLES | {"rate": rate, "dividend_yield": dividend_yield, "drift": 0.06}
    table = scenario(
        contract,
        market,
        [hedge],
        paths=3,
        mortality=ILLUSTRATIVE,
        behaviour={"model": "lapse", "rates": 0.1},
        simulation={"lives": lives, "ledger_paths": 3},
        engine={"refinement": -2},
    )
    result = run(table)
    for path, rows in of(result.ledger).groupby("path"):
        totals = of(result.paths).iloc[path]
        lines = rows[LINES].join(rows.filter(like="gain_"))
        assert np.diff(rows.surplus, prepend=0) == pytest.approx(lines.sum(axis=1), abs=1e-9)
        assert rows.surplus.iloc[-1] * rows.discount.iloc[-1] == pytest.approx(totals.pnl, abs=1e-9)
        # Each line again, from the holdings and prices alone.
        held, step = rows.units_index.shift(fill_value=0), np.diff(rows.time, prepend=0)
        moved = held * rows["index"].diff().fillna(0)
        assert rows.gain_index.to_numpy() == pytest.approx(moved, abs=1e-9)
        paid = held * rows["index"] * np.expm1(dividend_yield * step)
        assert rows.dividends.to_numpy() == pytest.approx(paid, abs=1e-9)
        earned = rows.cash.shift(fill_value=0) * np.expm1(rate * step)
        assert rows.interest.to_numpy() == pytest.approx(earned, abs=1e-9)
        trades = of(result.events).query("path == @path and event == 'trade'")
        owed = hedge["cost"] * trades.amount.abs().sum() + hedge["fixed_cost"] * len(trades)
        assert rows.costs.sum() == pytest.approx(-owed, abs=1e-9)
        assert totals.trades == len(trades)


def test_a_path_keeps_its_totals_however_many_keep_a_ledger():
    table = scenario(hedge=[delta("quarterly")], paths=300)
    few, many = (run(table, {"simulation.ledger_paths": count}) for count in (0, 200))
    assert few.paths.equals(many.paths)
    assert few.ledger.empty
    assert sorted(set(many.ledger.path)) == list(range(200))


def test_events_of_one_date_run_in_the_stated_order():
    contract = GMMB | {
        "age": 70,
        "term": 2,
        "fee_timing": "advance",
        "death_timing": "anniversary",
        "maturity_benefit": None,
        "withdrawal_benefit": {"rate": 0.05, "ratchet_years": 1},
    }
    market = BLACK_SCHOLES | {"volatility": 0, "drift": 0.2}
    result = run(scenario(contract, market, paths=1, mortality=ILLUSTRATIVE))
    day = result.events[result.events.time == 1].set_index("event")
    assert list(day.index) == ["death", "withdrawal", "withdrawal_ratchet", "fee"]
    alive, account = 1 - day.units["death"], 98 * np.exp(0.2) - 5
    assert day.amount["withdrawal"] == pytest.approx(alive * 5)
    assert day.amount["withdrawal_ratchet"] == pytest.approx(alive * (account - 100))
    assert day.amount["fee"] == pytest.approx(alive * account * 0.02)
