"""A hedge's own dates, which no other hedge affects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hedgesim.instruments.base import Instrument
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import DAYS_A_YEAR, INSTANT, Calendar, Frequency, add_years, union
from hedgesim.strategies.hedge import Hedge


class Steps(NamedTuple):
    world: Frequency
    """The longest step of the market."""
    band: Frequency
    """How often a hedge with a band is reviewed."""


def decisions(hedge: Hedge, calendar: Calendar, horizon: float, steps: Steps) -> Array:
    """Return the times at which a hedge is reviewed."""
    if hedge.rebalance == "never":
        return np.zeros(1)
    if hedge.rebalance == "band":
        return calendar.steps(steps.band, horizon)
    return calendar.every(hedge.rebalance, horizon)


def hedge_times(
    hedge: Hedge, calendar: Calendar, horizon: float, term: float, steps: Steps
) -> Array:
    """Return the times at which a hedge trades, or settles with the market's steps."""
    times = decisions(hedge, calendar, horizon, steps)
    every = union(
        times,
        calendar.later(times, hedge.lag),
        calendar.steps(steps.world, horizon),
        horizon,
        *_lives(hedge, calendar, term),
    )
    return every[every <= horizon + INSTANT]


def _lives(hedge: Hedge, calendar: Calendar, term: float) -> Iterator[Values]:
    for instrument in hedge.instruments:
        for issue in instrument.issues(calendar, term):
            yield from issue[:1] if instrument.rolls_itself else issue


def payment_dates(instrument: Instrument, calendar: Calendar, own: Array) -> Array:
    """Return the coupon dates of an issue on each of a hedge's `own` dates, by (issue, coupon).

    Each moves on to one of those dates, so that the clock needs no more ticks for it.
    """
    assert instrument.maturity is not None
    years = instrument.coupon_years(instrument.maturity)
    times = own[:, None] + years
    if (dates := calendar.dates(own)) is not None:
        times = (add_years(dates[:, None], years) - dates[0]).astype(float) / DAYS_A_YEAR
    following = own[np.minimum(own.searchsorted(times - INSTANT), own.size - 1)]
    return np.where(times < own[-1], following, times)
