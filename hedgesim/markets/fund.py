"""Basis risk: the policyholders' fund, where it is not the index that the hedger trades."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate, Spec, Volatility
from hedgesim.data.market.series import TimeSeries
from hedgesim.markets.base import Market, MarketPaths
from hedgesim.markets.history import Equity
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar

_FEWEST_PRICES = 0.9  # as a share of the index's trading days


class Fund(Spec):
    """The fund that the accounts follow. It holds `beta` in the index and the rest in cash."""

    beta: float = Field(default=1.0, gt=0, le=3)
    """Its return over cash for a unit return of the index over cash. Deltas are scaled by it."""
    tracking_error: Volatility = 0.0
    """The volatility of its own returns, which are independent of the index."""
    alpha: Rate = 0.0
    """The mean of its own returns, a year."""
    history: Equity | None = None
    """In history: its own prices. `beta` is then only what the hedger believes."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.history and (self.tracking_error or self.alpha):
            raise ValueError("a history has its own tracking_error and alpha: remove them")
        return self

    def overlay(self, market: Market) -> "FundOverlay":
        """Return the fund, ready to be laid over the paths of `market`."""
        if not market.has_equity:
            raise InputError(f"{market.model} has no equity index for a fund to track")
        notes.inform(
            "the hedger scales deltas by the fund's beta, but values the guarantee at the"
            " volatility of assumed.market, which by default is the index's"
        )
        return FundOverlay(self, self.history.prices() if self.history else None)


@dataclass(frozen=True)
class FundOverlay:
    fund: Fund
    prices: TimeSeries | None

    def times(self, calendar: Calendar, horizon: float) -> Array:
        """The fund restores its beta at every tick, so those are at most a month apart."""
        if self.prices is None:
            if calendar.start is not None and self.fund.tracking_error:
                notes.inform("the fund's tracking error is drawn at random, from simulation.seed")
            return calendar.steps("monthly", horizon)
        times = calendar.steps("daily", horizon)
        if (days := calendar.dates(times)) is None:
            raise InputError(
                "fund.history needs a world with dates: use market.model = 'history', or give the"
                " fund a beta and tracking_error"
            )
        self.prices.check_span(days[0], days[-1])
        if (share := np.isin(days, self.prices.dates).mean()) < _FEWEST_PRICES:
            notes.warn(
                f"{self.prices.name} has prices on only {share:.0%} of the index's days; in between"
                " the fund stands still, which overstates basis risk"
            )
        return times

    def wrap(self, paths: MarketPaths, block: Block, calendar: Calendar) -> MarketPaths:
        return _Tracking(self, paths, block)


class _Tracking(MarketPaths):
    def __init__(self, overlay: FundOverlay, inner: MarketPaths, block: Block) -> None:
        self._fund, self._prices, self._inner = overlay.fund, overlay.prices, inner
        self._own = block.stream("fund")
        self.state = inner.state
        self.state.beta = overlay.fund.beta

    def volatility(self) -> Values:
        return self._inner.volatility()

    def advance(self, time: float) -> None:
        fund, state = self._fund, self.state
        step, since, opening = time - state.time, state.date, state.discount.copy()
        self._inner.advance(time)
        if self._prices is not None and fund.history is not None:
            before, after = self._prices.as_of([since, state.date])
            state.growth[:] = after / before * math.exp((fund.history.dividend_yield or 0) * step)
            return
        growth = fund.beta * state.growth + (1 - fund.beta) * opening / state.discount
        if (growth <= 0).any():
            notes.warn(f"with a beta of {fund.beta:g}, the fund is wiped out on some paths")
        spread = fund.tracking_error * math.sqrt(step)
        own = np.exp(fund.alpha * step + spread * (self._own.normals() - spread / 2))
        state.growth[:] = np.maximum(growth, 1e-12) * own
