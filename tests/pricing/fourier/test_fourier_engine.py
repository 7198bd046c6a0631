import numpy as np
import pytest

import hedgesim
from hedgesim.behaviour.base import Static
from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.instruments.base import parse
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.mortality.affine import Feller, TwoFactor
from hedgesim.mortality.stochastic import FIRST_FACTOR, FORCE
from hedgesim.mortality.table import TableMortality
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.closed_form import ClosedFormEngine
from hedgesim.pricing.fourier.engine import FourierEngine
from hedgesim.pricing.pde.engine import PdeEngine
from hedgesim.pricing.pde_mortality import MortalityPdeEngine
from hedgesim.pricing.pricer import pricer_for
from hedgesim.state.block import Block

REGIMES = RegimeSwitching(
    rates=[0.04, 0.01],
    volatilities=[0.1, 0.25],
    intensities=[[0, 0.4], [0.6, 0]],
    jumps=[[1, 0.9], [1.03, 1]],
)
LOGNORMAL = BlackScholes(rate=0.03, volatility=0.2, dividend_yield=0.02)
TABLE = TableMortality(embedded="illustrative")
FELLER = Feller(initial=0.02, growth=0.09, volatility=0.02)
PAIR = TwoFactor(initial=(0.015, 0.01), growth=(0.09, -0.05), volatility=(1e-3, 1e-3))
BOTH = {"maturity_benefit": {"rollup": 0.01}, "death_benefit": {"rollup": 0.03}}
TERMS = {
    "maturity": {"maturity_benefit": {}, "income_timing": "advance"},
    "both": BOTH,
    "yearly": BOTH | {"death_timing": "anniversary", "fee_timing": "advance"},
}
every_contract = pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)


def basis(terms, market, mortality):
    contract = VariableAnnuity(age=65, term=8, rider_fee=0.015, management_fee=0.01, **terms)
    return Basis(contract, market, mortality, Static(), EngineSettings())


def later(basis, time=2.3, paths=200):
    block = Block(1, 0, paths)
    world = basis.market.start(block)
    world.advance(time)
    world.state.factors.update(basis.mortality.start(65, block).advance(time))
    bases = basis.contract.rules().at_issue(paths).bases
    return PolicyState(time, world.state.index.copy(), bases), world.state


def assert_close(found, expected, names, share):
    for name in names:
        assert found[name] == pytest.approx(expected[name], abs=share * abs(expected[name]).max())


@every_contract
@pytest.mark.parametrize("paths", [3, 200])
def test_under_black_scholes_it_is_the_closed_form(terms, paths):
    given = basis(terms, LOGNORMAL, TABLE)
    state, names = later(given, paths=paths), ("value", "delta", "gamma", "rho", "vega")
    found = FourierEngine(given).value(*state, names)
    assert_close(found, ClosedFormEngine(given).value(*state, names), names, 2e-5)


@every_contract
def test_under_regimes_it_agrees_with_the_pde(terms):
    given = basis(terms, REGIMES, TABLE)
    state, names = later(given), ("value", "delta", "rho_2", "vega_1")
    found, expected = (engine(given).value(*state, names) for engine in (FourierEngine, PdeEngine))
    assert_close(found, expected, names[:1], 2e-4)
    assert_close(found, expected, names[1:], 4e-3)


@every_contract
@pytest.mark.parametrize("mortality", [FELLER, PAIR], ids=["feller", "two_factor"])
def test_mortality_greeks_agree_with_bumps_on_every_path(terms, mortality):
    given = basis(terms, REGIMES, mortality)
    engine, (holding, market) = FourierEngine(given), later(given)
    found, factors = engine.value(holding, market, engine.greeks), market.factors

    def bumped(size, first_share=0.5):
        market.factors = factors | {FORCE: factors[FORCE] + size}
        if FIRST_FACTOR in factors:
            market.factors[FIRST_FACTOR] = factors[FIRST_FACTOR] + size * first_share
        return engine.value(holding, market, ())["value"]

    up, down = bumped(2e-4), bumped(-2e-4)
    bumps = {
        "mortality": (up - down) / 4e-4,
        "mortality_gamma": (up - 2 * found["value"] + down) / 4e-8,
    }
    if mortality is PAIR:
        bumps["mortality_2"] = (bumped(2e-4, 0) - bumped(-2e-4, 0)) / 4e-4
    assert_close(found, bumps, bumps, 1e-4)


