"""What a market model must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Spec
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar
from hedgesim.state.market import MarketState


class MarketPaths(ABC):
    """A block of paths on its way through time."""

    state: MarketState

    @abstractmethod
    def advance(self, time: float) -> None:
        """Move `state` on to `time`, over a step of any length."""

    def volatility(self) -> Values:
        """Return the index's current volatility, which a volatility shock scales."""
        if self.state.volatility is None:
            raise InputError("this world has no volatility to shock")
        return self.state.volatility

    def move(self, time: float, interest: Values) -> None:
        """Finish a step whose total return is already in `state.growth`.

        `interest` is the factor by which cash grew over the step.
        """
        state = self.state
        kept = math.exp(-state.dividend_yield * (time - state.time))
        if isinstance(interest, np.ndarray):
            state.discount /= interest
            interest = 1.0
        _move(state.index, state.growth, state.discount, state.dividends, 1 / interest, kept)
        state.time = time


@dataclass(frozen=True)
class World:
    """A market that is ready to run."""

    calendar: Calendar
    start: Callable[[Block], MarketPaths]
    paths: int | None = None
    """How many paths there are, if they are replayed instead of simulated."""

    @property
    def is_history(self) -> bool:
        return self.paths == 1 and self.calendar.start is not None


class Market(Spec):
    """A model of the market, which can be the world, the hedger's assumption, or both."""

    model: str
    """The name of the model."""

    has_equity: ClassVar[bool] = True
    """Whether the index is an equity one. In a model of inflation it is the CPI."""

    def start(self, block: Block) -> MarketPaths:
        """Return a block of simulated paths at time 0."""
        raise InputError(f"{self.model} can be assumed by a hedger, but cannot be the world")

    def worlds(self, term: float) -> list[World]:
        """Return the world, or one for each issue date. The contract lasts `term` years."""
        return [World(Calendar(), self.start)]

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return the `assumed.market` table that goes with this world, given its own table."""
        return table

    def as_assumed_in(self, world: "Market") -> "Market":
        """Return the model that engines see when a hedger assumes this one in `world`."""
        return self

    def quoted_by(self, assumed: "Market") -> "Market":
        """Return the model that sets this world's prices, given the one that the hedger assumes."""
        return self

    def shocked(self, rate_shift: float, volatility_scale: float) -> "Market | None":
        """Return the model after a shock to rates and volatility, or None if it cannot show one."""
        return None

    def complete(self, state: MarketState) -> None:
        """Fill in `state.factors` with whatever this model needs and the world does not show."""


@kernel
def _move(
    index: Array, growth: Array, discount: Array, dividends: Array, deflator: float, kept: float
) -> None:
    for i in range(index.size):
        discount[i] *= deflator
        if kept != 1.0:
            dividends[i] += index[i] * growth[i] * (1.0 - kept) * discount[i]
        index[i] *= growth[i] * kept
