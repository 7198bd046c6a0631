import numpy as np
import pytest
from scipy.special import ndtr

import hedgesim
from hedgesim.behaviour.base import Static
from hedgesim.contracts.indexed_annuity import IndexedAnnuity
from hedgesim.instruments.coupon_bond import CouponBond
from hedgesim.instruments.tips import Tips
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.mortality.base import NoDeaths
from hedgesim.numerics.normal import cdf_given
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.inflation.pricer import InflationPricer
from hedgesim.state.block import Block
from tests.inflation_support import JY, WILD, annuity, still
from tests.support import errors_from


def test_the_kernels_normal_distribution_is_scipys():
    for x in np.linspace(-12, 12, 241):
        assert cdf_given(x, np.exp(-x * x / 2)) == pytest.approx(ndtr(x), abs=1e-15)


@pytest.mark.parametrize("table", [JY, WILD])
@pytest.mark.parametrize("times", [[7.0], [0.01, 0.3, 2.9, 3.0, 4.5, 7.0]])
def test_steps_of_any_length_reprice_both_curves(table, times):
    model = JarrowYildirim(**table)
    paths = model.start(Block(3, 0, 100_000))
    for time in times:
        paths.advance(time)
    state = paths.state
    for side, index in (("nominal", 1.0), ("real", state.index)):
        for years in (0.0, 6.0):
            held = state.discount * index * state.factors[f"{side}_curve"].discount(years)
            assert errors_from(model.initial_curve(side).discount(7 + years), held) < 3.5
    assert np.log(state.index).std() == pytest.approx(model.cpi_deviation(7.0), rel=0.01)


@pytest.mark.parametrize("table", [JY, WILD])
@pytest.mark.parametrize("bond", [Tips(), Tips(deflation_floor=False), CouponBond(coupon=0.05)])
def test_discounted_bonds_with_their_coupons_are_martingales(table, bond):
    model = JarrowYildirim(**table)
    basis = Basis(IndexedAnnuity(term=3), model, NoDeaths(), Static(), EngineSettings())
    paths, pricer = model.start(Block(4, 0, 50_000)), InflationPricer(basis)
    state, received = paths.state, 0.0
    security = bond.issue(state, 3.0, bond.coupon_years(3.0))
    price = security.figures(pricer.on(state), ["value"])["value"][0]
    for time in np.arange(1, 7) / 2:
        paths.advance(time)
        received = received + security.coupon(state) * state.discount
        left = (
            security.figures(pricer.on(state), ["value"])["value"]
            if time < 3
            else security.payoff(state)
        )
        assert errors_from(price, received + left * state.discount) < 3.5


def test_without_volatility_paths_follow_the_forwards():
    paths = JarrowYildirim(**still(JY)).start(Block(0, 0, 2))
    paths.advance(10.0)
    assert paths.state.discount == pytest.approx(0.46440419)
    assert paths.state.index == pytest.approx(0.65968027 / 0.46440419)


def test_perfect_correlation_cancels_exactly():
    rate = {"forwards": 0.02, "reversion": 0.1, "volatility": 0.01}
    model = JarrowYildirim(
        nominal=rate, real=rate, cpi_volatility=0, correlation={"nominal_real": 1}
    )
    paths = model.start(Block(0, 0, 50))
    for time in (0.5, 4.0):
        paths.advance(time)
    assert paths.state.index == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.real.forwards": [0.02, 0.03]}, "real.forwards has 2 rates, but 2 knots need 3"),
        ({"market.knots": [5, 3]}, "ascending"),
        ({"market.correlation": dict.fromkeys(JY["correlation"], -0.9)}, "positive semi-definite"),
        ({"market.real": {"reversion": 0.1, "volatility": 0}}, "real.forwards is missing"),
        ({"market": {"model": "black_scholes", "rate": 0, "volatility": 0.1}}, "jarrow_yildirim"),
    ],
)
def test_bad_markets_are_named(changes, message):
    with pytest.raises(hedgesim.InputError, match=message):
        hedgesim.price(annuity(), changes)


def test_a_hedger_prices_on_their_own_forwards_or_else_the_worlds():
    own = hedgesim.price(annuity("cpi"), {"assumed.market.real.forwards": [0, 0, 0]})
    assert own.contract_value == pytest.approx(5000)
    rate = {"reversion": 0.1, "volatility": 0.01}
    silent = {"model": "jarrow_yildirim", "nominal": rate, "real": rate, "cpi_volatility": 0.01}
    following = hedgesim.price(annuity("cpi"), {"assumed.market": silent})
    assert following.contract_value == pytest.approx(hedgesim.price(annuity("cpi")).contract_value)
