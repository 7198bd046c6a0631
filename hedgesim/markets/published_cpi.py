"""A monthly price index as published: the bonds' reference index, and annuities' readings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Dates, Flags, Integers, Values
from hedgesim.state.calendar import INSTANT, TradingCalendar
from hedgesim.state.market import CPI, MarketState

if TYPE_CHECKING:
    from hedgesim.data.market.series import TimeSeries

_MOST_MISSING = 3
"""The longest run of missing months that is estimated. More is a fault in the file."""
_DAY, _MONTH = "datetime64[D]", "datetime64[M]"


@dataclass(frozen=True, eq=False)
class PublishedCpi:
    """The index for every month from the first to the last, the missing ones estimated."""

    series: "TimeSeries"
    months: Dates
    levels: Array
    """NaN where a month is missing and cannot be estimated."""
    known: Dates
    missing: Flags
    lag: int
    """The reference index's lag in months."""

    @classmethod
    def of(cls, series: "TimeSeries", lag: int) -> Self:
        given = series.dates.astype(_MONTH)
        rows = (given - given[0]).astype(int)
        if rows.size < 3 or np.diff(rows).min() < 1 or np.median(np.diff(rows)) > 1:
            raise InputError(f"{series.name} must have one value a month to serve as market.cpi")
        months = np.arange(given[0], given[-1] + 1)
        levels = np.full(months.size, np.nan)
        levels[rows] = series.values
        known = (months + 1).astype(_DAY) + np.max(series.known - (given + 1).astype(_DAY))
        known[rows] = series.known
        missing = np.isnan(levels)
        for row in np.flatnonzero(missing):
            last = rows[np.searchsorted(rows, row) - 1]
            if last >= 12 and row - last <= _MOST_MISSING:
                levels[row] = levels[last] * (levels[last] / levels[last - 12]) ** (
                    (row - last) / 12
                )
        return cls(series, months, levels, known, missing, lag)

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def last_day(self) -> np.datetime64:
        """The last day that has a reference index."""
        return np.datetime64(self.months[-1] + self.lag, "D")

    def rows(self, months: Dates) -> Integers:
        return np.asarray((months - self.months[0]).astype(np.int64))

    def reference(self, days: Dates) -> Array:
        """Return the reference index on each day."""
        month = days.astype(_MONTH)
        share = (days - month.astype(_DAY)) / ((month + 1).astype(_DAY) - month.astype(_DAY))
        earlier = self.rows(month - self.lag)
        later = earlier + (share > 0)
        self.check(earlier[0], later[-1])
        if (early := np.flatnonzero(self.known[later] > days)).size:
            day, row = days[early[0]], later[early[0]]
            raise InputError(
                f"the reference index on {day} needs {self.name} for {self.months[row]}, which is"
                f" not published until {self.known[row]}: lower market.cpi.lag_days, or raise"
                " market.reference_lag_months"
            )
        return np.asarray(
            self.levels[earlier] + share * (self.levels[later] - self.levels[earlier])
        )

    def check(self, first: int, last: int) -> None:
        """Refuse rows that have no value, and warn of those that are estimated or doubtful."""
        if first < 0:
            raise InputError(
                f"{self.name} begins in {self.months[0]}, but is needed from"
                f" {self.months[0] + first}: set a later market.start, or use a longer history"
            )
        for row in first + np.flatnonzero(self.missing[first : last + 1]):
            if np.isnan(self.levels[row]):
                raise InputError(
                    f"{self.name} has no value for {self.months[row]}. Up to {_MOST_MISSING} months"
                    " in a row can be estimated, from the year before them: mend the data"
                )
            notes.warn(
                f"{self.name} has no value for {self.months[row]}. By the US Treasury's rule it is"
                f" taken as {self.levels[row]:.3f}, continuing the last twelve months' inflation"
            )
        for finding in self.series.findings():
            within = finding.last >= self.known[first] and finding.first <= self.known[last]
            if within and finding.topic != "gaps":
                if finding.fatal:
                    raise InputError(
                        f"{self.name}: {finding.text}. Mend the data or avoid those dates"
                    )
                notes.warn(f"{self.name}: {finding.text}")


class PublishedFixings:
    """An annuity reads the same month's index each year, as soon as that is published."""

    def __init__(
        self,
        cpi: PublishedCpi,
        calendar: TradingCalendar,
        first_day: np.datetime64,
        last_day: np.datetime64,
        base: float,
    ) -> None:
        self._cpi, self._calendar, self._first_day, self._base = cpi, calendar, first_day, base
        self._times = self._time_of(cpi.months)
        self._known = calendar.years_to(cpi.known)
        self._last_row = int(np.searchsorted(cpi.known, last_day, "right")) - 1

    def _time_of(self, months: Dates) -> Array:
        return self._calendar.years_to((months + self._cpi.lag).astype(_DAY))

    def times(self, years: Array, lag_months: int) -> Array:
        cpi, sold = self._cpi, self._first_day.astype(_MONTH)
        steps = np.rint(12 * years).astype(np.int64)
        anniversaries = self._calendar.times(years)
        for lag in range(lag_months, lag_months + cpi.lag + 1):
            rows = cpi.rows(sold - lag + steps)
            cpi.check(rows[0], rows[0])
            due = anniversaries <= self._calendar.end + INSTANT
            known = np.append(self._known, np.inf)[np.minimum(rows, self._known.size)]
            if (known[due] < anniversaries[due] + INSTANT).all():
                break
        cpi.check(rows[0], min(rows[-1], self._last_row))
        why = ", the latest that is published by then" if lag > lag_months else ""
        notes.inform(f"benefits follow the index for {lag} months before each anniversary{why}")
        notes.inform(
            "as for TIPS, a published month fixes the benefits that read it at once; later ones are"
            " projected from the day's reference index and the real curve, so a jump in the CPI"
            " reaches them as the reference index takes it in, over the following month"
        )
        return self._time_of(sold - lag + steps)

    def level(self, time: float, market: MarketState) -> Values | None:
        row = np.searchsorted(self._times, time - INSTANT)
        if row == self._times.size or self._known[row] > market.time + INSTANT:
            return None
        return cast(Values, self._cpi.levels[row] / self._base * market.shift.growth(CPI, time))
