"""New histories, made by joining stretches of a real one drawn at random.

The history is joined into a circle, so every return is as likely as any other. Fat tails, clusters
of volatility and the indices' joint moves survive within a block. Tested against the sample's own
moments, and by finding each block in the data.
"""

import datetime
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Rate, Volatility
from hedgesim.markets.base import Market, World, world_curve
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.equity import Equity, PriceHistory
from hedgesim.markets.indices import CorrelationMatrix, IndexName, misfit
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.rates import KnownRates
from hedgesim.numerics.arrays import Array, Dates
from hedgesim.numerics.curve import Curve
from hedgesim.state.block import Block
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR, GridCalendar, multiples
from hedgesim.state.market import INDEX, IndexState, MarketState

_FEWEST_BLOCKS = 4


class SampledIndex(Equity):
    """A further index, whose returns are drawn from the same days as the first's."""

    volatility: Volatility | None = None
    """The volatility at which it is priced. The default is the sample's."""
    drift: Rate | None = None
    """An expected total return to move its returns to."""
    spot: Positive = 100.0
    """The index at the start."""


class BlockBootstrap(Market, KnownRates):
    """Resampled history. By default the hedger assumes Black-Scholes at the sample's volatility."""

    model: Literal["block_bootstrap"] = "block_bootstrap"
    equity: Equity
    """The index whose returns are drawn. Rebalancing is no more frequent than its rows."""
    indices: dict[IndexName, SampledIndex] = Field(default_factory=dict)
    """Further indices, by name."""
    volatility: Volatility | None = None
    """The volatility at which the index is priced. The default is the sample's."""
    correlations: CorrelationMatrix | None = None
    """What the hedger assumes, over `index` and then `indices`. The default is the sample's."""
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

    pricer: ClassVar = None

    @property
    def is_real_world(self) -> bool:
        return self.drift is not None

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": "black_scholes"}

    def start(self, block: Block) -> MarketPaths:
        return self._sample().start(block)

    def worlds(self, term: float) -> list[World]:
        sample = self._sample()
        calendar = GridCalendar(multiples(sample.per_year, term + 1))
        return [World(calendar, sample.start, None, BlackScholes(), True, self.longest_tenor)]

    def _sample(self) -> "_Sample":
        each: dict[str, SampledIndex | BlockBootstrap] = {INDEX: self, **self.indices}
        if self.correlations and (fault := misfit(self.correlations, each)):
            raise InputError(f"market.{fault}")
        histories = [source.load() for source in (self.equity, *self.indices.values())]
        dates = self._dates(histories)
        seen = (dates.size - 1) * DAYS_A_YEAR / float(np.ptp(dates).astype(float))
        usual = (count for count in PER_YEAR.values() if abs(seen / count - 1) < 0.06)
        per_year = next(usual, max(round(seen), 1))
        length = max(round(self.block_years * per_year), 1)
        returns, sums, indices = [], [], {}
        for (name, index), history in zip(each.items(), histories, strict=True):
            prices, yields = history.prices, history.yields(dates)[:-1]
            levels = prices.values[prices.dates.searchsorted(dates)]
            returns.append(own := np.diff(np.log(levels)) + yields / per_year)
            sums.append(total := np.append(0.0, np.cumsum(np.append(own, own[:length]))))
            growth = np.exp(total[length:-1] - total[: -length - 1]).mean()
            drift = math.log(growth) * per_year / length
            if index.drift is not None:
                total += (index.drift - drift) / per_year * np.arange(total.size)
            volatility = float(own.std(ddof=1)) * math.sqrt(per_year)
            notes.inform(
                f"blocks of {length} returns are drawn from {dates[0]} to {dates[-1]}, in which the"
                f" expected total return is {drift:.2%} and the volatility {volatility:.2%}"
                + (f" for {name}" if self.indices else "")
            )
            volatility = volatility if index.volatility is None else index.volatility
            indices[name] = index.spot, float(yields.mean()), volatility
        matrix = np.array(self.correlations or np.corrcoef(returns), float, ndmin=2)
        return _Sample(indices, np.array(sums), length, per_year, self.opening_curve(), matrix)

    def _dates(self, histories: list[PriceHistory]) -> Dates:
        """Return the days to draw from: those on which every index has a price."""
        series = [history.prices for history in histories]
        first = np.datetime64(self.since) if self.since else max(s.dates[0] for s in series)
        last = np.datetime64(self.until) if self.until else min(s.dates[-1] for s in series)
        dates = own = series[0].dates[(series[0].dates >= first) & (series[0].dates <= last)]
        for each in series:
            if first < each.dates[0] - 7 or last > each.last_usable:
                raise InputError(
                    f"market.since and until must lie within {each.name}, which runs from"
                    f" {each.dates[0]} to {each.dates[-1]}"
                )
            dates = np.intersect1d(dates, each.dates)
        years = float(np.ptp(dates).astype(float)) / DAYS_A_YEAR if dates.size else 0.0
        if dates.size <= _FEWEST_BLOCKS or years < _FEWEST_BLOCKS * self.block_years:
            raise InputError(
                f"{' with '.join(s.name for s in series)} has {years:.2g} years from {first} to"
                f" {last}, which is under {_FEWEST_BLOCKS} blocks: shorten market.block_years, or"
                " use more history"
            )
        if dates.size < own.size:
            notes.inform(
                f"some index has no price on {own.size - dates.size:,} of {own.size:,} days: those"
                " days' returns are joined to the next"
            )
        for history in histories:
            for each in history.series:
                each.check_span(dates[0], dates[-1])
        return dates


@dataclass(frozen=True)
class _Sample:
    indices: dict[str, tuple[float, float, float]]
    """The spot, mean dividend yield and volatility of each."""
    sums: Array
    """By index, running sums of log total returns, with the first block repeated after the last."""
    length: int
    per_year: int
    curve: Curve
    correlations: Array

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self, block)


class _Paths(MarketPaths):
    def __init__(self, sample: _Sample, block: Block) -> None:
        self._sample, self._draws = sample, block.stream("blocks").generator
        self._rows, self._places = 0, np.zeros(block.paths, np.int64)
        indices = {n: IndexState.at_issue(block.paths, *i) for n, i in sample.indices.items()}
        self.state = MarketState(
            0.0, np.ones(block.paths), indices, sample.curve, sample.correlations
        )

    def advance(self, time: float) -> None:
        sample, state = self._sample, self.state
        sums, wanted = sample.sums, round(time * sample.per_year)
        returns = np.zeros((len(sums), state.paths))
        while self._rows < wanted:
            if not (used := self._rows % sample.length):
                places = sums.shape[1] - 1 - sample.length
                self._places = self._draws.integers(places, size=state.paths)
            rows = min(sample.length - used, wanted - self._rows)
            returns += sums[:, self._places + used + rows] - sums[:, self._places + used]
            self._rows += rows
        for index, row in zip(state.indices.values(), returns, strict=True):
            np.exp(row, out=index.growth)
        self.move(time, math.exp(world_curve(state).exponent(time - state.time)))
        state.curve = sample.curve.rolled(time)
