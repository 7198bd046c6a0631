"""Zero-coupon bonds."""

from typing import Literal

from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


class ZeroCoupon(Security):
    def payoff(self, market: MarketState) -> Values:
        return 1.0


class Bond(Instrument):
    """A zero-coupon bond that pays 1."""

    kind: Literal["bond"] = "bond"

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        return ZeroCoupon(self, expiry, coupon_times)
