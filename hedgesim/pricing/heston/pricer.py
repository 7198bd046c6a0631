"""Bonds and European puts under Heston-Hull-White.

`rho` is by the short rate and `vega` by the variance. Options come from the transform where it is
exact, and for a hedger who has just fitted it to the market. Otherwise they come from exact.py.
"""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics import bicubic, black
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.decay import decay, decay_squared
from hedgesim.pricing.heston import exact, transform
from hedgesim.pricing.heston.transform import Parameters
from hedgesim.pricing.pricer import Pricer
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_FEW_VARIANCES = 8
_BUMP = 1e-5
_SCORES = 0.7 * np.sinh(np.linspace(-4.2, 4.2, 192))  # log forwards, in standard deviations
_VARIANCES = 0.004 * np.sinh(np.linspace(0, 4.2, 44)) ** 2
_ACROSS, _DOWN = bicubic.axis(_SCORES), bicubic.axis(_VARIANCES)


class HestonPricer(Pricer):
    model: HestonHullWhite
    has_put_greeks = True

    def bonds(self, market: MarketState, years: Array, greeks: Collection[str]) -> Greeks:
        prices = self.model.bond(market, market.time + years[:, None])
        loadings = decay(self.model.short_rate.reversion, years[:, None])
        return {"value": prices, "rho": -loadings * prices}

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        self.require_first(market, on)
        model = self.model
        kept, loading = (
            math.exp(-market.dividend_yield * years),
            decay(model.short_rate.reversion, years),
        )
        strike = strike * model.bond(market, market.time + years)
        forward = market.index * kept / strike
        parameters, variance = Parameters.of(model), market.factors["variance"]
        if parameters.is_exact or model.recalibration:
            puts = unit_puts(parameters, years, variance, forward, "vega" in greeks)
        else:
            puts = exact.unit_puts(model, years, variance, forward)
        value, delta, gamma, vega = puts
        found = {
            "value": strike * value,
            "delta": kept * delta,
            "gamma": kept**2 / strike * gamma,
            "rho": loading * strike * (forward * delta - value),
        }
        return found | {"vega": strike * vega} if "vega" in greeks else found


def unit_puts(
    model: Parameters, years: float, variances: Array, forwards: Array, vega: bool = True
) -> Array:
    """Return undiscounted puts struck at 1, their delta and gamma, and if asked their vega."""
    if variances.size > _FEW_VARIANCES and np.ptp(variances) > 0:
        return _from_table(model, years, variances, forwards)
    found = np.full((4, forwards.size), np.nan)
    for variance in np.unique(variances):
        here = variances == variance
        found[:3, here] = transform.puts(model, years, variance, forwards[here])
        if vega:
            up, down = variance + _BUMP, max(variance - _BUMP, 0.0)
            high, low = (transform.puts(model, years, v, forwards[here])[0] for v in (up, down))
            found[3, here] = (high - low) / (up - down)
    return found


def _from_table(model: Parameters, years: float, variances: Array, forwards: Array) -> Array:
    """Interpolate the difference from Black's price, which is smooth in the standard score."""
    table, floor, slope = _table(model, round(years, 10))
    forwards, deviation = np.maximum(forwards, 1e-100), np.sqrt(floor + slope * variances)
    scores = np.clip(np.log(forwards) / deviation, _SCORES[0], _SCORES[-1])
    gap, by_score, bend, by_variance, _ = bicubic.look_up(
        table, _ACROSS, _DOWN, _DOWN, scores, variances, scores
    )
    put = black.put(forwards, 1.0, deviation)
    by_deviation = put.vega + gap - by_score * scores
    return np.array(
        [
            put.value + deviation * gap,
            put.delta + by_score / forwards,
            put.gamma + (bend / deviation - by_score) / forwards**2,
            by_deviation * slope / (2 * deviation) + deviation * by_variance,
        ]
    )


@lru_cache(maxsize=1024)
def _table(model: Parameters, years: float) -> tuple[Array, float, float]:
    """Return the differences over the deviation, and the deviation's square as a line in v."""
    slope = float(decay(model.reversion, years))
    rate = model.rate_volatility**2 * decay_squared(model.rate_reversion, years)
    floor = float(model.mean * (years - slope) + rate) + 1e-10
    gaps, own = np.empty((_VARIANCES.size, 1, _SCORES.size)), np.empty((_VARIANCES.size, 1))
    deviations = np.sqrt(floor + slope * _VARIANCES)[:, None]
    logs = deviations * _SCORES
    for j, variance in enumerate(_VARIANCES):
        own[j] = transform.correction(model, years, variance, logs[j], gaps[j])
    forwards = np.exp(np.clip(logs, -200, 200))
    shift = black.put(forwards, 1.0, own).value - black.put(forwards, 1.0, deviations).value
    return ((gaps[:, 0] + shift) / deviations)[None], floor, slope
