"""The market as it really moved."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, field_validator, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Rate, Spec, Volatility
from hedgesim.data.sources import CurveSource, SeriesSource
from hedgesim.markets.base import Market, MarketPaths, World
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.replayed import Replayed
from hedgesim.numerics.arrays import Array, Dates, read_only
from hedgesim.numerics.curve import Curve, bootstrap
from hedgesim.state.block import Block
from hedgesim.state.calendar import (
    DAYS_A_YEAR,
    INSTANT,
    TradingCalendar,
    add_years,
)
from hedgesim.state.market import MarketState


class Equity(SeriesSource):
    """An index history, and what it does about dividends."""

    total_return: bool | None = None
    """Whether the series already includes dividends."""
    dividend_yield: Rate | None = None
    """For a price index: the yield that is paid on top."""

    @model_validator(mode="after")
    def _dividends_once(self) -> Self:
        if self.total_return and self.dividend_yield:
            raise ValueError("a total return already includes dividends: remove dividend_yield")
        if self.total_return is None and self.dividend_yield is None:
            raise ValueError(
                "say what the series does about dividends: total_return = true if it includes"
                " them, or else dividend_yield (the adjusted close of an index such as the S&P 500"
                " does not include them; that of a fund does)"
            )
        return self

    def prices(self) -> Any:
        """Return the series, and state how it is taken."""
        from hedgesim.data.market.series_files import load_series

        series = load_series(self, "price", total_return=bool(self.total_return))
        if self.total_return:
            notes.inform(f"{series.name} is taken as a total return")
        elif self.dividend_yield is None:
            notes.warn(f"{series.name} is taken as a price index that pays no dividends")
        else:
            notes.inform(
                f"{series.name} is taken as a price index, with dividends of"
                f" {self.dividend_yield:.2%} a year"
            )
        if series.adjusted and self.dividend_yield:
            notes.warn(
                f"{series.name} is an adjusted series: if it already includes dividends, they are"
                " counted twice; set total_return = true in place of dividend_yield"
            )
        return series


class Trailing(Spec):
    """Realised volatility, up to and including each day."""

    trailing: int = Field(ge=2)
    """The number of past returns."""
    scale: Positive = 1.0
    """A multiplier, such as a margin for implied over realised volatility."""


class History(Replayed):
    """Replay an index, a yield curve and a volatility, each as it was known on the day."""

    model: Literal["history"] = "history"
    equity: Equity
    """The index."""
    rates: Rate | CurveSource
    """A flat rate, or a history of yield curves."""
    volatility: Volatility | Trailing | SeriesSource | None = None
    """The day's volatility: a number, `{ trailing = days }`, or a series such as the VIX."""

    @field_validator("rates", "volatility", mode="before")
    @classmethod
    def _number_or_table(cls, given: Any, info: Any) -> Any:
        if given is None or isinstance(given, Spec):
            return given
        if isinstance(given, int | float):
            TypeAdapter(Rate if info.field_name == "rates" else Volatility).validate_python(given)
            return given
        if isinstance(given, str) and re.fullmatch(r"[-+]?[\d.,]+ ?%?", given):
            raise ValueError(f"write the number {given} as a decimal, without quotes")
        if isinstance(given, dict) and "trailing" in given:
            return Trailing.model_validate(given)
        return (CurveSource if info.field_name == "rates" else SeriesSource).model_validate(given)

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": "black_scholes"}

    def quoted_by(self, assumed: Market) -> Market:
        if not isinstance(assumed, BlackScholes):
            return assumed
        return BlackScholes(volatility=assumed.volatility if self.volatility is None else None)

    def worlds(self, term: float) -> list[World]:
        from hedgesim.data.market.curve_files import load_curves
        from hedgesim.data.market.series_files import load_series

        prices = self.equity.prices()
        curves = load_curves(self.rates) if isinstance(self.rates, CurveSource) else None
        implied = None
        if isinstance(self.volatility, SeriesSource):
            implied = load_series(self.volatility, "volatility")
        others = [series for series in (curves, implied) if series is not None]
        ends = [(prices.dates[-1], prices.name), *((s.last_usable, s.name) for s in others)]
        if self.end is not None:
            ends.append((np.datetime64(self.end), "market.end"))
        last, limit = min(ends)
        days = prices.dates[prices.dates <= last]
        sales = self.sales()
        if sales[0] < prices.dates[0] or not days.size or sales[-1] > days[-2:][0]:
            key = "rolling.until" if prices.dates[0] <= sales[0] < last else "start"
            raise InputError(
                f"market.{key} is outside the data: {prices.name} begins on {prices.dates[0]}"
                f" and {limit} ends on {last}"
            )
        firsts = np.unique(days.searchsorted(sales))
        if days[firsts[0]] != sales[0]:
            notes.inform(f"the market was closed on {sales[0]}: the start is {days[firsts[0]]}")
        lasts = np.minimum(days.searchsorted(add_years(days[firsts], term)), days.size - 1)
        used = days[firsts[0] : lasts[-1] + 1]
        for series in (prices, *others):
            series.check_span(sales[0], used[-1])
        if curves is None:
            assert not isinstance(self.rates, CurveSource)
            daily_curves = [Curve.flat(self.rates)] * used.size
        else:
            daily_curves = bootstrap(curves.tenors, curves.as_of(used), curves.quote == "par")
        volatilities = self._volatilities(prices, implied, firsts[0], used)
        worlds = []
        for first, final in zip(firsts, lasts + 1, strict=True):
            span = slice(first - firsts[0], final - firsts[0])
            replay = _Replay(
                TradingCalendar(days[first:final]),
                read_only(prices.values[:final]),
                read_only(prices.dates[:final]),
                daily_curves[span],
                volatilities[span],
                self.equity.dividend_yield or 0.0,
            )
            worlds.append(World(replay.calendar, replay.start, paths=1))
        return worlds

    def _volatilities(self, prices: Any, implied: Any, first: int, days: Dates) -> list[Any]:
        if implied is not None:
            return list(implied.as_of(days))
        if not isinstance(rule := self.volatility, Trailing):
            return [rule] * days.size
        if first < rule.trailing:
            raise InputError(
                f"market.volatility.trailing needs {rule.trailing} returns by {days[0]}, but"
                f" {prices.name} has only {first}: start later or shorten the window"
            )
        span = slice(first - rule.trailing, first + days.size)
        dates = prices.dates[span]
        prices.check_span(dates[0], days[0])
        squares = np.diff(np.log(prices.values[span])) ** 2
        variance = np.lib.stride_tricks.sliding_window_view(squares, rule.trailing).sum(axis=1)
        years = (days - dates[: days.size]).astype(float) / DAYS_A_YEAR
        return list(rule.scale * np.sqrt(variance / years))


