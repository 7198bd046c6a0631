"""An index's or a fund's history of prices, and what it does about dividends."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import TypeAdapter, field_validator, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate, Spec
from hedgesim.data.sources import SeriesSource
from hedgesim.numerics.arrays import Array, Dates
from hedgesim.state.calendar import DAYS_A_YEAR

if TYPE_CHECKING:
    from hedgesim.data.market.series import TimeSeries

_FEWEST_PRICES = 0.9  # as a share of the days on which they are needed
_HIGHEST_YIELD = 0.25


def number_or(table: type[Spec], number: Any, given: Any) -> Any:
    """Check a key that is a number or a table, so that a fault in one is not blamed on both."""
    if given is None or isinstance(given, Spec):
        return given
    if isinstance(given, int | float):
        TypeAdapter(number).validate_python(given)
        return given
    if isinstance(given, str) and re.fullmatch(r"[-+]?[\d.,]+ ?%?", given):
        raise ValueError(f"write the number {given} as a decimal, without quotes")
    return table.model_validate(given)


class Equity(SeriesSource):
    """An index history, and what it does about dividends."""

    total_return: bool | None = None
    """Whether the series already includes dividends."""
    dividend_yield: Rate | SeriesSource | None = None
    """For a price index: the yield that is paid on top, as a number or a series."""

    @field_validator("dividend_yield", mode="before")
    @classmethod
    def _number_or_series(cls, given: Any) -> Any:
        return number_or(SeriesSource, Rate, given)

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

    def load(self) -> "PriceHistory":
        """Read the series, and state how it is taken."""
        from hedgesim.data.market.series_files import load_series

        series = load_series(self, "price", total_return=bool(self.total_return))
        paid: float | TimeSeries = 0.0
        if self.total_return:
            notes.inform(f"{series.name} is taken as a total return")
        elif self.dividend_yield is None:
            notes.warn(f"{series.name} is taken as a price index that pays no dividends")
        elif isinstance(self.dividend_yield, SeriesSource):
            paid = load_series(self.dividend_yield, "rate")
            if paid.values.min() < 0 or np.median(paid.values) > _HIGHEST_YIELD:
                raise InputError(
                    f"{paid.name} runs from {paid.values.min():.1%} to {paid.values.max():.1%}, so"
                    " it is no dividend yield: check its column and units"
                )
            notes.inform(f"{series.name} is taken as a price index, with the yields of {paid.name}")
        else:
            paid = self.dividend_yield
            notes.inform(
                f"{series.name} is taken as a price index, with dividends of {paid:.2%} a year"
            )
        if series.adjusted and self.dividend_yield:
            notes.warn(
                f"{series.name} is an adjusted series: if it already includes dividends, they are"
                " counted twice; set total_return = true in place of dividend_yield"
            )
        return PriceHistory(series, paid)


@dataclass(frozen=True)
class PriceHistory:
    prices: "TimeSeries"
    dividend_yield: "float | TimeSeries"

    @property
    def series(self) -> "list[TimeSeries]":
        """Every series that it rests on."""
        paid = self.dividend_yield
        return [self.prices] if isinstance(paid, float) else [self.prices, paid]

    def yields(self, days: Dates) -> Array:
        """Return the dividend yield known on each day."""
        paid = self.dividend_yield
        return np.full(days.size, paid) if isinstance(paid, float) else paid.as_of(days)

    def growth(self, days: Dates) -> Array:
        """Return the total return factor from each day to the next."""
        levels, steps = self.prices.as_of(days), np.diff(days).astype(float) / DAYS_A_YEAR
        return np.asarray(levels[1:] / levels[:-1] * np.exp(self.yields(days)[:-1] * steps))

    def check(self, days: Dates) -> None:
        """Refuse a span that it does not cover, and say if it keeps other days than `days`."""
        for series in self.series:
            series.check_span(days[0], days[-1])
        missing = int((~np.isin(days, self.prices.known)).sum())
        text = (
            f"{self.prices.name} has no new price on {missing:,} of the first index's"
            f" {days.size:,} days, and stands still on those"
        )
        if missing > (1 - _FEWEST_PRICES) * days.size:
            notes.warn(f"{text}, which overstates basis risk")
        elif missing:
            notes.inform(text)
