"""Treasury inflation-protected securities."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.coupon_bond import FixedCoupon, HalfYearly
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


@dataclass(frozen=True, eq=False)
class IndexLinked(FixedCoupon):
    """In history the market's `cpi` is the reference index, so the lag is already in it."""

    base: Array
    """The index on the day of issue."""
    floored: bool

    def index_ratio(self, market: MarketState) -> Values:
        return market.index / self.base

    def coupon(self, market: MarketState) -> Values:
        return self.payment * self.index_ratio(market)

    def payoff(self, market: MarketState) -> Values:
        return self.face * np.maximum(self.index_ratio(market), 1.0 * self.floored)


class Tips(HalfYearly):
    """A bond whose coupons and principal follow the price index from the day it is bought."""

    kind: Literal["tips"] = "tips"
    deflation_floor: bool = True
    """Repay at least the face, even if prices have fallen. Coupons are never floored."""

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        if "cpi" not in market.factors:
            raise InputError(
                "tips need a world with a price index: jarrow_yildirim, or history with market.cpi"
            )
        payment, base = self.face * self.coupon / 2, market.index.copy()
        return IndexLinked(
            self, expiry, coupon_times, self.face, payment, base, self.deflation_floor
        )
