"""Shocks in lists and twists, and how they reach every model's prices."""

import datetime

import numpy as np
import pytest

import hedgesim
from hedgesim.core import notes
from hedgesim.simulation.run import Run
from hedgesim.state.block import Block
from hedgesim.studies.planning import plan_study
from hedgesim.studies.study import load_study
from tests.markets.test_inflation_history import history as inflation_history
from tests.simulation.test_attribution import ANNUITY, HESTON, INFLATION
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

TWO_YEARS = GMMB | {"term": 2}
JUMPS = {
    "model": "stochastic_volatility_jump",
    "rate": 0.03,
    "jumps": {"intensity": 1, "intensity_per_variance": 20, "mean": -0.1, "volatility": 0.1},
}
LEVERAGED = HESTON | {"correlation": {"equity_variance": -0.7}}
TWIST = {"0.5": -0.02, "2": 0.03}
ALL = {
    "equity": {"at": 0.25, "change": -0.2},
    "rates": [{"at": 0.25, "shift": 0.01}, {"at": 0.5, "shift": TWIST}],
    "volatility": {"at": 0.5, "scale": 1.8},
}


def started(table, paths):
    """Return a function that moves a block of paths to a time, and gives the world's prices."""
    with notes.collect():
        block = Run(plan_study(load_study(table))[0].plans[0], Block(3, 0, paths))
    duties = [next(block.duties())]

    def move_to(time):
        with notes.collect():
            block.clock.run(duties, until=block.clock.ticks(time)[0])
        duties.clear()
        return block.valuation.quoting.on(block.market)

    return move_to


@pytest.mark.parametrize(
    "market",
    [BLACK_SCHOLES, REGIMES, JUMPS, pytest.param(LEVERAGED, marks=pytest.mark.slow)],
    ids=lambda market: market["model"],
)
def test_discounted_instruments_are_martingales_after_shocks(market):
    move_to = started(scenario(TWO_YEARS, market, stress=ALL), 30_000)
    struck = move_to(0.5)
    strike, discount = struck.level().copy(), struck.market.discount.copy()
    bond, put = struck.discount(2.0), struck.put(strike, 2.0, ())["value"]
    end = move_to(2.0).market
    deflator = end.discount / discount
    assert errors_from(0, deflator * end.index / strike - 1) < 3.5
    assert errors_from(0, deflator * np.maximum(strike - end.index, 0) - put) < 3.5
    assert abs(np.mean(deflator - bond)) < 3.5 * np.std(deflator - bond) / 30_000**0.5 + 1e-12


def test_so_are_bonds_and_floors_under_inflation():
    stress = {
        "equity": {"at": 0.25, "change": 0.05, "on": "cpi"},
        "rates": [{"at": 0.25, "shift": -0.01, "on": "real"}, {"at": 0.5, "shift": TWIST}],
        "volatility": {"at": 0.5, "scale": 3},
    }
    move_to = started(scenario(ANNUITY, INFLATION, stress=stress), 30_000)
    struck = move_to(0.5)
    level, discount = struck.level().copy(), struck.market.discount.copy()
    nominal, real = struck.discount(2.0), struck.discount(2.0, "real")
    floor = struck.put(1.05 * level, 2.0, ())["value"]
    end = move_to(2.0).market
    deflator = end.discount / discount
    assert errors_from(0, deflator - nominal) < 3.5
    assert errors_from(0, deflator * end.index / level - real) < 3.5
    assert errors_from(0, deflator * np.maximum(1.05 * level - end.index, 0) - floor) < 3.5


