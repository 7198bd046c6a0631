"""The market as it really moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, TypeAdapter, field_validator, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import Rate
from hedgesim.data.sources import CurveSource, SeriesSource
from hedgesim.markets.base import CHOSEN_END, World, world_curve
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.equity import Equity, PriceHistory, number_or
from hedgesim.markets.indices import CorrelationMatrix, IndexName, misfit
from hedgesim.markets.past_volatility import (
    AnySurface,
    AnyVolatility,
    BuiltSurface,
    QuotedSurface,
    Trailing,
    Window,
)
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.rates import ByYears, spread_curve
from hedgesim.markets.replayed import Replayed
from hedgesim.numerics.arrays import Array, Dates, read_only
from hedgesim.numerics.curve import Curve, bootstrap
from hedgesim.numerics.surface import Surface
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, TradingCalendar, add_years
from hedgesim.state.market import INDEX, IndexState, MarketState
from hedgesim.state.shift import Jump

if TYPE_CHECKING:
    from hedgesim.data.market.series import CurveHistory, TimeSeries

_ONE_MONTH = 1 / 12


class PastIndex(Equity):
    """A further index in history."""

    volatility: AnyVolatility = None
    """Its volatility, as in `market.volatility`."""
    surface: AnySurface = None
    """Its volatility by term and strike, as in `market.surface`."""

    @model_validator(mode="after")
    def _has_volatility(self) -> Self:
        if self.volatility is None and not isinstance(self.surface, QuotedSurface):
            raise ValueError("volatility is missing: a number, { trailing = days } or a series")
        return self


class History(Replayed):
    """Replay indices, a yield curve and volatilities, each as it was known on the day."""

    model: Literal["history"] = "history"
    equity: Equity
    """The index named `index`, whose trading days are the world's."""
    rates: Rate | CurveSource
    """A flat rate, or a history of yield curves."""
    spread: Rate | ByYears = 0.0
    """Added to every zero rate, as for swaps over Treasuries: a number or a table by years."""
    volatility: AnyVolatility = None
    """The day's volatility: a number, `{ trailing = days }`, or a series such as the VIX."""
    surface: AnySurface = None
    """Volatility by term and strike: `{}` builds it from `volatility`, and a file quotes it."""
    indices: dict[IndexName, PastIndex] = Field(default_factory=dict)
    """Further indices, by name."""
    correlations: CorrelationMatrix | Window | None = None
    """What the hedger assumes, over `index` and then `indices`; or `{ trailing = days }`."""

    @field_validator("rates", mode="before")
    @classmethod
    def _number_or_curves(cls, given: Any) -> Any:
        return number_or(CurveSource, Rate, given)

    @field_validator("correlations", mode="before")
    @classmethod
    def _matrix_or_window(cls, given: Any) -> Any:
        if isinstance(given, list):
            return TypeAdapter(CorrelationMatrix).validate_python(given)
        return Window.model_validate(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_indices(self) -> Self:
        if isinstance(self.surface, BuiltSurface) and self.volatility is None:
            raise ValueError("the surface is built from volatility, which is missing")
        rows = self.correlations
        if isinstance(rows, list) and (fault := misfit(rows, [INDEX, *self.indices])):
            raise ValueError(fault)
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = {"equity.lag_days": "the first index's dates are the world's trading days"}
        places = {"": self} | {f"indices.{name}.": own for name, own in self.indices.items()}
        for place, index in places.items():
            keys = f"{place}surface.fast", f"{place}surface.half_life"
            idle |= idle_if(isinstance(index.volatility, float), "volatility is constant", *keys)
        return super().idle_keys(facts) | idle

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": "black_scholes"}

    @property
    def _each_index(self) -> "list[History | PastIndex]":
        return [self, *self.indices.values()]

    @property
    def has_steady_curve(self) -> bool:
        return isinstance(self.rates, float) and isinstance(self.spread, float)

    @property
    def has_steady_volatility(self) -> bool:
        return not isinstance(self.correlations, Window) and all(
            isinstance(each.volatility, float | None) and each.surface is None
            for each in self._each_index
        )

    @property
    def short_dated_volatility(self) -> bool:
        return any(
            isinstance(i.volatility, SeriesSource) and i.surface is None for i in self._each_index
        )

    @property
    def quoted_volatilities(self) -> list[str]:
        return [
            name
            for name, each in zip([INDEX, *self.indices], self._each_index, strict=True)
            if isinstance(each.volatility, SeriesSource) or isinstance(each.surface, QuotedSurface)
        ]

    def worlds(self, term: float) -> list[World]:
        from hedgesim.data.market.curve_files import load_curves

        sources = {INDEX: _Source.of(self.equity, self.volatility, self.surface)}
        sources |= {n: _Source.of(i, i.volatility, i.surface) for n, i in self.indices.items()}
        quotes = load_curves(self.rates) if isinstance(self.rates, CurveSource) else None
        prices, *others = (series for source in sources.values() for series in source.series)
        needed: list[TimeSeries | CurveHistory] = [*others, *([] if quotes is None else [quotes])]
        days, firsts, limit = self._days(prices, needed)
        lasts = np.minimum(days.searchsorted(add_years(days[firsts], term)), days.size - 1)
        used = days[firsts[0] : lasts[-1] + 1]
        for series in (prices, *needed):
            series.check_span(self.sales()[0], used[-1])
        for name in self.indices:
            sources[name].history.check(used)
        curves, longest = self._curves(quotes, used)
        replay = _Replay.of(used, sources, curves, self.correlations)
        model = None if self.volatility is None and self.surface is None else BlackScholes()
        worlds = []
        for first, last in zip(firsts - firsts[0], lasts - firsts[0], strict=True):
            sale = _Sale(replay, first, TradingCalendar(used[first : last + 1]))
            worlds.append(World(sale.calendar, sale.start, 1, model, True, longest, limit))
        return worlds

    def _days(
        self, prices: "TimeSeries", others: "Sequence[TimeSeries | CurveHistory]"
    ) -> tuple[Dates, Any, str]:
        """Return the trading days that every series reaches, those of sales, and what ends them."""
        ends = [(prices.dates[-1], prices.name), *((s.last_usable, s.name) for s in others)]
        if self.end is not None:
            ends.append((np.datetime64(self.end), CHOSEN_END))
        last, limit = min(ends)
        days, sales = prices.dates[prices.dates <= last], self.sales()
        if sales[0] < prices.dates[0] or not days.size or sales[-1] > days[-2:][0]:
            key = "rolling.until" if prices.dates[0] <= sales[0] < last else "start"
            raise InputError(
                f"market.{key} is outside the data: {prices.name} begins on {prices.dates[0]}"
                f" and {limit} ends on {last}"
            )
        firsts = np.unique(days.searchsorted(sales))
        if days[firsts[0]] != sales[0]:
            notes.inform(f"the market was closed on {sales[0]}: the start is {days[firsts[0]]}")
        return days, firsts, limit

    def _curves(self, quotes: "CurveHistory | None", days: Dates) -> tuple[list[Curve], float]:
        """Return each day's curve, and the longest tenor quoted."""
        if quotes is None:
            assert not isinstance(self.rates, CurveSource)
            curves, longest = [Curve.flat(self.rates)] * days.size, math.inf
        else:
            rows = quotes.as_of(days)
            curves = bootstrap(quotes.tenors, rows, quotes.quote == "par")
            tenors = quotes.tenors[np.isfinite(rows).any(axis=0)]
            longest = float(tenors[-1]) if quotes.tenors.size > 1 else math.inf
        if self.spread:
            spread = spread_curve(self.spread)
            shifted = {curve: curve.plus(spread) for curve in set(curves)}
            curves = [shifted[curve] for curve in curves]
        return curves, longest


class _Daily(NamedTuple):
    """An index on each day of the replay."""

    levels: Array
    """From the first date of its data, which may be before the first sale."""
    dates: Dates
    rows: list[int]
    """Each day's place in `levels`."""
    yields: list[float]
    volatilities: Sequence[float | None]
    smiles: Sequence[Surface | None]


class _Source(NamedTuple):
    history: PriceHistory
    volatility: "float | Trailing | TimeSeries | None"
    surface: BuiltSurface | QuotedSurface | None

    @classmethod
    def of(cls, equity: Equity, volatility: AnyVolatility, surface: AnySurface) -> "_Source":
        from hedgesim.data.market.series_files import load_series

        history = equity.load()
        if isinstance(volatility, SeriesSource):
            return cls(history, load_series(volatility, "volatility"), surface)
        return cls(history, volatility, surface)

    @property
    def series(self) -> "list[TimeSeries]":
        if isinstance(self.volatility, float | Trailing | None):
            return self.history.series
        return [*self.history.series, self.volatility]

    def jumped(self, day: np.datetime64, growth: float) -> "_Source":
        prices = self.history.prices
        values = prices.values * np.where(prices.known >= day, growth, 1.0)
        return self._replace(history=replace(self.history, prices=replace(prices, values=values)))

    def daily(self, name: str, days: Dates, curves: list[Curve]) -> _Daily:
        prices, yields, level = self.history.prices, self.history.yields(days), self.volatility
        if isinstance(level, Trailing):
            key = "volatility" if name == INDEX else f"indices.{name}.volatility"
            level = level.series(prices, days[0], key)
        levels: Sequence[float | None] = (
            [level] * days.size if isinstance(level, float | None) else level.as_of(days).tolist()
        )
        smiles: Sequence[Surface | None] = [None] * days.size
        if isinstance(self.surface, BuiltSurface):
            assert level is not None
            smiles = self.surface.surfaces(level, days, name)
        elif self.surface is not None:
            smiles = quoted = self.surface.surfaces(days, curves, yields)
            if level is None:
                levels = [float(surface.at_the_money(_ONE_MONTH)) for surface in quoted]
        # The first index sets the days, and any other is used only once it is published.
        known = prices.dates if name == INDEX else prices.known
        rows = (known.searchsorted(days, "right") - 1).tolist()
        arrays = read_only(prices.values[: rows[-1] + 1]), read_only(known[: rows[-1] + 1])
        return _Daily(*arrays, rows, yields.tolist(), levels, smiles)


@dataclass(frozen=True)
class _Replay:
    days: Dates
    indices: dict[str, _Daily]
    curves: list[Curve]
    correlations: Sequence[Array | None]
    sources: dict[str, _Source]
    rule: CorrelationMatrix | Window | None

    @classmethod
    def of(
        cls,
        days: Dates,
        sources: dict[str, _Source],
        curves: list[Curve],
        rule: CorrelationMatrix | Window | None,
    ) -> "_Replay":
        daily = {name: source.daily(name, days, curves) for name, source in sources.items()}
        correlations: Sequence[Array | None]
        if isinstance(rule, Window):
            correlations = rule.correlations([s.history.prices for s in sources.values()], days)
        else:
            correlations = [None if rule is None else np.array(rule, float)] * days.size
        return cls(days, daily, curves, correlations, sources, rule)

    @property
    def has_estimates(self) -> bool:
        """Whether any volatility or correlation comes from past returns."""
        rules = (self.rule, *(source.volatility for source in self.sources.values()))
        return any(isinstance(rule, Window) for rule in rules)


@dataclass(frozen=True)
class _Sale:
    replay: _Replay
    first: int
    calendar: TradingCalendar

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self)


