"""Zero-coupon bonds."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks


class ZeroCoupon(Security):
    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        return prices.cash_flows(np.array([self.expiry]), np.ones(1), greeks)

    def payoff(self, market: MarketState) -> Values:
        return 1.0


class Bond(Instrument):
    """A zero-coupon bond that pays 1."""

    kind: Literal["bond"] = "bond"

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        return ZeroCoupon(self, expiry, coupon_times)
