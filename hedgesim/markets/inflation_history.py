"""A replay of consumer prices as they were published, with nominal and real yield curves.

The market's `cpi` is the reference index of TIPS, against which real yields are quoted: a month's
index applies on the first day of the third month after it, with straight lines in between. That
rule, and the estimate of a month that was never published, are in 31 CFR 356, Appendix B.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate
from hedgesim.data.sources import CurveSource, SeriesSource
from hedgesim.markets.base import CHOSEN_END, World
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.published_cpi import PublishedCpi, PublishedFixings
from hedgesim.markets.replayed import Replayed
from hedgesim.numerics.arrays import Array, Dates, Integers, Values, read_only
from hedgesim.numerics.curve import Curve, bootstrap
from hedgesim.state.block import Block
from hedgesim.state.calendar import (
    DAYS_A_YEAR,
    INSTANT,
    TradingCalendar,
    add_years,
)
from hedgesim.state.inflation import PathCurve
from hedgesim.state.market import CPI, MarketState

if TYPE_CHECKING:
    from hedgesim.data.market.series import CurveHistory

_PUBLISHED_ESTIMATES = {
    "model": "jarrow_yildirim",
    "nominal": {"reversion": 0.03398, "volatility": 0.00566},
    "real": {"reversion": 0.04339, "volatility": 0.00299},
    "cpi_volatility": 0.00874,
    "correlation": {"nominal_real": 0.01482, "nominal_cpi": 0.06084, "real_cpi": -0.32127},
}


class InflationHistory(Replayed):
    """History for an inflation-linked annuity. `model = "history"` with a `cpi` key means this."""

    factors: ClassVar = frozenset({CPI})

    model: Literal["inflation_history"] = "inflation_history"
    cpi: SeriesSource
    """The monthly price index. Each month is used only from its publication."""
    rates: Rate | CurveSource
    """Nominal yield curves, or one continuous rate. Cash earns the short end."""
    real_rates: Rate | CurveSource | None = None
    """Real yield curves, or one continuous rate."""
    breakeven: Rate | None = None
    """In place of `real_rates`: an assumed constant gap between nominal and real zero rates."""
    reference_lag_months: int = Field(default=3, ge=2, le=12)
    """The months by which the bonds' reference index trails the price index."""

    @field_validator("rates", "real_rates", mode="before")
    @classmethod
    def _number_or_table(cls, given: Any) -> Any:
        return given if isinstance(given, int | float | None) else CurveSource.model_validate(given)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.real_rates is None) == (self.breakeven is None):
            raise ValueError("give either real_rates or breakeven")
        return self

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        notes.inform(
            "where assumed.market is silent, the hedger uses each day's curves with the"
            " volatilities that Jarrow and Yildirim estimated in 2003"
        )
        return _PUBLISHED_ESTIMATES

    def worlds(self, term: float) -> list[World]:
        from hedgesim.data.market.curve_files import load_curves
        from hedgesim.data.market.series_files import load_series

        cpi = PublishedCpi.of(load_series(self.cpi, "cpi"), self.reference_lag_months)
        nominal, real = (
            load_curves(given) if isinstance(given, CurveSource) else given
            for given in (self.rates, self.real_rates)
        )
        histories = [h for h in (nominal, real) if not isinstance(h, float | None)]
        days, sales, limit = self._days(term, cpi, histories)
        longest = min((h.tenors[-1] for h in histories if h.tenors.size > 1), default=np.inf)
        curves = _curves(nominal, days)
        if self.breakeven is not None:
            notes.warn(f"real rates are assumed, not observed: nominal less {self.breakeven:.2%}")
            real_curves = [curve.shifted(-self.breakeven) for curve in curves]
        else:
            real_curves = _curves(real, days)
            if isinstance(real, float):
                notes.warn(f"the real rate is assumed, not observed: {real:.2%} throughout")
        # Cash is lent from each open day to the next on that day's curve.
        steps = np.diff(days).astype(float) / DAYS_A_YEAR
        interest = [curve.exponent(step) for curve, step in zip(curves, steps, strict=False)]
        discount, reference = np.exp(-np.cumsum([0.0, *interest])), cpi.reference(days)
        worlds = []
        for first in sales:
            span = slice(first, np.searchsorted(days, add_years(days[first], term)) + 1)
            calendar = TradingCalendar(days[span])
            record = _Record(
                days[span],
                calendar.open_times,
                reference[span] / reference[first],
                discount[span] / discount[first],
                curves[span],
                real_curves[span],
                PublishedFixings(cpi, calendar, days[first], days[span][-1], reference[first]),
            )
            worlds.append(World(calendar, partial(_Replay, record), 1, None, True, longest, limit))
        return worlds

    def _days(
        self, term: float, cpi: PublishedCpi, curves: "list[CurveHistory]"
    ) -> tuple[Dates, Integers, str]:
        """Return the days with a curve, as far as needed and known, sales' rows and the limit."""
        first = np.datetime64(self.start_date, "D")
        ends = {cpi.name: cpi.last_day} | {curve.name: curve.last_usable for curve in curves}
        shortest = min(ends, key=lambda name: ends[name])
        last = min(ends[shortest], np.datetime64(self.end or datetime.date.max, "D"))
        if curves:
            days = np.unique(np.concatenate([curve.known for curve in curves]))
            for curve in curves:
                curve.as_of(first)
        else:
            days = np.arange(first, last + 1)
            days = days[np.is_busday(days)]
        days = days[(days >= first) & (days <= last)]
        sales = self.sales()
        if days.size < 2 or sales[-1] > days[-2]:
            raise InputError(
                f"there is no history from {sales[-1]} to {last} ({shortest} is good until"
                f" {ends[shortest]}): sell sooner, or use a longer history"
            )
        firsts = np.unique(np.searchsorted(days, sales))
        maturity = add_years(days[firsts[-1]], term)
        days = days[: np.searchsorted(days, maturity) + 1]
        if days[0] != first:
            notes.inform(f"no curve is quoted on {first}, so the contract is sold on {days[0]}")
        if days[-1] < maturity and last == ends[shortest]:
            notes.warn(f"{shortest} runs out on {last}, before the contract ends on {maturity}")
        for curve in curves:
            curve.check_span(days[0], days[-1])
        return days, firsts, shortest if last == ends[shortest] else CHOSEN_END


