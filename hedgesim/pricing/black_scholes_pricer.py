"""Bonds and European options on today's curve and volatility."""

import math
from collections.abc import Collection

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.bond import ZeroCoupon
from hedgesim.instruments.option import European
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.numerics import black
from hedgesim.pricing.base import Pricer
from hedgesim.state.market import Greeks, MarketState


class BlackScholesPricer(Pricer):
    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        assert isinstance(self.basis.market, BlackScholes)
        curve, volatility = self.basis.market.conditions(market)
        years = security.expiry - market.time
        bond = curve.discount(years)
        if isinstance(security, ZeroCoupon):
            return {"value": bond, "rho": -years * bond}
        if not isinstance(security, European):
            raise InputError(f"black_scholes cannot value a {security.instrument.kind}")
        kept = math.exp(-market.dividend_yield * years)
        forward = market.index * (kept / bond)
        value, delta, gamma, vega = black.put(forward, security.strike, volatility * years**0.5)
        if security.is_call:
            value, delta = value + forward - security.strike, delta + 1
        return {
            "value": bond * value,
            "delta": kept * delta,
            "gamma": kept**2 / bond * gamma,
            "rho": years * bond * (forward * delta - value),
            "vega": bond * years**0.5 * vega,
        }
