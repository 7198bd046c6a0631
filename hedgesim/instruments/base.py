"""What an instrument must provide."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.core.choice import chosen
from hedgesim.core.spec import Positive, Share, Spec
from hedgesim.instruments import INSTRUMENTS
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT, Calendar, multiples
from hedgesim.state.market import EQUITY, INDEX, MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks

NO_DATES: Array = np.empty(0)


class Issue(NamedTuple):
    """The times of one issue of an instrument. It is held until the next is bought."""

    bought: float
    expiry: float
    coupons: Array = NO_DATES


@dataclass(frozen=True, eq=False)
class Security:
    """One issue of an instrument. Its terms, such as a strike, may differ from path to path.

    It values itself from the market's prices, so it works under every model. Define `value`, and
    its Greeks are found by bumping; or define `figures`, which is quicker.
    """

    instrument: "Instrument"
    expiry: float
    coupon_times: Array

    lacks: ClassVar[tuple[str, ...]] = ()
    """The kinds of Greek that are always zero, which saves valuing it again for them."""

    def value(self, prices: Prices) -> Values:
        """Return the value of one unit, after the day's coupon and before expiry."""
        raise NotImplementedError(f"{type(self).__name__} needs a method called value")

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        """Return `value`, and each of `greeks` that is not zero."""
        return prices.by_bumping(self.value, greeks)

    def coupon(self, market: MarketState) -> Values:
        """Return what one unit pays on a coupon date."""
        raise NotImplementedError

    def payoff(self, market: MarketState) -> Values:
        """Return what one unit pays at expiry, apart from any coupon."""
        raise NotImplementedError

    def settle(self, prices: Prices) -> tuple[Values | None, "Security"]:
        """Return what one unit of a margined instrument pays today, and what it then becomes."""
        return None, self

    def quote(self, prices: Prices) -> Values | None:
        """Return the price or rate that the market quotes it by, or None for its value."""
        return None

    # What costs, margin and limits are measured by

    def notional(self, market: MarketState) -> Values | None:
        """Return the amount per unit that costs and limits apply to, or None for its price."""
        return None

    def principal(self, market: MarketState) -> Values | None:
        """Return the amount that one unit is written on, or None for its price."""
        return self.notional(market)

    def volatility_point(self, prices: Prices) -> Values:
        """Return the gain on one unit if its quoted volatility rises by 0.01."""
        return 0.0

    # What attribution cannot learn from Greeks

    def cash_leg(self, market: MarketState) -> Values:
        """Return the part of its value that is a balance in the cash account."""
        return 0.0

    def financing(self, market: MarketState) -> Values:
        """Return the spread over cash that one unit pays, in money a year."""
        return 0.0

    def basis(self, prices: Prices) -> Values:
        """Return the part of its value that comes from trading away from fair value."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Additive(Security):
    """A security of which each trade is a new issue, and whose issues add up to one holding."""

    def plus(self, units: Array, other: "Additive") -> "Additive":
        """Return this and `units` of another, as one."""
        raise NotImplementedError

    def times(self, share: Array) -> "Additive":
        raise NotImplementedError


class Instrument(Spec):
    """Something to trade, which is issued afresh each time it is rolled."""

    kind: str = "plug-in"
    """The kind of instrument, or `file.py:Class`."""
    name: str | None = None
    """Its name in results. The default is the kind and maturity, such as `put_10y`."""
    maturity: Positive | None = None
    """Years from purchase to expiry. The default is the contract's term."""
    roll: bool | Positive = False
    """Replace it at expiry (`true`), or sell and replace it after this many years."""

    needs: ClassVar[frozenset[str]] = frozenset()
    """What the market must have: `equity` or `cpi`."""
    is_spot: ClassVar[bool] = False
    """Whether it is an index itself, which earns dividends and never expires."""
    follows_survival: ClassVar[bool] = False
    """Whether its value is in proportion to the share of the cohort still alive."""
    is_margined: ClassVar[bool] = False
    """Whether its change in value is exchanged in cash at each step, as for a cleared contract."""
    rolls_itself: ClassVar[bool] = False
    """Whether a holding passes to the next issue, with no new decision by the strategy."""
    runs_on: ClassVar[bool] = False
    """Whether each trade is a new `Additive` issue, beside which the earlier ones run on."""

    @property
    def initial_margin(self) -> float:
        """The deposit on a position, as a share of its notional."""
        return 0.0

    @property
    def lot(self) -> float | None:
        """The units in which it trades, unless any amount will do."""
        return None

    def idealised(self) -> "Instrument":
        """Return it as a model sees it: at fair value, and in no lots."""
        return self

    def longest_term(self, term: float) -> float:
        """Return the years to expiry of a new issue, in a hedge that lasts `term` years."""
        return self.maturity or term

    @property
    def underlying(self) -> str | None:
        """The index that it is on, if it names one."""
        return None

    @property
    def label(self) -> str:
        index = None if self.underlying == INDEX else self.underlying
        words = self.kind.rpartition(":")[2], index, self.maturity and f"{self.maturity:g}y"
        return self.name or "_".join(word for word in words if word)

    def coupon_years(self, maturity: float) -> Array:
        """Return the coupon dates, in years from purchase."""
        return NO_DATES

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        """Return every issue that a hedge lasting `term` years buys. The clock ticks for them."""
        maturity = self.maturity or term
        period = maturity if self.roll is True else min(self.roll, maturity)
        bought = multiples(1 / period, term - 10 * INSTANT) if period else np.zeros(1)
        return [
            Issue(
                float(calendar.times(year)),
                float(calendar.times(year + maturity)),
                calendar.times(year + self.coupon_years(maturity)),
            )
            for year in bought
        ]

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        """Fix the terms of a new issue from today's market."""
        raise NotImplementedError(f"{type(self).__name__} needs a method called issue")

    def offer(self, prices: Prices, expiry: float, coupon_times: Array) -> Security:
        """Do the same from today's prices. Override it for terms such as a par rate."""
        return self.issue(prices.market, expiry, coupon_times)


class Margined(Instrument):
    margin: Share = 0.0
    """Initial margin, as a share of the notional held."""

    is_margined: ClassVar[bool] = True

    @property
    def initial_margin(self) -> float:
        return self.margin


class OnIndex(Instrument):
    on: str = INDEX
    """The index that it is on."""

    needs: ClassVar = frozenset({EQUITY})

    @property
    def underlying(self) -> str:
        return self.on


class Spot(Security):
    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        return prices.delivery(prices.market.time, greeks, self.instrument.underlying)


class Index(OnIndex):
    """An equity or bond index. It pays dividends, and a short position owes them."""

    kind: Literal["index"] = "index"
    maturity: None = None
    """The index does not expire."""
    roll: Literal[False] = False
    """The index is never rolled."""

    is_spot: ClassVar[bool] = True

    def longest_term(self, term: float) -> float:
        return 0.0

    def issues(self, calendar: Calendar, term: float) -> list[Issue]:
        return [Issue(0.0, np.inf)]

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        return Spot(self, expiry, coupon_times)


def parse(given: Any) -> Any:
    """Return the instrument that a table, or the bare name of a kind, describes."""
    return chosen(given, "kind", INSTRUMENTS, Instrument)


AnyInstrument = Annotated[SerializeAsAny[Instrument], BeforeValidator(parse)]
