from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import ncx2

from hedgesim.instruments.option import Option
from hedgesim.numerics import black
from hedgesim.numerics.implied import implied_deviation
from hedgesim.pricing.heston import exact, pricer
from hedgesim.pricing.heston.transform import Parameters, expected_root, puts
from hedgesim.state.block import Block
from hedgesim.state.sensitivity import KeyRates
from tests.heston_cases import kang, levendis, model, quantlib_put

UNCORRELATED = {"equity_rate": 0}


def fourier_put(table, years, strike, discount):
    market, forward = model(table), np.array([100 / (strike * discount)])
    return (
        strike
        * discount
        * puts(Parameters.of(market), years, market.variance.initial, forward)[0, 0]
    )


@pytest.mark.parametrize("days", [7, 30, 365, 10950])
@pytest.mark.parametrize(
    "table",
    [
        levendis(correlation=UNCORRELATED),
        levendis({"initial": 0.01}, {"volatility": 0}),
        kang({"reversion": 0.3, "volatility": 1.5}, {"volatility": 0}),
        kang({"volatility": 1.0}, {"volatility": 0}, {"equity_variance": 0.6}),  # moments explode
    ],
)
def test_puts_are_quantlibs_where_the_transform_is_exact(table, days):
    for strike in 100 * np.exp(np.array([-0.4, 0, 0.3]) * (days / 365) ** 0.5):
        ours = fourier_put(table, days / 365, strike, np.exp(-0.02 * days / 365))
        assert ours == pytest.approx(quantlib_put(table, days, strike, 0.02), abs=2e-6)


def test_the_expected_root_is_that_of_the_noncentral_chi_square():
    scale = 0.38**2 * -np.expm1(-2) / 4
    law = ncx2(4 * 0.05 / 0.38**2, 0.04 * np.exp(-2) / scale, scale=scale)
    ours = expected_root(Parameters.of(model(levendis())), 0.04, 2.0)
    assert ours == pytest.approx(law.expect(np.sqrt), rel=1e-7)


def test_the_approximation_holds_where_the_papers_formula_is_undefined():
    assert fourier_put(levendis(), 10.0, 100 * 1.06**10, 0.65880754) == pytest.approx(
        41.3148, abs=1e-3
    )


def test_a_vanishing_volatility_of_variance_meets_blacks_formula():
    for sigma in 0, 1e-7:
        ours = fourier_put(levendis({"volatility": sigma}), 10.0, 100 * 1.06**10, 0.65880754)
        assert ours == pytest.approx(44.87943, abs=1e-4)


@pytest.mark.parametrize("correlation", [{"equity_rate": -0.5}, {"variance_rate": -0.6}])
@pytest.mark.parametrize("years", [0.1, 1.0, 5.0])
def test_the_approximation_stays_close_where_the_papers_would_explode(correlation, years):
    market, forwards = (
        model(kang(correlation=correlation)),
        np.exp(np.array([-0.1, 0, 0.1]) * years**0.5),
    )
    wanted = exact.unit_puts(market, years, np.full(3, 0.06), forwards)[0]
    assert puts(Parameters.of(market), years, 0.06, forwards)[0] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("years", [0.1, 1.5, 10.0])
def test_both_tables_agree_with_direct_integration(years):
    market, random = model(kang(correlation=UNCORRELATED)), np.random.default_rng(1)
    variances, forwards = (
        random.uniform(0.005, 0.3, 20),
        np.exp(random.normal(0, 0.2 * years**0.5, 20)),
    )
    parameters, points = (
        Parameters.of(market),
        zip(variances[:, None], forwards[:, None], strict=True),
    )
    wanted = np.hstack([pricer.unit_puts(parameters, years, *point) for point in points])
    for find, given in (pricer.unit_puts, parameters), (exact.unit_puts, market):
        errors = np.abs(find(given, years, variances, forwards) - wanted).max(axis=1)
        assert (errors / np.abs(wanted).max(axis=1) < [5e-4, 1e-3, 0.02, 0.01]).all()


@pytest.mark.parametrize("correlation", [UNCORRELATED, {}])
@pytest.mark.parametrize("kind", ["put", "call"])
def test_an_options_greeks_are_its_prices_slopes(kind, correlation):
    market = model(levendis(correlation=correlation, dividend_yield=0.02))
    state = market.start(Block(0, 0, 1)).state
    option = Option(kind=kind, moneyness=1.1).issue(state, 3.0, np.empty(0))
    own = pricer.HestonPricer(SimpleNamespace(market=market, key_rates=KeyRates([10])))

    def value(security, state, greeks):
        return security.figures(own.on(state), greeks)

    def price(index=0.0, **moves):
        factors = state.factors | {name: state.factors[name] + x for name, x in moves.items()}
        return value(
            option, replace(state.with_index(None, level=state.index + index), factors=factors), ()
        )["value"]

    greeks = value(option, state, ("delta", "gamma", "rho", "vega"))
    for name, factor, bump in (
        ("delta", "index", 0.5),
        ("rho", "short_rate", 1e-3),
        ("vega", "variance", 1e-3),
    ):
        slope = (price(**{factor: bump}) - price(**{factor: -bump})) / (2 * bump)
        assert greeks[name] == pytest.approx(slope, rel=2e-3)
    assert greeks["gamma"] == pytest.approx(price(1) - 2 * price() + price(-1), rel=0.01)


def test_implied_deviations_invert_blacks_formula():
    deviations, scores = (x.ravel() for x in np.meshgrid([0.002, 0.2, 3], np.linspace(-5, 5, 11)))
    forwards = np.exp(scores * deviations)
    values = black.put(np.maximum(forwards, 1), np.minimum(forwards, 1), deviations).value
    assert implied_deviation(forwards, values) == pytest.approx(deviations, rel=1e-8)
    assert np.isnan(implied_deviation(np.ones(2), np.array([0.0, 1.0]))).all()
