"""What an instrument must provide."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.core.choice import chosen
from hedgesim.core.spec import Positive, Spec
from hedgesim.instruments import INSTRUMENTS
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import EQUITY, INDEX, MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks


@dataclass(frozen=True, eq=False)
class Security:
    """One issue of an instrument. Its terms, such as a strike, may differ from path to path.

    It values itself from the market's prices, so it works under every model. Define `value`, and
    its Greeks are found by bumping; or define `figures`, which is quicker.
    """

    instrument: "Instrument"
    expiry: float
    coupon_times: Array

    def value(self, prices: Prices) -> Values:
        """Return the value of one unit, after the day's coupon and before expiry."""
        raise NotImplementedError(f"{type(self).__name__} needs a method called value")

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        """Return `value`, and each of `greeks` that is not zero."""
        return prices.by_bumping(self.value, greeks)

    def coupon(self, market: MarketState) -> Values:
        """Return what one unit pays on a coupon date."""
        raise NotImplementedError

    def notional(self, market: MarketState) -> Values | None:
        """Return the amount per unit that costs and limits apply to, or None for its price."""
        return None

    def payoff(self, market: MarketState) -> Values:
        """Return what one unit pays at expiry, apart from any coupon."""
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
        return np.empty(0)

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        """Fix the terms of a new issue from today's market."""
        raise NotImplementedError(f"{type(self).__name__} needs a method called issue")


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

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        return Spot(self, expiry, coupon_times)


def parse(given: Any) -> Any:
    """Return the instrument that a table, or the bare name of a kind, describes."""
    return chosen(given, "kind", INSTRUMENTS, Instrument)


AnyInstrument = Annotated[SerializeAsAny[Instrument], BeforeValidator(parse)]
