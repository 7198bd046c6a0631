"""Bonds and European puts under regime switching."""

import math
from collections.abc import Collection

import numpy as np

from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.fourier.puts import Strip, shared_puts
from hedgesim.pricing.pricer import Pricer
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks


class RegimePricer(Pricer):
    model: RegimeSwitching
    has_put_greeks = True

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self._puts = shared_puts(self.model, basis.settings.refinement)
        self._known = ("gamma", *self.model.greeks)

    def bonds(self, market: MarketState, years: Array, greeks: Collection[str]) -> Greeks:
        greeks = [name for name in self._known if name in greeks]
        each = [self._puts.bond(term, market.factors["regime"], greeks) for term in years.tolist()]
        shared = self.model.curve(market).discount(years)[:, None]
        return {name: shared * np.array([bond[name] for bond in each]) for name in each[0]}

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        self.require_first(market, on)
        kept, greeks = math.exp(-market.dividend_yield * years), set(greeks) & set(self._known)
        strikes = np.full(market.paths, strike * self.model.curve(market).discount(years))
        sums = self._puts.value(
            Strip.single(years), market.index * kept, strikes, market.factors["regime"], greeks
        )
        orders = {"delta": 1, "gamma": 2}
        return {name: figures[0] * kept ** orders.get(name, 0) for name, figures in sums.items()}
