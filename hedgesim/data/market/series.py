"""Market histories, looked up by what was known on each date."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.data.market import checks
from hedgesim.data.sources import SeriesKind
from hedgesim.numerics.arrays import Array, Dates

Day: TypeAlias = np.datetime64 | datetime.date | str


def as_day(date: Day) -> np.datetime64:
    """Return a date, however it is given, as a NumPy day."""
    day: np.datetime64 = np.array([date], dtype="datetime64[D]")[0]
    return day


@dataclass(frozen=True, eq=False)
class History:
    """Values by date. Dates with no value are left out."""

    name: str
    dates: Dates
    """The date each value stands for, ascending."""
    known: Dates
    """The date each value was published."""
    values: Array

    def as_of(self, dates: Dates | Day | Sequence[Day | None]) -> Array:
        """Return the latest value known on each date."""
        days = np.asarray(dates, dtype="datetime64[D]")
        rows = np.searchsorted(self.known, days, side="right") - 1
        if np.any(rows < 0):
            raise InputError(
                f"{self.name} has nothing known on {days.min()}: its first value is known from"
                f" {self.known[0]}. Start later, or use a longer history"
            )
        found: Array = self.standing[rows]
        return found

    @property
    def standing(self) -> Array:
        """The values in force from each date."""
        return self.values

    @property
    def last_usable(self) -> np.datetime64:
        """The last date on which the final value is still the latest that would be published."""
        last: np.datetime64 = self.known[-1] + checks.shelf_life(self.known)
        return last

    def check_span(self, first: Day, last: Day) -> None:
        """Raise for a fault that spoils a run between two dates, and warn of a doubtful value."""
        first, last = as_day(first), as_day(last)
        self.as_of(first)
        if last > self.last_usable:
            raise InputError(
                f"{self.name} ends on {self.dates[-1]} but is needed until {last}:"
                " end sooner, or use a longer history"
            )
        # The value in force on the first date may have been published before it.
        start = self.known[np.searchsorted(self.known, first, side="right") - 1]
        found = [f for f in self.findings() if f.last >= start and f.first <= last]
        for finding in found:
            if finding.fatal:
                raise InputError(f"{self.name}: {finding.text}. Mend the data or avoid those dates")
        checks.report(self.name, found)

    def findings(self) -> list[checks.Finding]:
        """Return every fault and doubt in the history."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class TimeSeries(History):
    """One price, rate, volatility or price index. Rates and volatilities are decimals a year."""

    kind: SeriesKind = "price"
    adjusted: bool = False
    """Whether the column is an adjusted close or says that it is a total return."""
    said: str = ""
    """The column's headings."""

    def findings(self) -> list[checks.Finding]:
        gaps = checks.gaps(self.dates, self.known)
        return gaps + checks.odd_values(self.dates, self.known, self.values, self.kind)


@dataclass(frozen=True, eq=False)
class CurveHistory(History):
    """Yields with a row for each date and a column for each tenor; NaN where none is quoted."""

    tenors: Array
    """Years, ascending."""
    quote: Literal["par", "zero"]
    """Half-yearly par yields, or continuously compounded zero rates."""

    @cached_property
    def standing(self) -> Array:
        """The yields, with each tenor's last quote carried over a short absence."""
        standing = self.values.copy()
        for yields in standing.T:
            for first, last in checks.short_absences(self.dates, ~np.isnan(yields)):
                yields[first : last + 1] = yields[first - 1]
        return standing

    def findings(self) -> list[checks.Finding]:
        found = checks.gaps(self.dates, self.known)
        found += checks.carried(self.dates, self.known, self.values, self.standing)
        for tenor, yields in zip(self.tenors, self.values.T, strict=True):
            has = ~np.isnan(yields)
            odd = checks.odd_values(self.dates[has], self.known[has], yields[has], "rate")
            odd += checks.absences(self.dates, self.known, has)
            found += [f._replace(text=f"at {tenor:.3g} years, {f.text}") for f in odd]
        return found
