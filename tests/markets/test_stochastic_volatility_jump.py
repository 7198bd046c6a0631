import numpy as np
import pytest

from hedgesim.behaviour.base import Static
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.stochastic_volatility_jump import StochasticVolatilityJump
from hedgesim.mortality.base import NoDeaths
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.pricer import pricer_for
from hedgesim.state.block import Block
from tests.support import GMMB, delta, errors_from, of, run, scenario

WILD = {
    "rate": 0.03,
    "variance": {"initial": 0.06, "mean": 0.04, "reversion": 1.0, "volatility": 0.6},
    "correlation": -0.7,
    "jumps": {"intensity": 0.8, "intensity_per_variance": 0.0, "mean": -0.1, "volatility": 0.15},
}


def index_at(years, steps, paths=200_000, **keys):
    moving = StochasticVolatilityJump.model_validate(keys).start(Block(1, 0, paths))
    for time in np.linspace(0, years, steps + 1)[1:]:
        moving.advance(time)
    return moving.state.index


def test_the_defaults_have_the_annualised_drift_and_a_volatility_of_twelve_percent():
    index = index_at(1, 4, rate=0.03, drift=0.0766)
    assert errors_from(100 * np.exp(0.0766), index) < 3
    # A negative correlation adds a little to the variance of a year's log return.
    assert np.log(index).std() == pytest.approx(0.12, abs=0.002)


def bates_put(strike):
    """Return QuantLib's value of a two-year put under `WILD`."""
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2021)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
        for x in (0.03, 0)
    )
    spot, log_mean = ql.QuoteHandle(ql.SimpleQuote(100)), np.log(0.9) - 0.15**2 / 2
    process = ql.BatesProcess(rate, dividend, spot, 0.06, 1.0, 0.04, 0.6, -0.7, 0.8, log_mean, 0.15)
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 730)
    )
    put.setPricingEngine(ql.BatesEngine(ql.BatesModel(process)))
    return put.NPV()


@pytest.mark.parametrize("steps", [1, 24])
def test_puts_match_quantlibs_bates_model(steps):
    index = index_at(2, steps, **WILD)
    for strike in (60, 100, 130):
        assert errors_from(bates_put(strike), np.exp(-0.06) * np.maximum(strike - index, 0)) < 3


@pytest.mark.parametrize("strike", [60, 100, 130])
def test_the_worlds_own_price_of_a_put_is_quantlibs(strike):
    model = StochasticVolatilityJump.model_validate(WILD)
    contract = VariableAnnuity.model_validate(GMMB)
    pricer = pricer_for(Basis(contract, model, NoDeaths(), Static(), EngineSettings()))
    put = pricer.on(model.start(Block(1, 0, 1)).state).put(strike, 2.0, ["value"])
    assert put["value"] == pytest.approx(bates_put(strike), abs=1e-6)


def test_jumps_come_in_proportion_to_the_variance_and_keep_the_martingale():
    jumps = {"intensity": 1.0, "intensity_per_variance": 50.0, "mean": -0.2, "volatility": 0.0}
    index = index_at(1, 3, **WILD | {"jumps": jumps})
    variance = 0.04 + 0.02 * (1 - np.exp(-1))
    drift = 0.03 - variance / 2 + (1 + 50 * variance) * (np.log(0.8) + 0.2)
    assert errors_from(drift, np.log(index / 100)) < 3
    assert errors_from(100 * np.exp(0.03), index) < 3


def test_with_no_jumps_or_volatility_of_variance_it_is_black_scholes():
    calm = {
        "variance": {"mean": 0.04, "volatility": 0},
        "jumps": {"intensity": 0, "intensity_per_variance": 0},
    }
    market = {"model": "stochastic_volatility_jump", "rate": 0.03} | calm
    result, plain = run(scenario(GMMB, market, [delta()], 2000)), run(scenario(paths=2))
    owed = plain.manifest["variants"][0]["quote"]["net_liability"]
    assert result.manifest["variants"][0]["quote"]["net_liability"] == pytest.approx(owed)
    assert errors_from(-owed, of(result.paths).pnl) < 3
