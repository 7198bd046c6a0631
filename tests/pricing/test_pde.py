"""The closed form against QuantLib and quadrature, and the PDE against it and published fees."""

import math

import numpy as np
import pytest
import QuantLib
from scipy.integrate import quad

import hedgesim
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.mortality.table import TableMortality
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    GLWB,
    GMMB,
    ILLUSTRATIVE,
    REGIMES,
    delta,
    errors_from,
    of,
    run,
    scenario,
)
from validation import withdrawals


def put(years, strike, fee, rate=0.03, volatility=0.2):
    forward, bond = 100 * math.exp((rate - fee) * years), math.exp(-rate * years)
    deviation = volatility * math.sqrt(years)
    return QuantLib.blackFormula(QuantLib.Option.Put, strike, forward, deviation, bond)


@pytest.mark.parametrize("engine", ["closed_form", "pde"])
@pytest.mark.parametrize(("rate", "volatility"), [(0.03, 0.2), (-0.01, 0.45), (0.02, 0.03)])
def test_maturity_and_death_benefits_match_quadrature(engine, rate, volatility):
    contract = GMMB | {"age": 70, "death_benefit": {"rollup": 0.02}, "management_fee": 0.01}
    market = BLACK_SCHOLES | {"rate": rate, "volatility": volatility}
    quote = hedgesim.price(
        scenario(contract, market, mortality=ILLUSTRATIVE, engine={"name": engine})
    )
    alive = np.cumprod([1, *1 - load_life_table(TableMortality(**ILLUSTRATIVE)).rates(70)[:10]])

    def flow(time, year):
        dying = alive[year] - alive[year + 1]
        fees = 0.02 * 100 * math.exp(-0.03 * time) * (alive[year] - dying * (time - year))
        return dying * put(time, 100 * 1.02**time, 0.03, rate, volatility) - fees

    wanted = sum(quad(flow, year, year + 1, args=year)[0] for year in range(10))
    wanted += alive[10] * put(10, 100, 0.03, rate, volatility)
    assert quote.net_liability == pytest.approx(wanted, abs=1e-4)


def test_greeks_agree_with_bumps_and_between_engines():
    table = scenario(GMMB | {"fee_timing": "advance", "maturity_benefit": {"guarantee": 100}})
    exact = hedgesim.price(table)

    def slope(key, value, bump):
        up, down = (hedgesim.price(table, {key: value + b}).net_liability for b in (bump, -bump))
        return (up - down) / (2 * bump), (up + down - 2 * exact.net_liability) / bump**2

    delta, gamma = slope("contract.premium", 100, 0.1)
    bumped = {"delta": delta, "gamma": gamma, "rho": slope("market.rate", 0.03, 1e-5)[0]}
    bumped["vega"] = slope("market.volatility", 0.2, 1e-5)[0]
    assert exact.greeks == pytest.approx(bumped, rel=1e-5)
    assert hedgesim.price(table, {"engine.name": "pde"}).greeks == pytest.approx(bumped, rel=1e-3)


@pytest.mark.parametrize("engine", ["closed_form", "pde"])
def test_zero_volatility_gives_the_certain_outcome(engine):
    contract = GMMB | {"maturity_benefit": {"guarantee": 150}}
    quote = hedgesim.price(scenario(contract, engine={"name": engine}), {"market.volatility": 0})
    assert quote.net_liability == pytest.approx(150 * math.exp(-0.3) - 100, abs=1e-3)


def test_surrender_at_any_time_matches_an_american_tree():
    steps, term, fee = 2000, 5, 0.03
    up, growth = math.exp(0.2 * math.sqrt(term / steps)), math.exp((0.03 - fee) * term / steps)
    chance, account = (
        (growth - 1 / up) / (up - 1 / up),
        100 * up ** np.arange(-steps, steps + 1, 2.0),
    )
    value = np.maximum(account, 100)
    for left in np.arange(1, steps + 1) * term / steps:
        account = account[:-1] * up
        staying = math.exp(-0.03 * term / steps) * (chance * value[1:] + (1 - chance) * value[:-1])
        value = np.maximum(staying, account * math.exp(-0.005 * left))
    surrender = {"when": "anytime", "charge_rate": 0.005}
    contract = GMMB | {"term": term, "rider_fee": fee, "surrender": surrender}
    quote = hedgesim.price(scenario(contract, behaviour="optimal"))
    assert quote.contract_value == pytest.approx(value[0], abs=0.005)


def test_regimes_that_are_alike_are_one_regime():
    alike = REGIMES | {"rates": [0.03, 0.03], "volatilities": [0.2, 0.2], "jumps": None}
    one, two = (
        hedgesim.price(scenario(GLWB | {"age": 85}, market, mortality=DAV, behaviour="optimal"))
        for market in (BLACK_SCHOLES, alike)
    )
    assert two.net_liability == pytest.approx(one.net_liability, abs=1e-6)
    assert sum(two.greeks["rho"]) == pytest.approx(one.greeks["rho"], rel=1e-3)


@pytest.mark.slow
def test_two_ratcheting_bases_agree_with_simulation():
    contract = GLWB | {"age": 80, "rider_fee": 0.02, "death_benefit": {"ratchet_years": 1}}
    result = run(scenario(contract, hedge=[delta()], paths=20_000, mortality=DAV))
    owed = result.manifest["variants"][0]["quote"]["net_liability"]
    assert errors_from(-owed, of(result.paths).pnl) < 4


def test_fair_fees_match_independent_ones():
    assert hedgesim.price(scenario(GMMB | {"rider_fee": "fair"})).rider_fee == pytest.approx(
        0.0158003, abs=1e-7
    )
    assert withdrawals.fee(withdrawals.BASE) == pytest.approx(70.72, abs=0.05)


@pytest.mark.parametrize("case", ["no ratchet", "annual ratchet", "base"])
def test_convergence_is_second_order(case):
    assert withdrawals.convergence(case) == pytest.approx(2, abs=0.2)


def test_a_fee_that_no_rate_makes_fair_is_refused():
    contract = GMMB | {"rider_fee": "fair", "maturity_benefit": {"guarantee": 200}}
    with pytest.raises(hedgesim.InputError, match="no rider_fee is fair"):
        hedgesim.price(scenario(contract))


def test_an_unable_engine_names_one_that_works():
    with pytest.raises(hedgesim.InputError, match=r"depend on the path.*Set engine.name to .*pde"):
        hedgesim.price(scenario(GLWB, mortality=DAV, engine={"name": "closed_form"}))


@pytest.mark.slow
def test_every_fee_of_forsyth_and_vetzal():
    assert not withdrawals.section().failures
