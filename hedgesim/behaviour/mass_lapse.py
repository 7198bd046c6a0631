"""A one-off wave of surrenders."""

import datetime
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Share, Spec
from hedgesim.numerics.arrays import Array
from hedgesim.state.calendar import INSTANT, Calendar
from hedgesim.state.market import MarketState


class MassLapse(Spec):
    """A share of the policies in force surrenders at once, paying the day's charge."""

    share: Share
    """The share that surrenders."""
    at: Positive | datetime.date | None = None
    """When: years from the start, or in history a date."""
    after_fall: float | None = Field(default=None, gt=0, lt=1)
    """In place of `at`: the first time that the index is this far below its peak."""

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if (self.at is None) == (self.after_fall is None):
            raise ValueError("give either at or after_fall")
        return self

    def times(self, calendar: Calendar, horizon: float) -> Array:
        if self.at is None:
            return np.empty(0)
        if (time := calendar.time_of(self.at)) >= horizon:
            raise InputError(f"stress.mass_lapse.at is {self.at}, which is not within the run")
        return np.array([time])


class Wave:
    """Watches a block of paths for the trigger of a mass lapse."""

    def __init__(self, stress: MassLapse, calendar: Calendar, market: MarketState) -> None:
        self._stress = stress
        self._time = None if stress.at is None else calendar.time_of(stress.at)
        self._peak = market.index.copy()
        self._waiting = np.ones(market.paths, bool)

    def leaving(self, market: MarketState) -> Array:
        """Return the share that surrenders today on each path."""
        if self._time is not None:
            struck = self._waiting & (market.time > self._time - INSTANT)
        else:
            assert self._stress.after_fall is not None
            np.maximum(self._peak, market.index, out=self._peak)
            fall = 1 - market.index / self._peak
            struck = self._waiting & (fall >= self._stress.after_fall)
        self._waiting &= ~struck
        return np.asarray(self._stress.share * struck)