class _Paths(MarketPaths):
    def __init__(self, sale: _Sale) -> None:
        self._replay, self._first, self._times = sale.replay, sale.first, sale.calendar.open_times
        self._dates, self._day = sale.replay.days.tolist(), sale.first
        self._jumped: _Replay | None = None
        """This sale's days, with estimates from prices that shocks have struck."""
        self.state = MarketState(0.0, np.ones(1), {})
        for name, daily in sale.replay.indices.items():
            index = self.state.indices[name] = IndexState.at_issue(1, 1.0)
            index.pays_dividends = any(daily.yields)
        self._show(sale.first)

    def volatility(self, on: str | None = None) -> float | None:
        return self._replay.indices[on or INDEX].volatilities[self._day]

    def estimate_with(self, jumps: Sequence[Jump]) -> None:
        replay, span = self._replay, slice(self._first, self._first + self._times.size)
        if not (jumps and replay.has_estimates):
            return
        days, sources = replay.days[span], dict(replay.sources)
        for time, name, growth in jumps:
            sources[name] = sources[name].jumped(
                days[self._times.searchsorted(time - INSTANT)], growth
            )
        with notes.collect():  # they were made when the history was first read
            self._jumped = _Replay.of(days, sources, replay.curves[span], replay.rule)

    def _show(self, day: int) -> None:
        state, replay, self._day = self.state, self._replay, day
        estimates, row = (self._jumped, day - self._first) if self._jumped else (replay, day)
        state.curve, state.correlations = replay.curves[day], estimates.correlations[row]
        for name, index in state.indices.items():
            daily, estimated = replay.indices[name], estimates.indices[name]
            index.past = daily.levels[: daily.rows[day] + 1]
            index.level[0], index.dividend_yield = index.past[-1], daily.yields[day]
            index.volatility, index.smile = estimated.volatilities[row], estimated.smiles[row]
        first = replay.indices[INDEX]
        state.date, state.past_dates = self._dates[day], first.dates[: first.rows[day] + 1]

    def advance(self, time: float) -> None:
        state, day = self.state, self._first + int(self._times.searchsorted(time - INSTANT))
        step = time - state.time
        for index, daily in zip(state.indices.values(), self._replay.indices.values(), strict=True):
            ratio = daily.levels[daily.rows[day]] / index.level[0]
            index.growth[0] = ratio * math.exp(index.dividend_yield * step)
        self.move(time, math.exp(world_curve(state).exponent(step)))
        self._show(day)