@every_contract
@pytest.mark.parametrize("mortality", [FELLER, PAIR], ids=["feller", "two_factor"])
def test_the_pde_follows_each_paths_mortality_as_this_engine_does(terms, mortality):
    given = basis(terms, LOGNORMAL, mortality)
    state, names = later(given), ("value", "delta", "mortality", "mortality_gamma")
    found, exact = (e(given).value(*state, names) for e in (MortalityPdeEngine, FourierEngine))
    blind = PdeEngine(given).value(*state, names[:1])["value"]
    assert abs(found["value"] - exact["value"]).max() < abs(blind - exact["value"]).max() / 30
    assert_close(found, exact, names[1:], 0.02)


def test_a_withdrawal_benefits_mortality_greek_agrees_with_solving_again():
    def quote(initial):
        contract = {"kind": "variable_annuity", "age": 65, "term": 35, "rider_fee": 0.01}
        contract["withdrawal_benefit"] = {"rate": 0.05, "lifelong": True, "ratchet_years": 3}
        mortality = {"model": "feller", "initial": initial, "growth": 0.1, "volatility": 0.005}
        market = {"model": "black_scholes", "rate": 0.03, "volatility": 0.15}
        tables = {"contract": contract, "market": market, "mortality": mortality}
        return hedgesim.price(tables, {"engine.refinement": -1})

    down, middle, up = map(quote, (0.0099, 0.01, 0.0101))
    slope = (up.net_liability - down.net_liability) / 2e-4
    assert middle.greeks["mortality"] == pytest.approx(slope, rel=0.005)


@pytest.mark.parametrize("kind", ["put", "call", "bond"])
def test_one_regime_prices_instruments_as_black_scholes_does(kind):
    given = basis(BOTH, LOGNORMAL, TABLE)
    one = RegimeSwitching(rates=[0.03], volatilities=[0.2], intensities=[[0]])
    security = parse(kind).issue(LOGNORMAL.start(Block(1, 0, 200)).state, 5.0, np.empty(0))
    market, names = later(given)[1], ("value", "delta", "gamma", "rho", "vega")
    market.factors.update(regime=np.zeros(200, int))
    expected = security.figures(pricer_for(given).on(market), names)
    found = security.figures(pricer_for(given.but(market=one)).on(market), names)
    assert_close(found, {k: np.ones(200) * v for k, v in expected.items()}, expected, 2e-5)


def test_a_q_forward_is_worth_its_mean_payoff_and_its_greeks_agree_with_bumps():
    given = basis(BOTH, REGIMES, FELLER)
    opening = later(given, 0.0, 1)[1]
    claim, names = (
        parse("q_forward").issue(opening, 6.0, np.empty(0)),
        ("value", "mortality", "rho"),
    )
    found = claim.figures(pricer_for(given).on(opening), names)
    end = later(given, 6.0, 100_000)[1]
    paid = claim.payoff(end) * end.discount
    assert found["value"] == pytest.approx(paid.mean(), abs=3 * paid.std() / paid.size**0.5)
    for name, change in {
        "mortality": {"mortality": FELLER.model_copy(update={"initial": 0.02 + 1e-7})},
        "rho": {"market": REGIMES.model_copy(update={"rates": [0.04 + 1e-7, 0.01 + 1e-7]})},
    }.items():
        bumped = claim.figures(pricer_for(given.but(**change)).on(opening), ("value",))["value"]
        assert found[name] == pytest.approx((bumped - found["value"]) / 1e-7, rel=1e-5)