@pytest.mark.parametrize(
    ("contract", "market", "changes"),
    [
        (
            TWO_YEARS,
            REGIMES,
            {
                "rates": [0.05, 0.02],
                "volatilities": [0.15, 0.375],
                "jumps": [[1, 0.9**1.5], [1.05**1.5, 1]],
            },
        ),
        pytest.param(
            TWO_YEARS,
            LEVERAGED,
            {
                "variance": {"initial": 0.09, "mean": 0.1125, "reversion": 1.5, "volatility": 0.45},
                "short_rate": HESTON["short_rate"] | {"initial": 0.03, "mean": 0.05},
            },
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_shock_at_the_sale_gives_the_price_in_the_changed_market(contract, market, changes):
    stress = {"rates": {"at": 0, "shift": 0.01}, "volatility": {"at": 0, "scale": 1.5}}
    table = scenario(contract, market, paths=2, stress=stress, simulation={"horizon": 0.1})
    wanted = hedgesim.price(scenario(contract, market | changes)).net_liability
    assert run(table).ledger.liability[1] == pytest.approx(wanted, abs=0.03)


@pytest.mark.slow
def test_optimal_holders_follow_a_shock_whatever_the_hedger_assumes():
    contract = GMMB | {"term": 3, "rider_fee": 0.04, "surrender": {"when": "anniversary"}}
    stress = {"volatility": {"at": 0.5, "scale": 2}, "rates": {"at": 0.5, "shift": -0.01}}
    table = scenario(contract, REGIMES, behaviour={"model": "optimal"}, stress=stress)
    shared, other = (run(table, {"assumed.market": m}).paths for m in ({}, BLACK_SCHOLES))
    assert other.fees.to_numpy() == pytest.approx(shared.fees)


def test_a_crash_can_be_followed_by_a_recovery():
    stress = {
        "equity": [{"at": 1.5, "change": 0.25}, {"at": 0.5, "change": -0.2}],
        "rates": [{"at": 0.5, "shift": -0.01}, {"at": 1, "shift": 0.01}],
    }
    table = scenario(TWO_YEARS, paths=1)
    calm, shocked = run(table).ledger, run(table | {"stress": stress}).ledger
    fallen = np.where(calm.time.between(0.499, 1.499), 0.8, 1)
    lost = np.exp(-0.01 * (calm.time.clip(0.5, 1) - 0.5))
    assert shocked["index"].to_numpy() == pytest.approx(calm["index"] * fallen * lost)


@pytest.mark.parametrize("market", [BLACK_SCHOLES, REGIMES, HESTON])
def test_a_twist_is_linear_between_its_tenors_and_level_beyond(market):
    stress = {"rates": {"at": 1, "shift": {2: -0.01, 10: 0.01}}}
    calm, twisted = (started(scenario(TWO_YEARS, market, stress=s), 2)(1.0) for s in ({}, stress))
    for years, move in {0.5: -0.01, 2: -0.01, 4: -0.005, 10: 0.01, 30: 0.01}.items():
        ratio = twisted.discount(1 + years) / calm.discount(1 + years)
        assert -np.log(ratio) / years == pytest.approx(move, abs=1e-9)


def test_a_crash_in_history_reaches_a_trailing_volatility_and_then_leaves_it():
    index, day = prices(), datetime.date(2010, 6, 1)
    market = {"volatility": {"trailing": 60}, "surface": {}}
    stress = {"equity": {"at": day, "change": -0.3}}
    shocked = run(scenario(TWO_YEARS, history(index, **market), [delta()], stress=stress))
    crashed = index.where(index.index < str(day), 0.7 * index)
    real = run(scenario(TWO_YEARS, history(crashed, **market), [delta()]))
    assert not [note for note in shocked.notes if "stress" in note.text]
    assert shocked.ledger.liability.to_numpy() == pytest.approx(real.ledger.liability)
    assert of(shocked.paths).pnl[0] == pytest.approx(of(real.paths).pnl[0])


def test_a_crash_reaches_a_users_own_futures_prices_in_a_run_and_in_the_grid():
    def hedged(index, **stress):
        future = {"kind": "future", "front": {"frame": index}, "second": {"frame": index}}
        hedge = delta(strategy="greeks", instruments=[future])
        return run(scenario(TWO_YEARS | {"term": 0.25}, history(index), [hedge], stress=stress))

    index = prices()
    shocked = hedged(index, equity={"at": "2010-02-10", "change": -0.05}, grid={"rates": []})
    real = hedged(index.where(index.index < "2010-02-10", 0.95 * index))
    assert shocked.paths.pnl.to_numpy() == pytest.approx(real.paths.pnl)
    cell = of(shocked.tables["stress_grid"]).query("equity == -0.1 and volatility == 0").iloc[0]
    assert 0.5 < -cell.hedge_gain / cell.liability < 1


def test_a_jump_in_the_published_cpi_reaches_benefits_and_the_hedge_alike():
    table = inflation_history(hedge=[delta(strategy="tips")], term=3)
    calm = run(table).paths
    shocked = run(table | {"stress": {"equity": {"at": 0.1, "change": 0.1, "on": "cpi"}}}).paths
    assert shocked.claims[0] == pytest.approx(1.1 * calm.claims[0])
    change = shocked.pnl - calm.pnl
    assert abs(change[1]) < 0.02 * abs(change[0])


@pytest.mark.parametrize(
    "market",
    [REGIMES, JUMPS, pytest.param(HESTON, marks=pytest.mark.slow)],
    ids=lambda market: market["model"],
)
def test_shocks_on_one_day_are_each_in_their_own_line(market):
    hedge = delta(strategy="delta_vega_rho", option={"maturity": 2})
    simulation = {"horizon": 0.25, "attribution": "ledger"}
    table = scenario(TWO_YEARS, market, [hedge], paths=2, simulation=simulation)
    rates, volatility = {"at": 0.25, "shift": 0.02}, {"at": 0.25, "scale": 1.5}

    def lines(**stress):
        rows = run(table | {"stress": stress}).tables["attribution"]
        return rows[rows.time > 0.249][["rates", "volatility", "unexplained", "total"]].to_numpy()

    calm, moved = lines(), lines(rates=rates)
    both = lines(rates=rates, volatility=volatility)
    assert (both - calm)[:, 0] == pytest.approx((moved - calm)[:, 3], abs=0.03)
    assert (both - calm)[:, 1] == pytest.approx((both - moved)[:, 3], abs=0.03)
    assert both[:, 2] == pytest.approx(calm[:, 2], abs=0.01)


@pytest.mark.parametrize(
    ("market", "stress", "words"),
    [
        (BLACK_SCHOLES, {"equity": [ALL["equity"], {"at": 5, "change": 0.1}]}, r"equity\.1\.at"),
        (BLACK_SCHOLES, {"equity": [ALL["equity"], {"at": 1}]}, r"equity\.1\.change is missing$"),
        (BLACK_SCHOLES, {"equity": {"at": 1, "change": -30}}, "greater than -1, not -30$"),
        (BLACK_SCHOLES, {"equity": ALL["equity"] | {"on": "cpi"}}, "no index 'cpi'"),
        (BLACK_SCHOLES, {"equity": ALL["equity"] | {"on": ["index"] * 2}}, "only once"),
        (BLACK_SCHOLES, {"rates": {"at": 1, "shift": {"short": 0.01}}}, "stress.rates.shift"),
        (BLACK_SCHOLES, {"rates": {"at": 1, "shift": 0.01, "on": "real"}}, "no real curve"),
        (REGIMES, {"volatility": {"at": 1, "scale": 20}}, "volatilities would be 5"),
    ],
)
def test_a_faulty_shock_is_named(market, stress, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(TWO_YEARS, market, stress=stress))
