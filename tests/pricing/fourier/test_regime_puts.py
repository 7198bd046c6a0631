import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import iv

from hedgesim.core import notes
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics import black
from hedgesim.pricing.fourier.puts import RegimePuts, Strip
from hedgesim.state.block import Block

HU = {"rates": [0.04, 0.01], "volatilities": [0.1, 0.2], "intensities": [[0, 0.4], [0.3, 0]]}
JUMPY = {
    "rates": [0.05, -0.01, 0.02],
    "volatilities": [0.08, 0.35, 0.15],
    "intensities": [[0, 0.6, 1.0], [3.0, 0, 0.5], [0, 0.2, 0]],
    "jumps": [[1, 0.75, 0.98], [1.1, 1, 1.05], [1, 0.8, 1]],
}


def market_greeks(regimes):
    by_regime = (f"{name}_{k + 1}" for name in ("rho", "vega") for k in range(regimes))
    return ("value", "delta", "gamma", "rho", "vega", *by_regime)


def put(model, years, spot, regime=0, greeks=()):
    spot = np.atleast_1d(spot).astype(float)
    strike, regimes = np.full(spot.size, 100.0), np.full(spot.size, regime)
    puts = RegimePuts(RegimeSwitching(**model))
    return {
        k: v[0] for k, v in puts.value(Strip.single(years), spot, strike, regimes, greeks).items()
    }


def mixed_over_time_in_regime_one(model, years, spot):
    out, back = model["intensities"][0][1], model["intensities"][1][0]

    def given(time):
        split = np.array([time, years - time])
        bond = np.exp(-split @ model["rates"])
        deviation = np.sqrt(split @ np.square(model["volatilities"]))
        return bond * black.put(spot / bond, 100.0, deviation).value

    def density(time):
        rest = years - time
        z = 2 * np.sqrt(out * back * time * rest)
        bessels = out * iv(0, z) + np.sqrt(out * back * time / rest) * iv(1, z)
        return np.exp(-out * time - back * rest) * bessels

    mixed = quad(lambda time: given(time) * density(time), 0, years, epsabs=1e-11)[0]
    return mixed + np.exp(-out * years) * given(years)


@pytest.mark.parametrize("years", [1 / 252, 0.5, 10, 60])
@pytest.mark.parametrize("spot", [0.01, 60, 100, 170, 1e4])
def test_a_put_is_black_scholes_mixed_over_the_time_in_each_regime(years, spot):
    expected = mixed_over_time_in_regime_one(HU, years, spot)
    assert put(HU, years, spot)["value"] == pytest.approx(expected, abs=1e-8)


def test_a_regime_without_volatility_is_priced_with_a_warning():
    model = HU | {"volatilities": [0.0, 0.2]}
    with notes.collect() as said:
        for spot in (60, 100):
            expected = mixed_over_time_in_regime_one(model, 2.0, spot)
            assert put(model, 2.0, spot)["value"] == pytest.approx(expected, abs=1e-5)
    assert "smoothed" in said[0].text


def test_jumps_are_priced_as_the_paths_make_them():
    paths = RegimeSwitching(**JUMPY).start(Block(1, 0, 400_000))
    paths.advance(2.0)
    sample = paths.state.discount * np.maximum(100 - paths.state.index, 0)
    assert put(JUMPY, 2.0, 100)["value"] == pytest.approx(sample.mean(), abs=3 * sample.std() / 632)


@pytest.mark.parametrize("regime", range(3))
def test_every_greek_agrees_with_a_bump(regime):
    found = put(JUMPY, 3.0, 90, regime, market_greeks(3))
    down, middle, up = put(JUMPY, 3.0, [89.99, 90, 90.01], regime)["value"]
    assert found["delta"] == pytest.approx((up - down) / 0.02, rel=1e-6)
    assert found["gamma"] == pytest.approx((up - 2 * middle + down) / 1e-4, rel=1e-5)
    for greek, key in (("rho", "rates"), ("vega", "volatilities")):
        for suffix, bump in zip(("_1", "_2", "_3", ""), [*np.eye(3), np.ones(3)], strict=True):
            up, down = (
                put(JUMPY | {key: list(JUMPY[key] + h * bump)}, 3.0, 90, regime)["value"]
                for h in (1e-5, -1e-5)
            )
            assert found[greek + suffix] == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("model", [HU, JUMPY])
@pytest.mark.parametrize("years", [1 / 252, 1.0, 30.0])
def test_a_block_gets_what_single_paths_get(model, years):
    spots = np.concatenate(([0, 1e-3, 1e5], 100 * np.exp(np.linspace(-0.6, 0.6, 29) * years**0.5)))
    greeks = market_greeks(2)
    block = put(model, years, spots, 0, greeks)
    halves = [put(model, years, half, 0, greeks) for half in np.split(spots, 2)]
    for name in greeks:
        exact = np.concatenate([half[name] for half in halves])
        inner = slice(2 * (name == "gamma"), None)
        tolerance = 5e-5 * abs(exact[inner]).max() + 1e-15  # some are zero but for rounding
        assert block[name][inner] == pytest.approx(exact[inner], abs=tolerance)
