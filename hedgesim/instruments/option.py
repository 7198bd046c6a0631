"""European options on an index."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hedgesim.core.spec import Positive
from hedgesim.instruments.base import OnIndex, Security
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices, combine
from hedgesim.state.sensitivity import VOLATILITY_POINT, Greeks


@dataclass(frozen=True, eq=False)
class European(Security):
    strike: Array
    is_call: bool

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        on = self.instrument.underlying
        put = prices.put(self.strike, self.expiry, greeks, on)
        if not self.is_call:
            return put
        bond = prices.cash_flows(np.array([self.expiry]), np.ones(1), greeks)
        shares = prices.delivery(self.expiry, greeks, on)
        return combine((1.0, put), (1.0, shares), (-self.strike, bond))

    def principal(self, market: MarketState) -> Values:
        return market.of(self.instrument.underlying).level

    def volatility_point(self, prices: Prices) -> Values:
        """Return Black's vega at the implied volatility, whichever model sets the price."""
        on, root = self.instrument.underlying, (self.expiry - prices.market.time) ** 0.5
        deviation = prices.volatility(self.strike, self.expiry, on) * root
        vega = black.put(prices.forward(self.expiry, on), self.strike, deviation).vega
        return np.asarray(VOLATILITY_POINT * prices.discount(self.expiry) * root * vega)

    def payoff(self, market: MarketState) -> Values:
        gain = market.of(self.instrument.underlying).level - self.strike
        return np.maximum(gain if self.is_call else -gain, 0.0)


class Option(OnIndex):
    """A European option on one unit of an index, settled in cash."""

    kind: Literal["put", "call"] = "put"
    moneyness: Positive = 1.0
    """The strike as a share of the index on the day of purchase."""
    strike: Positive | None = None
    """A fixed strike in index points, in place of `moneyness`."""

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        if self.strike is not None and self.moneyness != 1:
            raise ValueError("give strike or moneyness, not both")
        return self

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        strike = np.full(market.paths, self.strike or self.moneyness * market.of(self.on).level)
        return European(self, expiry, coupon_times, strike, self.kind == "call")
