"""What a world's block of paths must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.state.market import MarketState
from hedgesim.state.shift import Jump


class MarketPaths(ABC):
    """A block of paths on its way through time."""

    state: MarketState

    @abstractmethod
    def advance(self, time: float) -> None:
        """Move `state` on to `time`, over a step of any length."""

    def volatility(self, on: str | None = None) -> Values | None:
        """Return an index's true volatility now, if the world knows it."""
        return self.state.of(on).volatility

    @property
    def unshocked(self) -> MarketState:
        """The market as it would be without any stress."""
        return self.state

    def advance_scaled(self, time: float, scales: Mapping[str, float]) -> dict[str, Values]:
        """Advance, and return the factors that scale some indices' log returns over cash."""
        if not scales:
            self.advance(time)
            return {}
        state, variances = self.state, {}
        for name in scales:
            if (volatility := self.volatility(name)) is None:
                raise InputError("this world has no volatility to shock")
            variances[name] = volatility**2 * (time - state.time)
        opening = state.discount.copy()
        self.advance(time)
        return {
            name: (state.indices[name].growth * state.discount / opening) ** (scale - 1)
            * np.exp(self.convexity(scale, variances[name]))
            for name, scale in scales.items()
        }

    def convexity(self, scale: float, variance: Values) -> Values:
        """Return what keeps a risk-neutral index a martingale if its last log return is scaled.

        `variance` is the step's at the opening volatility. A world that knows better overrides it.
        """
        return scale * (1 - scale) * variance / 2

    def estimate_with(self, jumps: Sequence[Jump]) -> None:
        """From each jump's time on, count it in whatever is estimated from past returns."""
        return

    def move(self, time: float, interest: Values) -> None:
        """Finish a step whose total returns are already in each index's `growth`.

        `interest` is the factor by which cash grew over the step.
        """
        state = self.state
        if isinstance(interest, np.ndarray):
            state.discount /= interest
            interest = 1.0
        for index in state.indices.values():
            kept = math.exp(-index.dividend_yield * (time - state.time))
            _move(index.level, index.growth, state.discount, index.dividends, 1 / interest, kept)
            interest = 1.0
        state.time = time


@kernel
def _move(
    index: Array, growth: Array, discount: Array, dividends: Array, deflator: float, kept: float
) -> None:
    for i in range(index.size):
        discount[i] *= deflator
        if kept != 1.0:
            dividends[i] += index[i] * growth[i] * (1.0 - kept) * discount[i]
        index[i] *= growth[i] * kept
