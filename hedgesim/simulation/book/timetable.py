"""When each policy's own dates fall on the run's clock."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Dates, Flags, Integers, Values
from hedgesim.state.calendar import (
    DAYS_A_YEAR,
    INSTANT,
    Calendar,
    TradingCalendar,
    add_years,
    years_between,
)


@dataclass(frozen=True)
class Dating:
    """Places the dates of policies on a world's calendar."""

    calendar: Calendar
    as_of: np.datetime64
    """The date of the in-force file, which is the start. Its own events are already over."""
    per_year: int
    """In a world without dates, issue dates move up to the next of this many steps a year."""
    origin: np.datetime64
    """The policies' date that falls on the world's first: the same, except in a replay."""

    def times(self, issued: Dates, years: Values) -> tuple[Array, Flags]:
        """Return when the dates `years` after issue fall, and which are already over."""
        if isinstance(self.calendar, TradingCalendar):
            dates = add_years(issued, years)
            times, over = (dates - self.origin).astype(float) / DAYS_A_YEAR, dates <= self.as_of
        else:
            offset = np.ceil(years_between(self.as_of, issued) * self.per_year - 1e-6)
            times = offset / self.per_year + years
            over = times < INSTANT
        return np.where(over, times, self.calendar.next_open(times)), over


class Visit(NamedTuple):
    """The policies that have a date of their own on one tick."""

    rows: Integers
    years: Array
    """Since issue: 0 for new business."""
    pace: Array
    """Policy years per year of the run, until each one's next date."""


class Timetable:
    """Policies with the same issue date and term share a schedule, which is stored once."""

    def __init__(
        self,
        issued: Dates,
        terms: Array,
        dates_of: Callable[[float], Array],
        dating: Dating,
        horizon: float,
    ) -> None:
        keys = np.empty(terms.size, [("term", float), ("issued", issued.dtype)])
        keys["term"], keys["issued"] = terms, issued
        schedules, schedule = np.unique(keys, return_inverse=True)
        self._rows = np.argsort(schedule, kind="stable")
        self._starts = np.searchsorted(schedule[self._rows], np.arange(schedules.size + 1))
        opening, pace = np.full(schedules.size, -1.0), np.zeros(schedules.size)
        entries = []
        for term in np.unique(schedules["term"]):
            own, years = np.flatnonzero(schedules["term"] == term), dates_of(float(term))
            dates = schedules["issued"][own]
            times, over = dating.times(dates[:, None], years)
            over[:, 0] = dates < dating.as_of
            times[:, 0] = np.where(over[:, 0], times[:, 0], np.maximum(times[:, 0], 0.0))
            over[:, -1] = False
            if (np.diff(times) <= 0).any():
                raise InputError("two of a policy's dates fall on one date of the world")
            paces = np.pad(np.diff(years) / np.diff(times), ((0, 0), (0, 1)))
            last = over.sum(axis=1) - 1
            old = np.flatnonzero(last >= 0)
            pace[own[old]] = paces[old, last[old]]
            elapsed = np.maximum(-times[old, last[old]], 0.0)
            opening[own[old]] = years[last[old]] + pace[own[old]] * elapsed
            row, column = np.nonzero(~over & (times < horizon + INSTANT))
            entries.append((times[row, column], own[row], years[column], paces[row, column]))
        self.opening_years: Array = opening[schedule]
        """Each policy's years since issue at the start, or −1 if it is still to be sold."""
        self.opening_pace: Array = pace[schedule]
        columns = [np.concatenate(column) for column in zip(*entries, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        self.times, self._schedule, self._years, self._pace = (c[order] for c in columns)

    def spans(self, clock_times: Array) -> Iterator[tuple[int, slice]]:
        """Yield each tick that has entries, and which they are."""
        ticks = clock_times.searchsorted(self.times - INSTANT)
        distinct, starts = np.unique(ticks[ticks < clock_times.size], return_index=True)
        ends = ticks.searchsorted(distinct, "right")
        for tick, start, end in zip(distinct.tolist(), starts, ends, strict=True):
            yield tick, slice(start, end)

    def visit(self, entries: slice) -> Visit:
        schedule = self._schedule[entries]
        starts = self._starts[schedule]
        counts = self._starts[schedule + 1] - starts
        at = np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
        years, pace = (
            np.repeat(self._years[entries], counts),
            np.repeat(self._pace[entries], counts),
        )
        return Visit(self._rows[at], years, pace)
