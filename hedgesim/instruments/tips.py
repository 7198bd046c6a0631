"""Treasury inflation-protected securities."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from hedgesim.instruments.base import Security
from hedgesim.instruments.coupon_bond import FixedCoupon, HalfYearly
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import CPI, MarketState
from hedgesim.state.prices import REAL, Prices, combine
from hedgesim.state.sensitivity import Greeks


@dataclass(frozen=True, eq=False)
class IndexLinked(FixedCoupon):
    """In history the market's `cpi` is the reference index, so the lag is already in it."""

    base: Array
    """The index on the day of issue."""
    floored: bool

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        """Real cash flows times the index ratio, and a put on the CPI for the deflation floor."""
        real = prices.cash_flows(*self.remaining(prices.market.time), greeks, REAL)
        indexed = combine((self.index_ratio(prices.market), real))
        indexed["delta"] = real["value"] / self.base
        if not self.floored:
            return indexed
        floor = prices.put(self.base, self.expiry, greeks)
        return combine((1.0, indexed), (self.face / self.base, floor))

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

    needs: ClassVar = frozenset({CPI})

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        payment, base = self.face * self.coupon / 2, market.index.copy()
        return IndexLinked(
            self, expiry, coupon_times, self.face, payment, base, self.deflation_floor
        )
