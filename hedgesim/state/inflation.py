"""What an inflation market shows: two curves, and the fixings of its index.

Such a market has no equities. Its one index is the price index, `cpi`, which is also a factor.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from hedgesim.numerics.arrays import Array, Values, read_only
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.decay import decay
from hedgesim.state.market import MarketState


@dataclass(frozen=True, eq=False)
class PathCurve:
    """Today's yield curve on every path: a shared curve, moved by one Gaussian factor.

    ln P(τ) = the shared curve's forward − B(τ) × deviation − ½ B(τ)² × variance
    """

    shared: Curve
    deviation: Array
    """The short rate less the shared curve's forward rate."""
    age: float = 0.0
    """Years since the shared curve's own date."""
    reversion: float = 0.0
    variance: float = 0.0
    """The variance of `deviation`, seen from the shared curve's date."""
    shift: Curve | None = None
    """What shocks have added to it, in years from today."""

    def affine(self, years: Values) -> tuple[Array, Array]:
        """Return a and b such that ln P(years) = a − b × deviation."""
        years = np.asarray(years, float)
        terms = _affine(self.shared, self.age, self.reversion, self.variance, years.tobytes())
        level, loading = terms.reshape(2, *years.shape)
        return level - self.shift.exponent(years) if self.shift else level, loading

    def log_discount(self, years: Values) -> Array:
        """Return ln P, with a last axis over paths."""
        level, loading = self.affine(np.asarray(years)[..., None])
        return np.asarray(level - loading * self.deviation)

    def discount(self, years: Values) -> Array:
        return np.exp(self.log_discount(years))


@lru_cache(maxsize=8192)
def _affine(shared: Curve, age: float, reversion: float, variance: float, packed: bytes) -> Array:
    """Every block of paths asks for the same tenors on the same dates."""
    years = np.frombuffer(packed)
    loading, forward = (
        decay(reversion, years),
        shared.exponent(age + years) - shared.exponent(age),
    )
    return read_only(np.array([-forward - loading**2 * (variance / 2), loading]))


class Fixings(Protocol):
    """The readings of the price index on which a contract's benefits depend."""

    def times(self, years: Array, lag_months: int) -> Array:
        """Return when `cpi` equals the readings used on the anniversaries `years`."""

    def level(self, time: float, market: MarketState) -> Values | None:
        """Return the reading at one of those times, or None if it is not yet known today."""
