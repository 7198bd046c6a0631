"""Right values where features meet."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    GLWB,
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
from validation.regression import HESTON
from validation.synthetic import PRODUCTS, synthetic_book

SHORT = GMMB | {"term": 2}
LEAVING = SHORT | {"surrender": {"when": "anytime"}}
TREASURY = {"embedded": "treasury"}
JUMPS = {
    "model": "stochastic_volatility_jump",
    "rate": 0.03,
    "jumps": {"intensity": 0.5, "mean": -0.1, "volatility": 0.1},
}
MONTHLY = {
    "model": "history",
    "start": "2007-01-31",
    "cpi": {"embedded": "core_cpi"},
    "rates": TREASURY,
    "breakeven": 0.02,
}
ANNUITY = {"kind": "indexed_annuity", "term": 2}


class Hold(hedgesim.Strategy):
    item: dict
    greek: str = "value"

    def trades(self):
        return [self.item | {"name": "item"}]

    def target(self, view):
        view.instrument("item", self.greek)
        return {"item": 1.0}


def hold(item, **keys):
    return {"name": "hedged", "strategy": Hold, "item": item, "rebalance": "never"} | keys


def warnings_of(result):
    return " | ".join(note.text for note in result.notes if note.level == "warning")


def black_put(spot, strike, years, rate=0.03, volatility=0.2):
    spread, strike = volatility * years**0.5, strike * np.exp(-rate * years)
    upper = np.log(spot / strike) / spread + spread / 2
    return strike * norm.cdf(spread - upper) - spot * norm.cdf(-upper)


# Beliefs never set a price that the world can set


@pytest.mark.parametrize(
    "beliefs", [REGIMES, HESTON, BLACK_SCHOLES | {"volatility": 0.4}], ids=lambda m: m["model"]
)
@pytest.mark.parametrize(
    "world",
    [history(prices(), rates=0.01, end="2010-01-20"), JUMPS | {"rate": 0.01}],
    ids=lambda m: m["model"],
)
def test_bonds_trade_on_the_worlds_curve(world, beliefs):
    table = scenario(
        SHORT,
        world,
        [hold({"kind": "bond"})],
        2,
        assumed={"market": beliefs},
        simulation={"horizon": 0.1},
    )
    assert of(run(table).ledger).price_item[0] == pytest.approx(np.exp(-0.02), rel=1e-4)


@pytest.mark.parametrize(("quoted", "used"), [(0.2, 0.2), (None, 0.3)])
def test_options_trade_at_the_worlds_volatility_if_it_has_one_and_on_its_curve(quoted, used):
    beliefs = REGIMES | {"volatilities": [0.3, 0.3], "jumps": None}
    world = history(prices(), volatility=quoted, rates=0.01, end="2010-01-20")
    first = of(
        run(scenario(SHORT, world, [hold({"kind": "put"})], assumed={"market": beliefs})).ledger
    ).iloc[0]
    wanted = black_put(first["index"], first["index"], 730 / 365.25, 0.01, used)
    assert first.price_item == pytest.approx(wanted, rel=1e-5)


def test_a_jump_world_sets_fair_option_prices_whatever_the_hedger_believes():
    table = scenario(
        SHORT,
        JUMPS,
        [hold({"kind": "put", "moneyness": 0.9})],
        20_000,
        assumed={"market": {"volatility": 0.4}},
    )
    assert errors_from(0, of(run(table, {"simulation.step": "annual"}).paths).gain_item) < 3


def test_tips_trade_on_historys_curves_whatever_forwards_the_hedger_believes():
    own = {"nominal": {"forwards": 0.08}, "real": {"forwards": 0.0}}
    each = [
        run(scenario(ANNUITY, MONTHLY, [hold({"kind": "tips"})], assumed={"market": m}))
        for m in ({}, own)
    ]
    assert of(each[1].ledger).price_item.tolist() == pytest.approx(
        of(each[0].ledger).price_item.tolist()
    )


# Hedges never change the world


def test_a_mass_lapse_is_watched_on_the_worlds_steps_and_not_on_a_hedges_dates():
    stress = {"mass_lapse": {"share": 0.5, "after_fall": 0.1}}
    table = scenario(
        LEAVING, hedge=[delta("daily")], paths=50, stress=stress, simulation={"ledger_paths": 50}
    )
    months = 12 * run(table).events.query("event == 'surrender'").time
    assert len(months) > 20 and np.allclose(months, months.round())


def test_a_band_does_not_make_policyholders_decide_daily():
    table = scenario(
        LEAVING,
        hedge=[delta("band", band=0.02)],
        behaviour={"model": "lapse", "rates": 0.1},
        paths=2,
    )
    assert len(run(table).events.query("event == 'surrender' and path == 0")) == 23


def test_a_fund_restores_its_weights_monthly_however_often_a_hedge_trades():
    table = scenario(
        SHORT | {"rider_fee": 0.0}, hedge=[delta("daily")], paths=2, fund={"beta": 0.5}
    )
    months = of(run(table).ledger).query("path == 0").iloc[:-1:21]
    index, cash = months["index"].to_numpy(), 1 / months.discount.to_numpy()
    wanted = 100 * np.cumprod((index[1:] / index[:-1] + cash[1:] / cash[:-1]) / 2)
    assert months.account[1:].to_numpy() == pytest.approx(wanted)


# Stresses


@pytest.mark.parametrize("weight", [1.0, 0.5])
def test_a_crash_reaches_a_funds_own_history_as_far_as_it_is_really_exposed(weight):
    index = prices()
    fund = (1 + weight * index.pct_change().fillna(0)).cumprod()
    table = scenario(
        SHORT,
        history(index, rates=0.0),
        fund={"beta": 0.8, "history": {"frame": fund, "total_return": True}},
    )
    calm, crashed = (
        of(run(table | {"stress": s}).ledger, "unhedged").account
        for s in ({}, {"equity": {"at": 1, "change": -0.3}})
    )
    assert crashed[300] / calm[300] == pytest.approx(1 - 0.3 * weight, abs=2e-3)


def test_a_mass_lapse_takes_no_income_from_an_empty_account():
    contract = GLWB | {"withdrawal_benefit": {"rate": 0.6, "lifelong": True}}
    table = scenario(
        contract,
        paths=4,
        mortality=DAV,
        market=BLACK_SCHOLES | {"volatility": 0.05},
        simulation={"horizon": 4},
    )
    calm, wave = (
        run(table | {"stress": s}).paths.pnl for s in ({}, {"mass_lapse": {"share": 0.3, "at": 3}})
    )
    assert wave.tolist() == pytest.approx(calm.tolist())


def test_a_shock_at_zero_comes_just_after_the_sale():
    stress = {"equity": {"at": 0, "change": -0.3}}
    ledger = of(
        run(scenario(SHORT | {"rider_fee": 0.0}, paths=2, stress=stress)).ledger, "unhedged"
    )
    wanted = [black_put(100, 100, 2), black_put(70, 100, 2)]
    assert ledger.liability[:2].tolist() == pytest.approx(wanted, abs=0.05)
    with pytest.raises(hedgesim.InputError, match=r"market\.start: should be a date"):
        run(scenario(SHORT, history(prices(), start=0)))


# Nothing is accepted and then ignored


def test_an_unknown_greek_of_an_instrument_is_refused():
    with pytest.raises(hedgesim.InputError, match="an instrument has no 'theta'"):
        run(scenario(SHORT, hedge=[hold({"kind": "put"}, greek="theta")]))


BOOK = {
    "frame": pd.DataFrame({"issued": ["2009-06-01"], "account": 90, "base": 100}),
    "as_of": "2010-01-04",
    "products": {"GMMB": {"term": 2, "rider_fee": 0.01, "maturity_benefit": {}}},
}


@pytest.mark.parametrize(
    "business", [{}, {"contract": None, "book": BOOK}], ids=["contract", "book"]
)
@pytest.mark.parametrize("call", [hedgesim.price, hedgesim.run])
def test_lapses_where_nobody_can_surrender_draw_a_warning(call, business):
    table = scenario(SHORT, paths=2, behaviour={"model": "lapse", "rates": 0.1}) | business
    with pytest.warns(
        hedgesim.HedgesimWarning, match="behaviour.rates does nothing: nobody can surrender"
    ):
        call(table)


def test_a_key_that_matters_in_one_variant_draws_no_warning():
    table = scenario(
        LEAVING, paths=2, sweep={"behaviour": ["static", {"model": "lapse", "rates": 0.1}]}
    )
    assert not warnings_of(run(table))


# Approximations own up


@pytest.mark.slow
def test_grouping_keeps_each_days_new_business_at_its_own_strike():
    frame = synthetic_book(60, "2010-01-04", terms=(5,), ages=(65,), new_for=1).query(
        "product == 'GMMB'"
    )
    book = {
        "frame": frame[frame.issue_date >= "2010-01-04"],
        "products": {"GMMB": PRODUCTS["GMMB"]},
    }
    table = scenario(None, history(prices()), book=book, simulation={"horizon": 1.5})
    full, grouped = (run(table, settings).paths.pnl[0] for settings in ({}, {"book.grouping": {}}))
    assert grouped == pytest.approx(full)


@pytest.mark.parametrize("volatility", [0.0, 0.005, 0.01, 0.03])
def test_the_pdes_stated_error_covers_its_real_one(volatility):
    table = scenario(
        GMMB | {"term": 1, "rider_fee": 0.01, "maturity_benefit": {"guarantee": 102}},
        BLACK_SCHOLES | {"volatility": volatility},
    )
    with hedgesim.core.notes.collect():
        grid, exact = (hedgesim.price(table, {"engine.name": n}) for n in ("pde", "closed_form"))
    assert abs(grid.net_liability - exact.net_liability) <= grid.error


def test_a_validation_row_without_a_reference_is_not_counted_as_checked():
    from validation.harness import Row, Section

    rows = [Row("shown", None, None, 1.0, None), Row("wrong", None, 2.0, 1.0, 0.1)]
    assert [row.is_checked for row in rows] == [False, True]
    assert "not checked" in Section("", "", rows).markdown()


# Rules mean what they say


def test_on_monthly_data_a_lag_counts_trading_days_and_says_that_it_must_wait():
    hedges = [
        {"name": f"lag {n}", "strategy": "tips", "rebalance": "quarterly", "lag": n} for n in (1, 5)
    ]
    result = run(scenario(ANNUITY, MONTHLY, hedges))
    assert (
        of(result.events, "lag 5").date[0]
        == of(result.events, "lag 1").date[0]
        == pd.Timestamp("2007-02-28")
    )
    assert "waits for the next" in warnings_of(result)


def test_a_limit_overrides_the_minimum_trade():
    hedge = delta("daily", position_limit=30, minimum_trade=5)
    ledger = of(run(scenario(GMMB | {"term": 1}, hedge=[hedge], paths=4)).ledger)
    assert (ledger.units_index * ledger.price_index).abs().max() == pytest.approx(30)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"contract.term": 40, "market.rates": TREASURY, "hedge.strategy": "delta_rho"},
            "extrapolated",
        ),
        (
            {
                "market.volatility": {
                    "frame": 0 * prices().rename("VIX") + np.linspace(15, 25, len(prices()))
                }
            },
            "market.surface",
        ),
        ({"fund.beta": 0.7}, "about 14.0%, but its guarantee is valued at the index's 20.0%"),
    ],
)
def test_a_rule_that_is_stretched_draws_a_warning(changes, said):
    table = scenario(SHORT, history(prices(), end=datetime.date(2010, 1, 20)), [delta()])
    assert said in warnings_of(run(table, changes))


# Attribution names the cause


def totals(table):
    found = run(table, {"simulation.attribution": "all"}).tables["attribution_totals"]
    return found[found.side == "liability"], found[found.side == "hedge"]


def test_regimes_that_differ_only_in_rates_are_booked_to_rates():
    world = REGIMES | {"volatilities": [0.2, 0.2], "jumps": None}
    for side in totals(scenario(SHORT, world, [delta(strategy="delta_rho")], 40)):
        assert side.volatility.abs().max() < 1e-9 < 0.1 < side.rates.std()


def test_a_bond_has_no_volatility_line_when_regimes_differ_in_everything():
    _, bond = totals(scenario(SHORT, REGIMES, [hold({"kind": "bond"})], 40))
    assert bond.volatility.abs().max() < 1e-9 < 1e-3 < bond.rates.std()


@pytest.mark.parametrize("assumed", [0.15, 0.12])
def test_a_funds_own_risk_costs_nothing_if_assumed_and_is_basis_if_not(assumed):
    table = scenario(
        SHORT,
        paths=1500,
        fund={"beta": 0.6, "tracking_error": 0.09},
        assumed={"market": {"volatility": assumed}},
        hedge=[delta()],
    )
    owed, _ = totals(table)
    assert abs(owed.volatility.mean()) < 0.01
    missed = black_put(100 * np.exp(-0.04), 100, 2, volatility=assumed) - black_put(
        100 * np.exp(-0.04), 100, 2, volatility=0.15
    )
    assert errors_from(missed, owed.basis) < 3


def test_the_convention_for_a_published_cpi_is_stated():
    assert any(
        "reference index takes it in" in note.text for note in run(scenario(ANNUITY, MONTHLY)).notes
    )
