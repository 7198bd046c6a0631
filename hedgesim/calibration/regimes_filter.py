"""The regime in a historical backtest, which a hedger must infer from past returns."""

import numpy as np
from scipy.linalg import expm

from hedgesim.calibration.observer import Observer
from hedgesim.markets.base import Market
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR
from hedgesim.state.market import MarketState

_MEMORY = 1000  # returns before issue; older ones no longer move the filter
_LONGEST_CLOSURE = 5  # days between prices that still count as one trading day


class RegimeFilter(Observer):
    """Hamilton's filter, started in the model's own regime. The hedger takes the likeliest."""

    def __init__(self, model: Market) -> None:
        super().__init__(model)
        assert isinstance(model, RegimeSwitching)
        intensities, jumps = (
            np.array(model.real_intensities or model.intensities),
            model.multipliers,
        )
        self._generator = intensities - np.diag(intensities.sum(axis=1))
        self._variances = np.maximum(np.square(model.volatilities), 1e-12)
        compensator = (intensities * (jumps - 1)).sum(axis=1)
        self._drifts = np.array(model.drift or model.rates) - self._variances / 2 - compensator
        self._log_jumps = np.log(jumps)
        self._transitions: dict[float, np.ndarray] = {}
        self.chances = np.eye(len(model.rates))[model.regime - 1]
        self._seen = 0

    def observe(self, state: MarketState) -> Market:
        assert state.past is not None and state.past_dates is not None
        new = slice(max(self._seen - 1, state.past.size - 1 - _MEMORY, 0), None)
        returns, days = np.diff(np.log(state.past[new])), np.diff(state.past_dates[new])
        for change, gap in zip(returns, days.astype(float), strict=True):
            step = 1 / PER_YEAR["daily"] if gap <= _LONGEST_CLOSURE else gap / DAYS_A_YEAR
            self._update(change + state.dividend_yield * step, step)
        self._seen = state.past.size
        state.factors["regime"] = np.full(state.paths, np.argmax(self.chances))
        return self.model

    def _update(self, total_return: float, step: float) -> None:
        if step not in self._transitions:
            self._transitions[step] = np.maximum(expm(self._generator * step), 0.0)
        surprises = total_return - self._drifts * step - self._log_jumps  # from row to column
        with np.errstate(divide="ignore"):
            logs = np.log(self.chances[:, None] * self._transitions[step])
        logs -= (surprises**2 / (self._variances * step) + np.log(self._variances)) / 2
        chances = np.exp(logs - logs.max()).sum(axis=0)
        self.chances = chances / chances.sum()
