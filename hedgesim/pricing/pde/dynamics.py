"""The market as the PDE sees it: a chain of lognormal regimes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hedgesim.markets.lognormal import ONE_REGIME, Conditions, Regimes
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.day_rates import NO_RATES, DayRates

_NO_CURVE = Curve.flat(0.0)
TYPICAL_TERM = 10.0
"""The years to which one volatility is quoted for a whole term structure."""


@dataclass(frozen=True)
class Dynamics:
    """Each regime's rate is its entry of `rates` on top of the curve's forward rate."""

    rates: Array
    volatilities: Array
    intensities: Array
    jumps: Array
    curve: Curve = _NO_CURVE
    since: float = 0.0
    """The curve's date in years from issue, which is as far back as the PDE is solved."""
    variance: Curve | None = None
    """A term structure, whose shape is added to `volatilities`: those are at `TYPICAL_TERM`."""
    added_variance: Sequence[Curve] = ()
    """A bump to that term structure's total variance, for each of the last regimes."""

    @classmethod
    def lognormal(cls, curve: Curve, volatility: float, since: float = 0.0) -> "Dynamics":
        return cls(*ONE_REGIME._replace(volatilities=np.array([volatility])), curve, since)

    @classmethod
    def of(cls, regimes: Regimes, conditions: Conditions, since: float = 0.0) -> "Dynamics":
        volatilities = regimes.volatilities + conditions.volatility(TYPICAL_TERM)
        variance = None if conditions.variance.is_flat else conditions.variance
        return cls(*regimes._replace(volatilities=volatilities), conditions.curve, since, variance)

    def side_by_side(self, bumps: Sequence[tuple[Values, Values]]) -> "Dynamics":
        """Return unconnected copies, with rates and volatilities bumped, to solve in one pass."""
        return replace(
            self,
            rates=np.concatenate([self.rates + rate for rate, _ in bumps]),
            volatilities=np.concatenate([self.volatilities + vol for _, vol in bumps]),
            intensities=block_diag(*[self.intensities] * len(bumps)),
            jumps=np.exp(block_diag(*[np.log(self.jumps)] * len(bumps))),
        )

    def day_rates(self, time: float) -> DayRates:
        """Return the rates that a holder sees on a date, by regime, if regimes never switch."""
        if self.intensities.any():
            return NO_RATES
        return DayRates(self.curve.rolled(time - self.since), self.rates)

    def forward_volatilities(self, times: Array) -> Array:
        """Return each regime's volatility between each pair of `times`."""
        if self.variance is None:
            return np.tile(self.volatilities, (times.size - 1, 1))
        years = np.append(np.maximum(times - self.since, 1e-12), TYPICAL_TERM)
        implied = np.sqrt(self.variance.zero_rate(years))
        totals = (self.volatilities + (implied - implied[-1])[:-1, None]) ** 2 * years[:-1, None]
        for column, added in enumerate(self.added_variance, -len(self.added_variance)):
            totals[:, column] += added.exponent(years[:-1])
        return np.asarray(
            np.sqrt(np.maximum(np.diff(totals, axis=0), 0.0) / np.diff(times)[:, None])
        )

    def forwards(self, times: Array) -> Array:
        """Return the curve's forward rate between each pair of `times`."""
        return np.asarray(np.diff(self.curve.exponent(times - self.since)) / np.diff(times))
