"""The short rate's axis: its deviations from its expected path, and derivatives along them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from hedgesim.markets.hull_white import HullWhite
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.decay import decay
from hedgesim.pricing.heston.equation import Stencils

_LEAST_SPREAD = 0.01
_REACH = 4.5
_RISKS, _DOMINANT = (0.04, 0.25, 0.6), 1.5
"""The last bond's risk over the index's own, at which more nodes, then differences, are needed."""


@dataclass(frozen=True, eq=False)
class RateAxis:
    deviations: Array
    first: Array
    """The matrix of the first derivative."""
    second: Array
    spread: float
    """The rate's standard deviation at maturity, or a floor under it."""
    read_at: Array
    """The deviations between which a look-up interpolates."""
    resampling: Array | None = None
    """The matrix from values at `deviations` to those at `read_at`, if the two differ."""

    @classmethod
    def absent(cls) -> "RateAxis":
        return cls(np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1)), 0.0, np.arange(4.0))

    @classmethod
    def over(
        cls,
        rates: HullWhite,
        years: float,
        equity: float,
        kinked: bool,
        level: int,
        refinement: int,
    ) -> "RateAxis":
        """Return the axis for a contract over which the index's own variance adds up to `equity`.

        Value is `kinked` if holders' choices depend on the rate.
        """
        spread = max(rates.volatility * math.sqrt(decay(2 * rates.reversion, years)), _LEAST_SPREAD)
        risk = spread * rates.loading(years) / min(max(math.sqrt(equity), 0.02), 1.0)
        band = int(np.searchsorted(_RISKS, risk))
        if (kinked and band) or risk > _DOMINANT:
            return cls._differences(spread, max(round((2 + 2 * band) * 2.0**level), 2))
        return cls._polynomial(spread, 3 + 2 * (band + max(refinement, 0)))

    @classmethod
    def _polynomial(cls, spread: float, count: int) -> "RateAxis":
        """A smooth value is a polynomial through a few Gauss-Hermite nodes, with no boundary."""
        scores, even = hermite_e.hermegauss(count)[0], np.linspace(-_REACH, _REACH, 2 * count + 1)
        gaps = scores[:, None] - scores + np.eye(count)
        products = gaps.prod(axis=1)
        first = products[:, None] / products / gaps
        first = (first - np.diag(first.sum(axis=1))) / spread
        basis = [hermite_e.hermevander(at, count - 1) for at in (even, scores)]
        resampling = basis[0] @ np.linalg.inv(basis[1])
        return cls(spread * scores, first, first @ first, spread, spread * even, resampling)

    @classmethod
    def _differences(cls, spread: float, each_side: int) -> "RateAxis":
        """A polynomial converges too slowly on a kink, so take differences that crowd around 0."""
        even = np.linspace(-1, 1, 2 * each_side + 1)
        nodes = 0.5 * spread * np.sinh(math.asinh(_REACH / 0.5) * even)
        first, second = (
            np.diag(bands[0, 1:], -1) + np.diag(bands[1]) + np.diag(bands[2, :-1], 1)
            for bands in Stencils.on(nodes)[1:]
        )
        return cls(nodes, first, second, spread, nodes)
