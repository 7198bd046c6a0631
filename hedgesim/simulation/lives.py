"""The lives behind one contract as they die in the world, with any stress on their mortality."""

from functools import reduce

import numpy as np

from hedgesim.mortality.base import Factors, Lives, Mortality
from hedgesim.mortality.joint import either_alive
from hedgesim.mortality.stochastic import THIS_YEAR, scaled
from hedgesim.numerics.arrays import Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT
from hedgesim.state.scale import Steps


class WorldLives:
    """The stress multiplies each life's own force of mortality, not the last survivor's."""

    def __init__(self, mortality: Mortality, age: float | None, block: Block, scale: Steps) -> None:
        self._lives = [
            _Life(model.start(own_age, block), scale) for model, own_age in mortality.members(age)
        ]

    def advance(self, years: float, time: float) -> Factors:
        """Move on to `years` after issue, which is `time` on the run's clock."""
        each = [life.advance(years, time) for life in self._lives]
        return each[0] | {"survival": reduce(either_alive, (one["survival"] for one in each))}


class _Life:
    def __init__(self, lives: Lives, scale: Steps) -> None:
        self._lives, self._scale, self._time = lives, scale, 0.0
        self._unstressed: Values = 1.0
        self._alive: Values = 1.0
        self._on_anniversary: Values = 1.0

    def advance(self, years: float, time: float) -> Factors:
        factors = self._lives.advance(years)
        if self._scale.changes_nothing:
            return factors
        if not self._scale.times:
            return scaled(factors, self._scale.at(time))
        kept = factors["survival"] / np.maximum(self._unstressed, 1e-300)
        self._alive = self._alive * kept ** self._scale.mean(time, time - self._time) * (kept > 0)
        self._unstressed, self._time = np.copy(factors["survival"]), time
        if abs(years - round(years)) < INSTANT:
            self._on_anniversary = np.maximum(self._alive, 1e-300)
        shares = {"survival": self._alive, THIS_YEAR: self._alive / self._on_anniversary}
        found = scaled(factors, self._scale.at(time))
        return found | {name: share for name, share in shares.items() if name in found}
