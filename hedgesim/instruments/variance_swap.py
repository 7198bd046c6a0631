"""Variance swaps, valued by the strip of options that replicates a log contract.

With R the sum of squared log returns so far, T the term and K the strike, a vega notional of 1 is

    P × (R / span + V / T − K²) / (2 K × 0.01)       P V = 2 ∫ out-of-the-money price(x) / x² dx

where `span` is the returns in the term ÷ 252 on daily history, and otherwise T.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Issue, Margined, OnIndex, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT, PER_YEAR, Calendar
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices, combine
from hedgesim.state.sensitivity import VOLATILITY_POINT, Greeks

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
# How far the strikes reach, in at-the-money deviations and at most in log strike. A skew makes the
# left tail long.
_REACH = {-1: (40.0, 14.0), 1: (10.0, 6.0)}
_LEAST_STRIKE = 1e-3


def _strip(prices: Prices, expiry: float, greeks: Collection[str], on: str) -> Greeks:
    """Return P V, with the Greeks of the options that make it up."""
    bond = prices.cash_flows(np.array([expiry]), np.ones(1), greeks)
    shares = prices.delivery(expiry, greeks, on)
    forward = shares["value"] / bond["value"]
    at_the_money = prices.put(forward, expiry, (), on)["value"] / shares["value"]
    deviation = np.maximum(math.sqrt(2 * math.pi) * at_the_money, 1e-8)
    legs: list[tuple[Values, Greeks]] = []
    for side, (deviations, furthest) in _REACH.items():
        reach = np.arcsinh(np.minimum(deviations, furthest / deviation))
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            strike = forward * np.exp(side * deviation * np.sinh(reach * node))
            units = weight * reach * deviation * np.cosh(reach * node) / strike
            legs.append((units, prices.put(strike, expiry, greeks, on)))
            if side > 0:  # a call, by parity
                legs += [(units, shares), (-units * strike, bond)]
    return combine(*legs)


@dataclass(frozen=True, eq=False)
class RealisedVariance(Security):
    instrument: "VarianceSwap"
    strike: Array
    """As a volatility."""
    term: float
    span: float
    last: Array
    """The index when it was last observed."""
    squares: Values = 0.0

    def _return(self, market: MarketState) -> Array:
        return np.log(market.of(self.instrument.on).level / self.last)

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        market, on, per_variance = prices.market, self.instrument.on, self._variance_notional
        move, level = self._return(market), prices.level(on)
        accrued = (self.squares + move**2) / self.span - self.strike**2
        if self.expiry < market.time + INSTANT:
            return {"value": per_variance * accrued}
        bond = prices.cash_flows(np.array([self.expiry]), np.ones(1), greeks)
        # Today's return bends with the index. The strip's own gamma does not count, as its strikes
        # are centred on the forward afresh.
        scale = 2 * per_variance * bond["value"] / level
        own: Greeks = {
            prices.name("delta", on): scale * move / self.span,
            prices.name("gamma", on): scale / level * ((1 - move) / self.span - 1 / self.term),
        }
        strip = _strip(prices, self.expiry, greeks, on)
        return combine(
            (per_variance * accrued, bond), (per_variance / self.term, strip), (1.0, own)
        )

    @property
    def _variance_notional(self) -> Array:
        return 1 / (2 * self.strike * VOLATILITY_POINT)

    def settle(self, prices: Prices) -> tuple[None, Security]:
        squares = self.squares + self._return(prices.market) ** 2
        return None, replace(self, last=prices.level(self.instrument.on).copy(), squares=squares)

    def payoff(self, market: MarketState) -> Values:
        realised = (self.squares + self._return(market) ** 2) / self.span
        return self._variance_notional * (realised - self.strike**2)

    def quote(self, prices: Prices) -> Array:
        return fair_strike(prices, self.expiry, self.instrument.on)

    def notional(self, market: MarketState) -> Values:
        """Return the value of the fixed leg."""
        return self._variance_notional * self.strike**2

    def volatility_point(self, prices: Prices) -> Values:
        left = (self.expiry - prices.market.time) / self.term
        return prices.discount(self.expiry) * left * self.quote(prices) / self.strike


def fair_strike(prices: Prices, expiry: float, on: str) -> Array:
    """Return the volatility at which a new swap is worth nothing."""
    variance = _strip(prices, expiry, (), on)["value"] / prices.discount(expiry)
    return np.sqrt(np.maximum(variance, 0.0) / (expiry - prices.market.time))


class VarianceSwap(OnIndex, Margined):
    """Receives realised variance against the fair strike at issue, on a vega notional of 1."""

    kind: Literal["variance_swap"] = "variance_swap"

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        """Its `coupons` are the days of observation, where the world has daily dates."""
        series = super().issues(calendar, term)
        if calendar.start is None or calendar.spacing:
            return series
        days = calendar.steps("daily", math.inf)
        return [i._replace(coupons=days[(days > i.bought) & (days <= i.expiry)]) for i in series]

    def offer(self, prices: Prices, expiry: float, coupon_times: Array) -> Security:
        term, strike = expiry - prices.market.time, fair_strike(prices, expiry, self.on)
        if strike.min() < _LEAST_STRIKE:
            raise InputError(f"{self.label} cannot be struck, as {self.on} has no volatility")
        span = term
        if coupon_times.size:  # the data may end before the swap does
            span = coupon_times.size / PER_YEAR["daily"] + expiry - coupon_times[-1]
        level = prices.level(self.on).copy()
        return RealisedVariance(self, expiry, coupon_times, strike, term, span, level)
