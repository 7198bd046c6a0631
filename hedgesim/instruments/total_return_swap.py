"""Total return swaps on an index."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from hedgesim.core.spec import Positive, Rate
from hedgesim.instruments.base import Issue, Margined, OnIndex, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import DAYS_A_YEAR, INSTANT, PER_YEAR, Calendar, multiples
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks

_ACTUAL_360 = DAYS_A_YEAR / 360


@dataclass(frozen=True, eq=False)
class TotalReturn(Security):
    """The index and its dividends since the last reset, less the floating leg on the notional.

    `coupon_times` are the resets still to come.
    """

    instrument: "TotalReturnSwap"
    reset: float
    level: Array
    """The index at that reset, which is the notional."""
    balance: Array
    """The notional, and the dividends paid before the reset, as a value at the start of the run."""

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        found = prices.delivery(prices.market.time, greeks, self.instrument.on)
        return found | {"value": found["value"] + self.cash_leg(prices.market)}

    def cash_leg(self, market: MarketState) -> Values:
        funded = (market.of(self.instrument.on).dividends - self.balance) / market.discount
        return funded - self.financing(market) * (market.time - self.reset)

    def financing(self, market: MarketState) -> Values:
        return self.instrument.spread * _ACTUAL_360 * self.level

    def settle(self, prices: Prices) -> tuple[Values | None, Security]:
        market, resets = prices.market, self.coupon_times
        if not resets.size or resets[0] > market.time + INSTANT:
            return None, self
        later = resets[resets > market.time + INSTANT]
        return self.figures(prices, ())["value"], self.instrument.issue(market, self.expiry, later)

    def quote(self, prices: Prices) -> Values:
        return self.notional(prices.market)

    def notional(self, market: MarketState) -> Values:
        return market.of(self.instrument.on).level


class TotalReturnSwap(OnIndex, Margined):
    """Receives the return and dividends of one unit of an index, and pays cash plus a spread."""

    kind: Literal["total_return_swap"] = "total_return_swap"
    maturity: Positive | None = None
    """The years after which it is renewed, at the cost of a roll. By default it never is."""
    roll: Literal[False] = False
    """It is renewed by itself."""
    spread: Rate = 0.0
    """The yearly spread over cash that the receiver pays, on Actual/360."""
    reset: Literal["monthly", "quarterly", "annual"] = "quarterly"
    """How often the notional is set to the index's level."""

    rolls_itself: ClassVar[bool] = True

    def longest_term(self, term: float) -> float:
        return 0.0

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        years = multiples(1 / (self.maturity or term), term - 10 * INSTANT)
        resets = calendar.times(multiples(PER_YEAR[self.reset], term))
        bought = np.unique(calendar.times(years))
        return [Issue(float(time), np.inf, resets[resets > time + INSTANT]) for time in bought]

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        index = market.of(self.on)
        balance = index.level * market.discount + index.dividends
        return TotalReturn(self, expiry, coupon_times, market.time, index.level.copy(), balance)
