"""Interest-rate swaps that receive a fixed rate against the cash account.

A receiver is a par bond less a loan of its notional at the cash rate. Its value is exchanged in
cash at every step, so nothing depends on when the floating leg is paid: any number of swaps are
one ladder of fixed amounts by date, and one balance of cash.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from hedgesim.core.spec import Positive
from hedgesim.instruments.base import Additive, Issue, Margined, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import inline, kernel
from hedgesim.state.calendar import INSTANT, Calendar
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks


@dataclass(frozen=True, eq=False)
class SwapLadder(Additive):
    """One swap or many. `coupon_times` are the dates of `amounts`, ascending."""

    amounts: Array
    """Fixed coupons and notionals, by (date, path), or by (date, 1) where all paths agree."""
    balance: Array
    """The floating legs, less the amounts already due, as a value at the start of the run."""
    rate: Values | None = None
    """The fixed rate, if it is one swap."""

    lacks: ClassVar = ("delta", "gamma", "vega")

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        """An amount that is due today is worth the same before and after `settle`."""
        owed = self.balance / prices.market.discount
        if not self.coupon_times.size:
            return {"value": -owed}
        found = prices.cash_flows(self.coupon_times, self.amounts, greeks)
        found["value"] = found["value"] - owed
        return found

    def settle(self, prices: Prices) -> tuple[None, Security]:
        """Set the amounts that are due against the floating legs."""
        times, amounts, market = self.coupon_times, self.amounts, prices.market
        if not (due := times.searchsorted(market.time + INSTANT)):
            return None, self
        paid = amounts[0] if due == 1 else np.add.reduce(amounts[:due])
        balance = self.balance - paid * market.discount
        return None, SwapLadder(self.instrument, self.expiry, times[due:], amounts[due:], balance)

    def plus(self, units: Array, other: Additive) -> "SwapLadder":
        assert isinstance(other, SwapLadder)
        size = self.coupon_times.size + other.coupon_times.size
        times, amounts = np.empty(size), np.empty((size, units.size))
        own = self.amounts if self.amounts.shape[1] == units.size else self.amounts + 0 * units
        flows = self.coupon_times, own, other.coupon_times, other.amounts
        size = _net_by_date(*flows, units, times, amounts)
        balance, expiry = self.balance + units * other.balance, max(self.expiry, other.expiry)
        return SwapLadder(self.instrument, expiry, times[:size], amounts[:size], balance)

    def times(self, share: Array) -> "SwapLadder":
        amounts, balance = share * self.amounts, share * self.balance
        return SwapLadder(self.instrument, self.expiry, self.coupon_times, amounts, balance)

    def quote(self, prices: Prices) -> Values | None:
        return self.rate

    def notional(self, market: MarketState) -> Values:
        return 1.0

    def cash_leg(self, market: MarketState) -> Values:
        return -self.balance / market.discount


class Swap(Margined):
    """Receives a fixed rate yearly against the cash account, on a notional of 1.

    Each trade is a new swap at the day's par rate, and earlier ones run on.
    """

    kind: Literal["swap"] = "swap"
    maturity: Positive
    """Years from each trade to the end of that swap."""
    roll: Literal[False] = False
    """A swap is never rolled: it runs off, and is closed at market when the hedge ends."""

    runs_on: ClassVar[bool] = True

    def coupon_years(self, maturity: float) -> Array:
        return maturity - np.arange(math.ceil(maturity - INSTANT))[::-1]

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        return []

    def offer(self, prices: Prices, expiry: float, coupon_times: Array) -> Security:
        market = prices.market
        bonds = prices.discounts(coupon_times)
        amounts, rate = np.empty(bonds.shape), np.empty(bonds.shape[1])
        _at_par(market.time, coupon_times, bonds, amounts, rate)
        return SwapLadder(self, expiry, coupon_times, amounts, market.discount.copy(), rate)


@kernel
def _at_par(now: float, times: Array, bonds: Array, amounts: Array, rate: Array) -> None:
    """The par rate is (1 − P(T)) / Σ accrual × P(t)."""
    rate[:] = 0.0
    for d in range(times.size):
        for p in range(rate.size):
            amounts[d, p] = times[d] - (times[d - 1] if d else now)
            rate[p] += amounts[d, p] * bonds[d, p]
    for p in range(rate.size):
        rate[p] = (1 - bonds[-1, p]) / rate[p]
    for d in range(times.size):
        for p in range(rate.size):
            amounts[d, p] = amounts[d, p] * rate[p] + (d == times.size - 1)


@inline
def _copy(source: Array, target: Array) -> None:
    for k in range(source.size):  # several times quicker than numba's slice assignment
        target[k] = source[k]


@kernel
def _net_by_date(
    old_times: Array,
    old: Array,
    new_times: Array,
    new: Array,
    units: Array,
    times: Array,
    amounts: Array,
) -> int:
    """Merge `old`, which has every path, and `units` of `new`. Return the number of dates."""
    paths, i, row = units.size, 0, 0
    for j in range(new_times.size + 1):
        until = new_times[j] + INSTANT if j < new_times.size else np.inf
        count = int(np.searchsorted(old_times[i:], until))
        _copy(old_times[i : i + count], times[row : row + count])
        _copy(old[i : i + count].ravel(), amounts[row : row + count].ravel())
        i, row = i + count, row + count
        if j == new_times.size:
            break
        if not row or new_times[j] > times[row - 1] + INSTANT:
            times[row], amounts[row] = new_times[j], 0.0
            row += 1
        for p in range(paths):
            amounts[row - 1, p] += units[p] * new[j, p if new.shape[1] > 1 else 0]
    return row