def _curves(given: "CurveHistory | float | None", days: Dates) -> list[Curve]:
    assert given is not None
    if isinstance(given, float):
        return [Curve.flat(given)] * days.size
    if given.tenors[0] > 1:
        notes.warn(
            f"{given.name} has no tenor below {given.tenors[0]:g} years,"
            " so shorter yields are taken to equal that one"
        )
    return bootstrap(given.tenors, given.as_of(days), par=given.quote == "par")


@dataclass(frozen=True)
class _Record:
    days: Dates
    times: Array
    cpi: Array
    discount: Array
    nominal: list[Curve]
    real: list[Curve]
    fixings: PublishedFixings


class _Replay(MarketPaths):
    def __init__(self, record: _Record, block: Block) -> None:
        self._record, self._still = record, read_only(np.zeros(block.paths))
        self.state = MarketState.at_issue(block.paths, 1.0, name=CPI)
        self.state.factors.update(cpi=self.state.index, cpi_fixings=record.fixings)
        self.advance(0.0)

    def advance_scaled(self, time: float, scales: Mapping[str, float]) -> dict[str, Values]:
        if scales:
            notes.inform("stress.volatility reaches prices only: the CPI stays as it was published")
        self.advance(time)
        return {}

    def advance(self, time: float) -> None:
        record, state = self._record, self.state
        day = int(np.searchsorted(record.times, time + INSTANT)) - 1
        state.growth[:] = record.cpi[day] / state.index
        state.index[:], state.discount[:] = record.cpi[day], record.discount[day]
        state.time, state.date, state.curve = time, record.days[day].item(), record.nominal[day]
        state.of().past = record.cpi[: day + 1]
        state.factors["nominal_curve"] = PathCurve(record.nominal[day], self._still)
        state.factors["real_curve"] = PathCurve(record.real[day], self._still)
