"""New histories, made by joining stretches of a real one drawn at random.

The history is joined into a circle, so every return is as likely as any other. Fat tails and
clusters of volatility survive within a block. Tested against the sample's own moments, and by
finding each block in the data.
"""

import datetime
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Rate
from hedgesim.markets.base import Market, MarketPaths, World
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.history import Equity
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.state.block import Block
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR, GridCalendar, multiples
from hedgesim.state.market import MarketState

_FEWEST_BLOCKS = 4


class BlockBootstrap(Market):
    """Resampled history. By default the hedger assumes Black-Scholes at the sample's volatility."""

    model: Literal["block_bootstrap"] = "block_bootstrap"
    equity: Equity
    """The index whose returns are drawn. Rebalancing is no more frequent than its rows."""
    rate: Rate
    """The interest rate, which is constant."""
    block_years: Positive = 0.25
    """The length of a block. It is rounded to whole rows of the data."""
    since: datetime.date | None = None
    """The first date to draw from. The default is the start of the data."""
    until: datetime.date | None = None
    """The last date to draw from. The default is the end of the data."""
    drift: Rate | None = None
    """An expected total return to move the returns to. Without it, they are history's own."""
    spot: Positive = 100.0
    """The index at the start."""

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": "black_scholes"}

    def quoted_by(self, assumed: Market) -> Market:
        return BlackScholes() if isinstance(assumed, BlackScholes) else assumed

    def start(self, block: Block) -> MarketPaths:
        return self._sample().start(block)

    def worlds(self, term: float) -> list[World]:
        sample = self._sample()
        return [World(GridCalendar(multiples(sample.per_year, term + 1)), sample.start)]

    def _sample(self) -> "_Sample":
        series = self.equity.prices()
        first = np.datetime64(self.since) if self.since else series.dates[0]
        last = np.datetime64(self.until) if self.until else series.dates[-1]
        if first < series.dates[0] - 7 or last > series.last_usable:
            raise InputError(
                f"market.since and until must lie within {series.name}, which runs from"
                f" {series.dates[0]} to {series.dates[-1]}"
            )
        inside = (series.dates >= first) & (series.dates <= last)
        dates, returns = series.dates[inside], np.diff(np.log(series.values[inside]))
        years = float(np.ptp(dates).astype(float)) / DAYS_A_YEAR if dates.size else 0.0
        if returns.size < _FEWEST_BLOCKS or years < _FEWEST_BLOCKS * self.block_years:
            raise InputError(
                f"{series.name} has {years:.2g} years from {first} to {last}, which is under"
                f" {_FEWEST_BLOCKS} blocks: shorten market.block_years, or use more history"
            )
        series.check_span(dates[0], dates[-1])
        seen = returns.size / years
        usual = (count for count in PER_YEAR.values() if abs(seen / count - 1) < 0.06)
        per_year = next(usual, max(round(seen), 1))
        length = max(round(self.block_years * per_year), 1)
        returns += (self.equity.dividend_yield or 0.0) / per_year
        sums = np.append(0.0, np.cumsum(np.append(returns, returns[:length])))
        drift = math.log(np.exp(sums[length:-1] - sums[: -length - 1]).mean()) * per_year / length
        if self.drift is not None:
            sums += (self.drift - drift) / per_year * np.arange(sums.size)
        volatility = float(returns.std(ddof=1)) * math.sqrt(per_year)
        notes.inform(
            f"blocks of {length} returns are drawn from {dates[0]} to {dates[-1]}, in which the"
            f" expected total return is {drift:.2%} and the volatility {volatility:.2%}"
        )
        return _Sample(self, sums, length, per_year, volatility)


@dataclass(frozen=True)
class _Sample:
    model: BlockBootstrap
    sums: Array
    """Running sums of log total returns, with the first block repeated after the last."""
    length: int
    per_year: int
    volatility: float

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self, block)


class _Paths(MarketPaths):
    def __init__(self, sample: _Sample, block: Block) -> None:
        self._sample, self._draws, model = sample, block.stream("blocks").generator, sample.model
        self._rows, self._places = 0, np.zeros(block.paths, np.int64)
        self.state = MarketState.at_issue(
            block.paths,
            model.spot,
            dividend_yield=model.equity.dividend_yield or 0.0,
            curve=Curve.flat(model.rate),
            volatility=sample.volatility,
        )

    def advance(self, time: float) -> None:
        sample, state = self._sample, self.state
        sums, wanted, returns = sample.sums, round(time * sample.per_year), np.zeros(state.paths)
        while self._rows < wanted:
            if not (used := self._rows % sample.length):
                self._places = self._draws.integers(sums.size - 1 - sample.length, size=state.paths)
            rows = min(sample.length - used, wanted - self._rows)
            returns += sums[self._places + used + rows] - sums[self._places + used]
            self._rows += rows
        np.exp(returns, out=state.growth)
        self.move(time, math.exp(sample.model.rate * (time - state.time)))
