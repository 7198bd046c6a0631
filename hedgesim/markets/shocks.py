"""Shocks to equity, rates and volatility, laid over any world."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.core.spec import NonNegative, Rate, Spec
from hedgesim.markets.base import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, Calendar, When
from hedgesim.state.market import INDEX, MarketState


class Shock(Spec):
    at: When
    """When it strikes: years from the start, or in history a date. 0 is just after the sale."""


class IndexShock(Shock):
    on: str | list[str] | None = None
    """The index that it strikes, or a list of them. The default is `index`."""

    @property
    def indices(self) -> list[str]:
        return [self.on] if isinstance(self.on, str) else self.on or [INDEX]


class EquityShock(IndexShock):
    """An index jumps once, and each fund with it as far as it is exposed."""

    change: float = Field(gt=-1, le=3)
    """The jump: −0.3 is a fall of 30%."""


class RateShock(Shock):
    """Every interest rate moves and stays moved. The index's expected return moves with them."""

    shift: Rate
    """What is added to every rate."""


class VolatilityShock(IndexShock):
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

    def check(self, market: MarketState) -> None:
        """Refuse an index that the world lacks, and name any that a shock may have overlooked."""
        for key, shock in (("equity", self.equity), ("volatility", self.volatility)):
            for name in shock.indices if shock else ():
                with naming(f"stress.{key}.on"):
                    market.of(name)
            if shock and shock.on is None and len(market.indices) > 1:
                notes.warn(
                    f"stress.{key} strikes only {INDEX}, and not"
                    f" {', '.join([*market.indices][1:])}: list those that it should in its key on"
                )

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

    @property
    def unshocked(self) -> MarketState:
        return self._inner.unshocked

    def volatility(self, on: str | None = None) -> Values | None:
        volatility = self._inner.volatility(on)
        return None if volatility is None else volatility * self._scale_of(on or INDEX)

    def _scale_of(self, name: str) -> float:
        shock = self._shocks.volatility
        return self._scale if shock and name in shock.indices else 1.0

    def _convexity(self, name: str, step: float) -> Values:
        """Return what keeps a risk-neutral index a martingale when its returns are scaled."""
        if (scale := self._scale_of(name)) == 1:
            return 1.0
        if (volatility := self._inner.volatility(name)) is None:
            raise InputError("this world has no volatility to shock")
        return np.exp(scale * (1 - scale) * volatility**2 * step / 2)

    def advance(self, time: float) -> None:
        state, inner, jump = self.state, self._inner.state, self._shocks.equity
        step, opening = time - state.time, inner.discount.copy()
        convexities = {name: self._convexity(name, step) for name in state.indices}
        self._inner.advance(time)
        interest, extra = opening / inner.discount, math.exp(self._shift * step)
        for name, index in state.indices.items():
            excess = inner.indices[name].growth / interest
            if (scale := self._scale_of(name)) != 1:
                excess = excess**scale * convexities[name]
            if jump and name in jump.indices and abs(time - self._jump_time) < INSTANT:
                excess *= 1 + jump.change
            index.growth[:] = excess * (interest * extra)
        self.move(time, interest * extra)
        self._shift, self._scale = self._shocks.in_effect(self._calendar, time)
        state.date, state.past_dates, state.factors = inner.date, inner.past_dates, inner.factors
        state.curve = inner.curve and inner.curve.shifted(self._shift)
        state.correlations = inner.correlations
        for name, index in state.indices.items():
            plain, scale = inner.indices[name], self._scale_of(name)
            index.dividend_yield, index.smile = (
                plain.dividend_yield,
                plain.smile and plain.smile.moved(scale),
            )
            index.volatility = plain.volatility and plain.volatility * scale
            if index.past is not None and plain.past is not None:
                index.past = np.append(index.past[: plain.past.size - 1], index.level)
