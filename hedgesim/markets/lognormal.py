"""Models in which the account is lognormal within each of some regimes. Black-Scholes has one."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.market import MarketState


class Conditions(NamedTuple):
    """The term structures that all paths share, in years from today."""

    curve: Curve
    variance: Curve
    """Its `exponent` is the account's total variance."""

    def volatility(self, years: Values) -> Array:
        """Return the account's implied volatility to each term."""
        return np.sqrt(self.variance.zero_rate(np.maximum(years, 1e-10)))

    @property
    def is_flat(self) -> bool:
        return self.curve.is_flat and self.variance.is_flat

    def rolled(self, years: float) -> "Conditions":
        return Conditions(self.curve.rolled(years), self.variance.rolled(years))

    def agrees(self, other: "Conditions") -> bool:
        return self.curve.agrees(other.curve) and self.variance.agrees(other.variance)


class Regimes(NamedTuple):
    """What each regime adds to the conditions' rate and volatility, and how regimes switch."""

    rates: Array
    volatilities: Array
    intensities: Array
    jumps: Array


ONE_REGIME = Regimes(np.zeros(1), np.zeros(1), np.zeros((1, 1)), np.ones((1, 1)))


class LognormalMarket(Market):
    """All that the PDE, Fourier and regression engines need of such a model."""

    @abstractmethod
    def conditions(self, state: MarketState) -> Conditions:
        """Return the term structures to price with today."""

    @property
    def regimes(self) -> Regimes:
        return ONE_REGIME

    @property
    def switches(self) -> bool:
        """Whether it has regimes, so that paths say which they are in."""
        return False

    def regime_of(self, state: MarketState) -> Integers | None:
        return state.factors["regime"] if self.switches else None
