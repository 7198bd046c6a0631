"""When things can happen. Every time is in years from the start of the run."""

import datetime
import math
from typing import Literal, TypeAlias

import numpy as np
from pydantic import PositiveInt

from hedgesim.core.errors import InputError
from hedgesim.core.spec import NonNegative
from hedgesim.numerics.arrays import Array, Dates, Values

Period: TypeAlias = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
Frequency: TypeAlias = Period | PositiveInt
"""A named period, or a number of trading days."""

Days: TypeAlias = Dates | np.datetime64 | datetime.date
When: TypeAlias = NonNegative | datetime.date
"""Years from the start, or in history a date."""

PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}
DAYS_A_YEAR = 365.25
INSTANT = 1e-9
"""Times closer than this are one date."""
_JUST_AFTER = 1e-6
_LONGEST_WEEKEND = 4 / DAYS_A_YEAR


def multiples(per_year: float, horizon: float) -> Array:
    """Return 0, 1 / `per_year`, ... as far as `horizon`."""
    return np.arange(math.floor((horizon + INSTANT) * per_year) + 1) / per_year


def union(*schedules: Values) -> Array:
    """Return the sorted dates that are in any schedule."""
    times = np.unique(np.concatenate([np.atleast_1d(times) for times in schedules]))
    return np.asarray(times[np.diff(times, prepend=-np.inf) > INSTANT], dtype=float)


def add_years(dates: Days, years: Values) -> Dates:
    """Return calendar dates `years` later: whole months as far as they go, then days."""
    dates = np.asarray(dates, dtype="datetime64[D]")
    months = np.floor(np.asarray(years) * 12 + 1e-6).astype(np.int64)
    days = np.rint((years - months / 12) * DAYS_A_YEAR).astype("timedelta64[D]")
    own_month = dates.astype("datetime64[M]")
    month = own_month + months.astype("timedelta64[M]")
    last_day = (month + np.timedelta64(1, "M")).astype(dates.dtype) - np.timedelta64(1, "D")
    same_day = month.astype(dates.dtype) + (dates - own_month.astype(dates.dtype))
    return np.asarray(np.minimum(same_day, last_day) + days)


def years_between(first: Days, last: Days) -> Array:
    """Return the years that `add_years` takes from one date to another, which may be earlier."""
    first, last = np.asarray(first, "datetime64[D]"), np.asarray(last, "datetime64[D]")
    months = (last.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(np.int64)
    months -= add_years(first, months / 12) > last
    days = (last - add_years(first, months / 12)).astype(float)
    return np.asarray(months / 12 + days / DAYS_A_YEAR)


class Calendar:
    """A simulated market's calendar: always open, with 252 trading days a year."""

    end: float = math.inf
    """The last time the market can reach."""
    start: datetime.date | None = None
    """The date at time 0, if the world has dates."""
    spacing: float = 0.0
    """The usual years between open times, if the market is not open on every trading day."""

    def times(self, years: Values) -> Array:
        """Return when dates that are `years` after the start fall."""
        return self.next_open(years)

    def time_of(self, when: When) -> float:
        """Return when an event falls. One at the start comes just after the opening trade."""
        if not isinstance(when, datetime.date):
            time = float(self.times(when))
        elif self.start is None:
            raise InputError(f"a simulated world has no dates: give {when} in years from the start")
        elif when < self.start:
            raise InputError(f"{when} is before the start, {self.start}")
        else:
            time = (when - self.start).days / DAYS_A_YEAR
        return float(self.next_open(max(time, _JUST_AFTER)))

    def next_open(self, times: Values) -> Array:
        """Return the open times at or after `times`. Those past the end stay as they are."""
        return np.asarray(times, dtype=float)

    def every(self, frequency: Frequency, horizon: float) -> Array:
        """Return the dates of a regular schedule from the start to `horizon`."""
        if isinstance(frequency, int):
            return multiples(PER_YEAR["daily"], horizon)[::frequency]
        return multiples(PER_YEAR[frequency], horizon)

    def steps(self, longest: Frequency, horizon: float) -> Array:
        """Return the times at which the market must move."""
        return self.every(longest, horizon)

    def later(self, times: Array, days: int) -> Array:
        """Return `times` delayed by a number of trading days."""
        return times + days / PER_YEAR["daily"]

    def dates(self, times: Array) -> Dates | None:
        """Return the calendar dates at `times`, if the world has dates."""
        if self.start is None:
            return None
        days = np.rint(times * DAYS_A_YEAR).astype("timedelta64[D]")
        return np.asarray(np.datetime64(self.start, "D") + days)

    def describe(self, time: float) -> str:
        """Return a time as words for a message."""
        dates = self.dates(np.array([time]))
        return f"at year {time:.4g}" if dates is None else f"on {dates[0]}"


class GridCalendar(Calendar):
    """A market that is open only at given times. Any other date moves to the next open one."""

    def __init__(self, open_times: Array) -> None:
        self.open_times = open_times
        self.end = float(open_times[-1])
        if open_times.size > 1 and (usual := np.median(np.diff(open_times))) > _LONGEST_WEEKEND:
            self.spacing = float(usual)

    def next_open(self, times: Values) -> Array:
        at = np.searchsorted(self.open_times, np.asarray(times) - INSTANT)
        found = self.open_times[np.minimum(at, self.open_times.size - 1)]
        return np.asarray(np.where(at < self.open_times.size, found, times))

    def every(self, frequency: Frequency, horizon: float) -> Array:
        times = union(self.next_open(super().every(frequency, horizon)))
        return times[times <= horizon + INSTANT]

    def steps(self, longest: Frequency, horizon: float) -> Array:
        return np.asarray(self.open_times[self.open_times <= horizon + INSTANT])

    def later(self, times: Array, days: int) -> Array:
        return self.next_open(super().later(times, days))


class TradingCalendar(GridCalendar):
    """History's own trading days. Time is days / 365.25, and anniversaries are calendar ones."""

    def __init__(self, days: Dates) -> None:
        self.start = days[0].item()
        self._first = days[0]
        super().__init__(self.years_to(days))

    def years_to(self, dates: Dates) -> Array:
        return np.asarray((dates - self._first).astype(float) / DAYS_A_YEAR)

    def times(self, years: Values) -> Array:
        return self.next_open(self.years_to(add_years(self._first, years)))

    def every(self, frequency: Frequency, horizon: float) -> Array:
        if isinstance(frequency, int) and self.spacing:
            return super().every(frequency, horizon)
        if frequency == "daily" or isinstance(frequency, int):
            times = self.open_times[:: frequency if isinstance(frequency, int) else 1]
        elif frequency == "weekly":
            times = union(self.next_open(multiples(DAYS_A_YEAR / 7, horizon)))
        else:
            times = union(self.times(multiples(PER_YEAR[frequency], horizon + 0.1)))
        return times[times <= horizon + INSTANT]

    def later(self, times: Array, days: int) -> Array:
        if self.spacing:  # rows are not trading days
            return super().later(times, days)
        at = np.searchsorted(self.open_times, times - INSTANT) + days
        return np.append(self.open_times, np.inf)[np.minimum(at, self.open_times.size)]
