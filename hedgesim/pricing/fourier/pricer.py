"""Bonds and European options under regime switching."""

import math
from collections.abc import Collection

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.bond import ZeroCoupon
from hedgesim.instruments.option import European
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.pricing.base import Basis, Pricer
from hedgesim.pricing.fourier.puts import Strip, market_greeks, shared_puts
from hedgesim.state.market import Greeks, MarketState


class RegimePricer(Pricer):
    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.market, RegimeSwitching)
        self._puts = shared_puts(basis.market, basis.settings.refinement)
        self._known = market_greeks(len(basis.market.rates))

    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        years, regime = security.expiry - market.time, market.factors["regime"]
        greeks = [name for name in self._known if name in greeks]
        if isinstance(security, ZeroCoupon):
            return self._puts.bond(years, regime, greeks)
        if not isinstance(security, European):
            raise InputError(f"regime_switching cannot value a {security.instrument.kind}")
        kept = math.exp(-market.dividend_yield * years)
        spot = market.index if kept == 1 else market.index * kept
        sums = self._puts.value(Strip.single(years), spot, security.strike, regime, greeks)
        found = {name: figures[0] for name, figures in sums.items()}
        if security.is_call:  # by put-call parity
            found["value"] += spot
            found["delta"] += 1
            for name, figure in self._puts.bond(years, regime, greeks).items():
                found[name] -= security.strike * figure
        for name, order in (("delta", 1), ("gamma", 2)):
            if kept != 1 and name in found:
                found[name] *= kept**order
        return found
