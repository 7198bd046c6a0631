"""Quotes of European options."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from hedgesim.core.errors import InputError
from hedgesim.data.market.series import Day, as_day
from hedgesim.numerics.arrays import Array, Dates, Integers


@dataclass(frozen=True, eq=False)
class OptionQuotes:
    """Arrays with an entry for each option, ordered by date, years and strike.

    What the file does not give is NaN or NaT. A chain has bids and asks; a table of implied
    volatilities has only `volatility`. Expired options are left out.
    """

    name: str
    date: Dates
    """The day of the quote."""
    expiry: Dates
    years: Array
    """Days to expiry over 365.25, or the tenor given."""
    strike: Array
    spot: Array
    moneyness: Array
    """Strike over spot. A table by moneyness needs no spot."""
    call: NDArray[np.bool_]
    """False for a put; true where a table does not say."""
    bid: Array
    """0 where nobody bids."""
    ask: Array
    volatility: Array
    """The publisher's implied volatility, as a decimal; NaN where it was not computed."""
    open_interest: Array
    root: NDArray[np.str_]
    """The class of option, such as SPX or SPXW, which may share an expiry; else empty."""

    @property
    def mid(self) -> Array:
        """Midway between bid and ask; NaN where there is no bid or the quote is crossed."""
        return np.where((self.bid > 0) & (self.ask >= self.bid), (self.bid + self.ask) / 2, np.nan)

    def take(self, chosen: NDArray[np.bool_] | Integers) -> "OptionQuotes":
        """Return the options picked by a mask or by positions."""
        arrays = {f.name: getattr(self, f.name)[chosen] for f in fields(self) if f.name != "name"}
        return replace(self, **arrays)

    def as_of(self, date: Day) -> "OptionQuotes":
        """Return the latest day's quotes on or before a date; all of them if they are undated."""
        if np.isnat(self.date).all():
            return self
        earlier = self.date[self.date <= as_day(date)]
        if not earlier.size:
            raise InputError(f"{self.name} starts on {self.date[0]}, after {date}: start later")
        return self.take(self.date == earlier[-1])
