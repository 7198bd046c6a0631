import numpy as np
import pytest
import QuantLib as ql

import hedgesim
from hedgesim.markets.hull_white import HullWhite
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.decay import decay, decay_squared
from hedgesim.numerics.square_root import VarianceStep, step_variance
from hedgesim.state.block import Block
from hedgesim.state.market import MarketState
from tests.heston_cases import DAYS, TODAY, kang, levendis, model, quantlib_put
from tests.support import errors_from, scenario

FITTED = {"initial": None, "mean": None, "curve": {"tenors": [1, 5, 20], "rates": [-0.01, 0, 0.02]}}


def state_at(table, *times, paths=40_000):
    block = model(table).start(Block(1, 0, paths))
    for time in times:
        block.advance(time)
    return block.state


@pytest.mark.parametrize("start", [0.0, 0.001, 0.04])
def test_a_variance_step_has_the_exact_moments_and_a_fair_return(start):
    mean, speed, sigma, step, count = 0.04, 1.0, 1.0, 0.1, 400_000
    following, returns = np.empty((2, count))
    normals = np.random.default_rng(1).standard_normal(count)
    constants = VarianceStep.over(step, mean, speed, sigma, -0.7)
    step_variance(np.full(count, start), normals, constants, following, returns)
    kept = np.exp(-speed * step)
    expected = mean + (start - mean) * kept
    spread = sigma**2 * (1 - kept) * (start * kept + mean * (1 - kept) / 2) / speed
    assert following.min() >= 0
    assert errors_from(expected, following) < 3.5
    assert errors_from(spread, (following - expected) ** 2) < 3.5
    assert errors_from(1, np.exp(returns)) < 3.5


@pytest.mark.parametrize("speed", [0, 1e-7, 0.0019, 0.0021, 0.5])
def test_the_squared_loading_integrates_at_any_speed(speed):
    times = (np.arange(100_000) + 0.5) / 10_000
    assert decay_squared(speed, 10.0) == pytest.approx(10 * np.mean(decay(speed, times) ** 2), 1e-9)


def test_bonds_with_a_constant_mean_are_vasiceks():
    bonds = model(levendis()).short_rate.process.bond(0.0, np.array([10.0, 20, 30]), 0.0)
    assert bonds == pytest.approx([0.65880754, 0.47152570, 0.38301113], abs=1e-8)


def test_later_bonds_on_a_fitted_curve_are_quantlibs():
    rates = HullWhite(0.1, 0.015, Curve.flat(0.03))
    theirs = ql.HullWhite(
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, DAYS)), 0.1, 0.015
    )
    ours = rates.bond(4.0, 12.0, -0.01 - rates.expected(4.0))
    assert ours == pytest.approx(theirs.discountBond(4.0, 12.0, -0.01), rel=1e-9)


def test_paths_reprice_a_curve_with_negative_rates_and_the_index():
    table = kang(
        rate=FITTED | {"reversion": 0.05}, correlation={"variance_rate": -0.4}, dividend_yield=0.03
    )
    state = state_at(table, 0.3, 5.0)
    assert errors_from(1.0, state.discount) < 3.5
    assert errors_from(np.exp(-0.4), state.discount * model(table).bond(state, 20.0)) < 3.5
    assert errors_from(100, state.discount * state.index + state.dividends) < 3.5
    assert state.factors["short_rate"].min() < 0


def test_paths_reprice_a_put_when_feller_fails_badly():
    table = kang({"volatility": 1.2}, {"volatility": 0}, {"equity_variance": -0.8})
    state = state_at(table, 3.0, paths=100_000)
    payoffs = state.discount * np.maximum(100 - state.index, 0)
    assert errors_from(quantlib_put(table, 3 * 365, 100, 0.02), payoffs) < 3.5
    assert state.factors["variance"].min() == 0


def test_paths_reprice_a_long_put_with_a_correlated_rate():
    state, strike = state_at(levendis(), 10.0, paths=100_000), 100 * 1.06**10
    assert errors_from(40.998, state.discount * np.maximum(strike - state.index, 0)) < 3.5


def test_shocks_have_the_given_correlations():
    state = state_at(kang(correlation={"equity_rate": 0.4, "variance_rate": -0.3}), 1 / 252)
    found = np.corrcoef([state.index, state.factors["variance"], state.factors["short_rate"]])
    assert found[np.triu_indices(3, 1)] == pytest.approx([-0.5, 0.4, -0.3], abs=0.015)


def test_no_volatility_of_variance_or_rates_gives_a_lognormal_index():
    state = state_at(kang({"initial": 0.02, "volatility": 0}, {"volatility": 0}), 2.0)
    total = 0.12 - 0.04 * decay(0.8, 2.0)
    assert state.discount == pytest.approx(np.exp(-0.04))
    assert errors_from(total, (np.log(state.index / 100) - 0.04 + total / 2) ** 2) < 3.5


def test_real_world_paths_follow_their_own_drifts():
    table = kang(
        {"real_mean": 0.03, "real_reversion": 2}, {"real_drift": -0.004}, equity_premium=0.05
    )
    state = state_at(table, 3.0)
    assert errors_from(100 * np.exp(0.15), state.discount * state.index) < 3.5
    assert errors_from(0.03 + 0.03 * np.exp(-6), state.factors["variance"]) < 3.5
    assert errors_from(0.02 - 0.004 * decay(0.5, 3.0), state.factors["short_rate"]) < 3.5
    assert errors_from(100 * np.exp(0.21), state_at(kang(drift=0.07), 3.0).index) < 3.5
    assert model(table).risk_neutral().model_dump() == model(kang()).model_dump()


def test_a_hedger_reads_the_variance_from_a_volatility_index_each_day():
    hedger = model(kang({"initial": None, "reversion": 4, "index_days": 30}))
    state = MarketState.at_issue(1, 100.0, curve=Curve.flat(0.03))
    for state.of().volatility in 0.2, 0.5:
        hedger.complete(state)
        path = 0.06 + (state.factors["variance"] - 0.06) * np.exp(
            -4 * np.linspace(0, 30 / 365, 9999)
        )
        assert path.mean() ** 0.5 == pytest.approx(state.volatility, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (kang(correlation={"equity_rate": 1}), "not a valid correlation matrix.*-0.8660 to 0.8660"),
        (kang(rate={"mean": None}), "initial and mean together"),
        (kang(rate={"curve": FITTED["curve"]}), "not both"),
        (kang(rate={"initial": None, "mean": None}), "short_rate needs initial"),
        (kang(rate=FITTED | {"curve": {"tenors": [5, 1], "rates": [0, 0]}}), "ascending"),
        (kang({"initial": None}), "variance.initial is missing"),
        (kang({"real_mean": 0.03}), "give drift or equity_premium too"),
        (kang(drift=0.05, equity_premium=0.03), "not both"),
    ],
)
def test_bad_parameters_are_refused(table, message):
    with pytest.raises(hedgesim.InputError, match=message):
        hedgesim.price(scenario(market=table))
