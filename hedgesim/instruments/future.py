"""Index futures, which expire quarterly and are settled at every step."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Rate
from hedgesim.data.sources import SeriesSource
from hedgesim.instruments.base import Issue, Margined, OnIndex, Security
from hedgesim.instruments.settlements import Settlements, third_friday
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import DAYS_A_YEAR, INSTANT, Calendar
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks

_FRIDAY_TO_MONDAY = 4 / DAYS_A_YEAR
_FURTHEST_FROM_FAIR = 0.1
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class FuturesContract(Security):
    """With spread s, its fair price is F = S exp((s − q) T) / P(T)."""

    instrument: "Future"
    settled_at: Values = 0.0
    """The last settlement price. The contract is worth the move since then."""
    settled_on: float | None = None

    lacks: ClassVar = ("gamma", "vega")

    def _fair(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        terms = self.instrument
        bond = prices.cash_flows(np.array([self.expiry]), _ONE, greeks)
        discount = bond.pop("value")
        growth = math.exp(terms.spread * (self.expiry - prices.market.time)) / discount
        shares = prices.delivery(self.expiry, greeks, terms.on)
        found = {name: growth * figure for name, figure in shares.items()}
        if bond:
            by_bond = -found["value"] / discount
            found |= {name: by_bond * figure for name, figure in bond.items()}
        return found

    def _price(self, market: MarketState, fair: Array) -> Array:
        if (settlements := self.instrument.settlements) is None:
            return fair
        assert market.date is not None
        price = settlements.price(market.date, self.expiry - market.time)
        price *= market.shift.growth(self.instrument.on, self.expiry)  # as shocks move fair value
        if not market.is_hypothetical and abs(price / fair[0] - 1) > _FURTHEST_FROM_FAIR:
            raise InputError(
                f"{self.instrument.label} settled at {price:g} on {market.date}, but its fair value"
                f" is {fair[0]:g}. Give prices that are not back-adjusted, on the same index"
            )
        return np.full_like(fair, price)

    def quote(self, prices: Prices) -> Values:
        if prices.market.time == self.settled_on:
            return self.settled_at
        return self._price(prices.market, self._fair(prices, ())["value"])

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        found = self._fair(prices, greeks)
        found["value"] = self._price(prices.market, found["value"]) - self.settled_at
        size = self.instrument.multiplier
        return found if size == 1 else {name: size * figure for name, figure in found.items()}

    def settle(self, prices: Prices) -> tuple[Values, Security]:
        price, terms = self.quote(prices), (self.instrument, self.expiry, self.coupon_times)
        margin = self.instrument.multiplier * (price - self.settled_at)
        return margin, FuturesContract(*terms, price, prices.market.time)

    def notional(self, market: MarketState) -> Values:
        return self.instrument.multiplier * self.settled_at

    def financing(self, market: MarketState) -> Values:
        return self.instrument.spread * self.notional(market)

    def basis(self, prices: Prices) -> Values:
        if self.instrument.settlements is None:
            return 0.0
        fair = self._fair(prices, ())["value"]
        return self.instrument.multiplier * (self._price(prices.market, fair) - fair)


class Future(OnIndex, Margined):
    """A quarterly index future, which rolls by itself and pays variation margin at every step."""

    kind: Literal["future"] = "future"
    maturity: None = None
    """In history it expires on the third Friday of March, June, September and December."""
    roll: Literal[False] = False
    """It rolls by itself: in history on the Monday of expiry week, and elsewhere at expiry."""
    spread: Rate = 0.0
    """The yearly financing spread over cash in its fair value. A short position earns it."""
    multiplier: Positive = 1.0
    """The money that one contract gains for each point of the index: 50 for the E-mini."""
    whole_contracts: bool = False
    """Round the position to the nearest whole contract."""
    front: SeriesSource | None = None
    """Your own settlement prices of the nearest contract, up to and including its expiry day."""
    second: SeriesSource | None = None
    """Those of the contract after it, which is held from the roll until that day."""

    rolls_itself: ClassVar[bool] = True

    @model_validator(mode="after")
    def _both_series(self) -> Self:
        if (self.front is None) != (self.second is None):
            raise ValueError("give both front and second: a roll needs the price of each contract")
        return self

    @cached_property
    def settlements(self) -> Settlements | None:
        return Settlements(self.front, self.second) if self.front and self.second else None

    @property
    def lot(self) -> float | None:
        return 1.0 if self.whole_contracts else None

    def idealised(self) -> "Future":
        return Future(**dict(self) | {"whole_contracts": False, "front": None, "second": None})

    def longest_term(self, term: float) -> float:
        return 0.25

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        if self.front and calendar.start is None:
            raise InputError(f"{self.label} has settlement prices, which need a world with dates")
        end, bought, series = min(float(calendar.times(term)), calendar.end), 0.0, []
        for roll, expiry in _quarters(calendar):
            if roll > bought + INSTANT:
                series.append(Issue(bought, expiry))
                if (bought := roll) > end - INSTANT:
                    break
        return series

    def offer(self, prices: Prices, expiry: float, coupon_times: Array) -> Security:
        return FuturesContract(self, expiry, coupon_times).settle(prices)[1]


def _quarters(calendar: Calendar) -> Iterator[tuple[float, float]]:
    """Yield when each contract is rolled, and when it expires."""
    for quarter in count(1):
        expiry = roll = quarter / 4
        if start := calendar.start:
            friday = third_friday(start.year + (quarter - 1) // 4, 3 * ((quarter - 1) % 4 + 1))
            expiry = (friday - start).days / DAYS_A_YEAR
            roll = expiry - _FRIDAY_TO_MONDAY
        if expiry <= 0:
            continue
        if calendar.next_open(expiry) > expiry + INSTANT:
            last_open = float(calendar.steps("daily", expiry)[-1])
            roll = min(roll, last_open)  # data too sparse to have a date in that week
            expiry = expiry if calendar.spacing else last_open  # a holiday
        yield float(calendar.next_open(roll)), expiry