@dataclass(frozen=True)
class _Replay:
    calendar: TradingCalendar
    prices: Array
    """From the first date of the data, which may be before the sale, to the end of the run."""
    dates: Dates
    curves: list[Curve]
    volatilities: list[float | None]
    dividend_yield: float

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self)


class _Paths(MarketPaths):
    def __init__(self, replay: _Replay) -> None:
        self._replay, self._times = replay, replay.calendar.open_times
        self._before = replay.prices.size - self._times.size
        self._dates = np.asarray(replay.calendar.dates(self._times)).tolist()
        spot = replay.prices[self._before]
        self.state = MarketState.at_issue(1, spot, dividend_yield=replay.dividend_yield)
        self._show(0)

    def _show(self, day: int) -> None:
        state, replay = self.state, self._replay
        state.curve, state.volatility = replay.curves[day], replay.volatilities[day]
        state.date, known = self._dates[day], slice(self._before + day + 1)
        state.past, state.past_dates = replay.prices[known], replay.dates[known]

    def advance(self, time: float) -> None:
        state, day = self.state, int(self._times.searchsorted(time - INSTANT))
        assert state.curve is not None
        step, price = time - state.time, self._replay.prices[self._before + day]
        state.growth[0] = price / state.index[0] * math.exp(state.dividend_yield * step)
        self.move(time, math.exp(state.curve.exponent(step)))
        state.index[0] = price
        self._show(day)
