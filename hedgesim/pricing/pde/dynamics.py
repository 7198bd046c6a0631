"""The market as the PDE sees it: a chain of lognormal regimes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve

_NO_CURVE = Curve.flat(0.0)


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

    @classmethod
    def lognormal(cls, curve: Curve, volatility: float, since: float = 0.0) -> "Dynamics":
        one = np.ones((1, 1))
        return cls(np.zeros(1), np.array([volatility]), 0 * one, one, curve, since)

    @classmethod
    def of(cls, model: RegimeSwitching, since: float = 0.0) -> "Dynamics":
        rates, volatilities = np.array(model.rates, float), np.array(model.volatilities, float)
        intensities = np.array(model.intensities, float)
        return cls(rates, volatilities, intensities, model.multipliers, since=since)

    def side_by_side(self, bumps: Sequence[tuple[Values, Values]]) -> "Dynamics":
        """Return unconnected copies, with rates and volatilities bumped, to solve in one pass."""
        return replace(
            self,
            rates=np.concatenate([self.rates + rate for rate, _ in bumps]),
            volatilities=np.concatenate([self.volatilities + vol for _, vol in bumps]),
            intensities=block_diag(*[self.intensities] * len(bumps)),
            jumps=np.exp(block_diag(*[np.log(self.jumps)] * len(bumps))),
        )

    def forwards(self, times: Array) -> Array:
        """Return the curve's forward rate between each pair of `times`."""
        return np.asarray(np.diff(self.curve.exponent(times - self.since)) / np.diff(times))
