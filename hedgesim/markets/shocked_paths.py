"""Lay shocks over any world's paths."""

import math
from collections.abc import Sequence

import numpy as np

from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.shift import NOMINAL, Shift


class ShockedPaths(MarketPaths):
    """The world draws the same random numbers as it would without the shocks."""

    def __init__(self, inner: MarketPaths, schedule: Sequence[tuple[float, Shift]]) -> None:
        self._inner, self._waiting = inner, list(schedule)
        self.state = inner.state.copy()
        self.state.shift.show(inner.state, self.state)
        inner.estimate_with(schedule[-1][1].jumps)

    @property
    def unshocked(self) -> MarketState:
        return self._inner.unshocked

    def volatility(self, on: str | None = None) -> Values | None:
        volatility, state = self._inner.volatility(on), self.state
        return None if volatility is None else volatility * state.shift.scale(on or state.first)

    def under(self, shift: Shift) -> MarketState:
        """Return today's market with the rates and volatilities of another shift."""
        state = self.state.copy()
        shift.show(self._inner.state, state)
        return state

    def advance(self, time: float) -> None:
        state, inner = self.state, self._inner.state
        since, old, opening = state.time, state.shift, inner.discount.copy()
        scaled = self._inner.advance_scaled(time, old.scales)
        while self._waiting and self._waiting[0][0] < time + INSTANT:
            state.shift = self._waiting.pop(0)[1]
        new = state.shift
        for name, index in state.indices.items():
            extra = new.growth(name, time) / old.growth(name, since)
            np.multiply(inner.indices[name].growth, scaled.get(name, 1.0) * extra, out=index.growth)
        interest = math.exp(new.accrued(NOMINAL, time) - old.accrued(NOMINAL, since))
        self.move(time, opening / inner.discount * interest)
        new.show(inner, state)
        state.date, state.past_dates = inner.date, inner.past_dates
        state.correlations = inner.correlations
        for name, index in state.indices.items():
            plain = inner.indices[name]
            index.dividend_yield = plain.dividend_yield
            if index.past is not None and plain.past is not None:
                index.past = np.append(index.past[: plain.past.size - 1], index.level)
