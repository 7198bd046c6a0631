"""Nominal bonds with half-yearly coupons."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from hedgesim.core.spec import Positive
from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks


@dataclass(frozen=True, eq=False)
class FixedCoupon(Security):
    face: float
    payment: float
    """Each coupon."""

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        return prices.cash_flows(*self.remaining(prices.market.time), greeks)

    def remaining(self, time: float) -> tuple[Array, Array]:
        """Return the times and amounts of the payments after `time`."""
        coupons = self.coupon_times[self.coupon_times > time + INSTANT]
        amounts = np.append(np.full(coupons.size, self.payment), self.face)
        return np.append(coupons, self.expiry), amounts

    def coupon(self, market: MarketState) -> Values:
        return self.payment

    def payoff(self, market: MarketState) -> Values:
        return self.face


class HalfYearly(Instrument):
    """A bond whose coupons fall every six months, counted back from its maturity."""

    coupon: float = Field(default=0.02, ge=0, lt=1)
    """The yearly coupon rate, half of which is paid every six months."""
    face: Positive = 1000.0
    """The principal of one bond."""

    def coupon_years(self, maturity: float) -> Array:
        count = math.ceil(2 * maturity - INSTANT) if self.coupon else 0
        return maturity - np.arange(count)[::-1] / 2


class CouponBond(HalfYearly):
    """A nominal government bond."""

    kind: Literal["coupon_bond"] = "coupon_bond"

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        return FixedCoupon(self, expiry, coupon_times, self.face, self.face * self.coupon / 2)
