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
from hedgesim.numerics.jit import kernel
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

    only_rates: ClassVar[bool] = True

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        ladder = self._after(prices.market)
        owed = ladder.balance / prices.market.discount
        if not ladder.coupon_times.size:
            return {"value": -owed}
        found = prices.cash_flows(ladder.coupon_times, ladder.amounts, greeks)
        found["value"] = found["value"] - owed
        return found

    def _after(self, market: MarketState) -> "SwapLadder":
        """Return the ladder with the amounts that are due set against the floating legs."""
        times, now = self.coupon_times, market.time + INSTANT
        if not times.size or times[0] > now:
            return self
        due = int(times.searchsorted(now))
        paid = self.amounts[0] if due == 1 else self.amounts[:due].sum(axis=0)
        balance = self.balance - paid * market.discount
        return SwapLadder(self.instrument, self.expiry, times[due:], self.amounts[due:], balance)

    def settle(self, prices: Prices) -> tuple[None, Security]:
        return None, self._after(prices.market)

    def plus(self, units: Array, other: Additive) -> "SwapLadder":
        assert isinstance(other, SwapLadder)
        size = self.coupon_times.size + other.coupon_times.size
        times, amounts = np.empty(size), np.zeros((size, units.size))
        flows = self.coupon_times, self.amounts, other.coupon_times, other.amounts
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
        """The par rate is (1 − P(T)) / Σ accrual × P(t)."""
        market = prices.market
        accruals = coupon_times.copy()
        accruals[1:] -= coupon_times[:-1]
        accruals[0] -= market.time
        bonds = prices.discounts(coupon_times)
        rate = (1 - bonds[-1]) / (accruals @ bonds)
        amounts = accruals[:, None] * rate
        amounts[-1] += 1
        return SwapLadder(self, expiry, coupon_times, amounts, market.discount.copy(), rate)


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
    """Merge `old` and `units` of `new` into `times` and `amounts`. Return the number of dates."""
    i, j, row = 0, 0, -1
    while i < old_times.size or j < new_times.size:
        is_old = j == new_times.size or (i < old_times.size and old_times[i] <= new_times[j])
        time = old_times[i] if is_old else new_times[j]
        if row < 0 or time > times[row] + INSTANT:
            row += 1
            times[row] = time
        if is_old:
            for p in range(units.size):
                amounts[row, p] += old[i, p if old.shape[1] > 1 else 0]
            i += 1
        else:
            for p in range(units.size):
                amounts[row, p] += units[p] * new[j, p if new.shape[1] > 1 else 0]
            j += 1
    return row + 1
