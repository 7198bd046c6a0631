"""A Heston-Hull-White hedger in history, who refits to option quotes as they become known."""

import numpy as np
import pandas as pd

from hedgesim.calibration.heston import BOUNDS, at_the_money, refit
from hedgesim.calibration.observer import Observer
from hedgesim.calibration.smiles import Screen
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.option_files import load_options
from hedgesim.markets.base import Market
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR
from hedgesim.state.market import MarketState

_STALE = np.timedelta64(100, "D")
_SLACK = 3 / DAYS_A_YEAR  # so that a holiday or a short month does not put a refit off


class Recalibrator(Observer):
    """Each new surface sets the variance. On a schedule, it sets the parameters too.

    Without `recalibration` it does nothing, and the model follows the world's volatility.
    """

    model: HestonHullWhite

    def __init__(self, model: Market) -> None:
        super().__init__(model)
        self._rule = self.model.recalibration
        if self._rule is None:
            return
        self.fits_prices = True
        self._quotes = load_options(self._rule)
        if np.isnat(self._quotes.date).any():
            raise InputError(
                f"{self._quotes.name} does not say when it was quoted, so a backtest could look"
                " ahead: give it a column of dates, or set assumed.market.recalibration.date"
            )
        self._days = np.unique(self._quotes.date)
        self._seen, self._due, self._variance = 0, 0.0, 0.0
        self._fits: list[dict[str, object]] = []

    def observe(self, state: MarketState) -> Market:
        if (rule := self._rule) is None:
            return self.model
        today = np.datetime64(state.date, "D")
        known = int(self._days.searchsorted(today, "right"))
        if known > self._seen or not known:
            self._seen = known
            screen = Screen(state.curve, state.dividend_yield, rule.by_forward)
            smiles, _ = screen.smiles(self._quotes.as_of(today))
            variance = self.model.variance.model_copy(update={"initial": at_the_money(smiles[0])})
            start = self.model.model_copy(update={"variance": variance})
            if is_due := state.time >= self._due - _SLACK:
                self._due = state.time + 1 / PER_YEAR[rule.every]
            free = [
                name for name in BOUNDS if name == "initial" or (is_due and name not in rule.fixed)
            ]
            fitted = refit(start, smiles, free)
            self._variance = fitted.variance.initial or 0.0
            if len(free) > 1:
                self.model = fitted
            parameters = fitted.variance.model_dump(include=set(BOUNDS))
            leverage = {"equity_variance": fitted.correlation.equity_variance}
            self._fits.append({"date": self._days[known - 1], **parameters, **leverage})
        if today - self._days[known - 1] > _STALE:
            notes.warn(
                f"{self._quotes.name} has nothing for over {_STALE} after {self._days[known - 1]}:"
                " the hedger keeps that day's variance and parameters meanwhile"
            )
        state.factors["variance"] = np.full(
            state.paths, self._variance * state.shift.scale(state.first) ** 2
        )
        return self.model

    def exhibits(self) -> dict[str, pd.DataFrame]:
        """Return what was fitted on each date, once the run is over."""
        return {} if self._rule is None else {"recalibration": pd.DataFrame(self._fits)}
