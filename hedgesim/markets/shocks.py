"""Shocks to equity, rates and volatility, laid over any world."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from hedgesim.core.errors import InputError
from hedgesim.core.spec import NonNegative, Rate, Spec
from hedgesim.markets.base import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, Calendar, When


class Shock(Spec):
    at: When
    """When it strikes: years from the start, or in history a date. 0 is just after the sale."""


class EquityShock(Shock):
    """The index and the fund jump once."""

    change: float = Field(gt=-1, le=3)
    """The jump: −0.3 is a fall of 30%."""


class RateShock(Shock):
    """Every interest rate moves and stays moved. The index's expected return moves with them."""

    shift: Rate
    """What is added to every rate."""


class VolatilityShock(Shock):
    """Returns over cash are scaled from then on."""

    scale: NonNegative
    """The multiplier on volatility."""


@dataclass(frozen=True)
class Shocks:
    """An overlay: it has dates of its own, and wraps a world's paths."""

    equity: EquityShock | None
    rates: RateShock | None
    volatility: VolatilityShock | None

    def times(self, calendar: Calendar, horizon: float) -> Array:
        times = []
        for name, shock in vars(self).items():
            if shock is not None:
                times.append(calendar.time_of(shock.at))
                if times[-1] > horizon + INSTANT:
                    raise InputError(f"stress.{name}.at is {shock.at}, after the run has ended")
        return np.array(times)

    def wrap(self, paths: MarketPaths, block: Block, calendar: Calendar) -> MarketPaths:
        return _Shocked(self, paths, calendar)

    def in_effect(self, calendar: Calendar, time: float) -> tuple[float, float]:
        """Return the shift in rates and the scale of volatility from `time` on."""
        shift, scale = 0.0, 1.0
        if self.rates and time > calendar.time_of(self.rates.at) - INSTANT:
            shift = self.rates.shift
        if self.volatility and time > calendar.time_of(self.volatility.at) - INSTANT:
            scale = self.volatility.scale
        return shift, scale


class _Shocked(MarketPaths):
    def __init__(self, shocks: Shocks, inner: MarketPaths, calendar: Calendar) -> None:
        self._shocks, self._inner, self._calendar = shocks, inner, calendar
        self._jump_time = calendar.time_of(shocks.equity.at) if shocks.equity else math.inf
        self._shift, self._scale = 0.0, 1.0
        self.state = inner.state.copy()
        self.state.factors = inner.state.factors

    def volatility(self) -> Values:
        return self._inner.volatility() * self._scale

    def advance(self, time: float) -> None:
        state, inner, scale = self.state, self._inner.state, self._scale
        step, opening = time - state.time, inner.discount.copy()
        variance = self._inner.volatility() ** 2 * step if scale != 1 else 0.0
        self._inner.advance(time)
        interest = opening / inner.discount
        excess = inner.growth / interest
        if scale != 1:  # the second factor keeps a risk-neutral index a martingale
            excess = excess**scale * np.exp(scale * (1 - scale) * variance / 2)
        if self._shocks.equity and abs(time - self._jump_time) < INSTANT:
            excess *= 1 + self._shocks.equity.change
        interest *= math.exp(self._shift * step)
        state.growth[:] = excess * interest
        self.move(time, interest)
        self._shift, self._scale = self._shocks.in_effect(self._calendar, time)
        state.date, state.past_dates, state.factors = inner.date, inner.past_dates, inner.factors
        if inner.curve is not None:
            state.curve = inner.curve.shifted(self._shift)
        if inner.volatility is not None:
            state.volatility = inner.volatility * self._scale
        if state.past is not None:
            state.past = np.append(state.past, state.index)
