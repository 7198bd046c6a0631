"""A one-off wave of surrenders."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Share, Spec
from hedgesim.numerics.arrays import Array
from hedgesim.state.calendar import Calendar, Frequency, When
from hedgesim.state.market import MarketState


class MassLapse(Spec):
    """A share of the policies with money in their accounts surrenders, paying the day's charge."""

    share: Share
    """The share that surrenders."""
    at: When | None = None
    """When: years from the start, or in history a date."""
    after_fall: float | None = Field(default=None, gt=0, lt=1)
    """In place of `at`: the first market step with the index this far below its peak."""

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if (self.at is None) == (self.after_fall is None):
            raise ValueError("give either at or after_fall")
        return self

    def times(self, calendar: Calendar, horizon: float, step: Frequency) -> Array:
        """Return when it can strike. Policyholders do not look more often because a hedge does."""
        if self.at is None:
            return calendar.steps(step, horizon)[1:]
        if (time := calendar.time_of(self.at)) >= horizon:
            raise InputError(f"stress.mass_lapse.at is {self.at}, which is not within the run")
        return np.array([time])


class Wave:
    """Watches a block of paths for the trigger of a mass lapse."""

    def __init__(self, stress: MassLapse, market: MarketState) -> None:
        self._stress = stress
        self._peak = market.index.copy()
        self._waiting = np.ones(market.paths, bool)

    def leaving(self, market: MarketState) -> Array:
        """Return the share that surrenders on each path, on one of the stress's own times."""
        struck = self._waiting.copy()
        if self._stress.after_fall is not None:
            np.maximum(self._peak, market.index, out=self._peak)
            fall = 1 - market.index / self._peak
            struck &= fall >= self._stress.after_fall
        self._waiting &= ~struck
        return np.asarray(self._stress.share * struck)
