"""Implied volatility by term and strike.

Moneyness is ln(strike / forward) throughout, and total variance is volatility² × years.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from hedgesim.numerics.arrays import Array, Values

_SHORTEST = 1e-10


class Surface(ABC):
    is_flat: bool = False
    """Whether one volatility serves every term and strike."""

    @abstractmethod
    def variance(self, years: Values, moneyness: Values) -> Values:
        """Return the total implied variance."""

    def volatility(self, years: Values, moneyness: Values = 0.0) -> Values:
        years = np.maximum(years, _SHORTEST)
        return np.sqrt(self.variance(years, moneyness) / years)

    def at_the_money(self, years: Values) -> Values:
        """Return the volatility at which a guarantee is valued."""
        return self.volatility(years)

    def moved(self, scale: float = 1.0, shift: float = 0.0) -> "Surface":
        """Return the surface with every volatility scaled and then shifted."""
        return self if (scale, shift) == (1, 0) else _Moved(self, scale, shift, 0.0)

    def by_strike(self, growth: Values) -> "Surface":
        """Return the surface on which each strike keeps its volatility when the index grows."""
        return _Moved(self, 1.0, 0.0, np.log(growth))

    def rolled(self, years: float) -> "Surface":
        """Return the surface that the forward variances foretell after `years`."""
        return _Rolled(self, years)


@dataclass(frozen=True)
class Flat(Surface):
    level: float
    is_flat = True

    def variance(self, years: Values, moneyness: Values) -> Values:
        return self.level**2 * years

    def volatility(self, years: Values, moneyness: Values = 0.0) -> Values:
        return self.level

    def moved(self, scale: float = 1.0, shift: float = 0.0) -> Surface:
        return Flat(abs(self.level * scale + shift))

    def by_strike(self, growth: Values) -> Surface:
        return self

    def rolled(self, years: float) -> Surface:
        return self


@dataclass(frozen=True, eq=False)
class _Moved(Surface):
    inner: Surface
    scale: float
    shift: float
    slide: Values

    def variance(self, years: Values, moneyness: Values) -> Values:
        volatility = self.inner.volatility(years, moneyness + self.slide)
        return (self.scale * volatility + self.shift) ** 2 * years

    def at_the_money(self, years: Values) -> Values:
        return self.scale * self.inner.at_the_money(years) + self.shift


@dataclass(frozen=True, eq=False)
class _Rolled(Surface):
    inner: Surface
    elapsed: float

    def _less_elapsed(self, variance: Values) -> Values:
        used = self.inner.at_the_money(self.elapsed) ** 2 * self.elapsed
        return np.maximum(variance - used, 0.0)

    def variance(self, years: Values, moneyness: Values) -> Values:
        return self._less_elapsed(self.inner.variance(years + self.elapsed, moneyness))

    def at_the_money(self, years: Values) -> Values:
        years = np.maximum(years, _SHORTEST)
        whole = years + self.elapsed
        return np.sqrt(self._less_elapsed(self.inner.at_the_money(whole) ** 2 * whole) / years)


@dataclass(frozen=True)
class Ssvi(Surface):
    """A term structure that reverts from a volatility index, with the smile of SSVI.

        K²(T) = a V² + (b − a) M² + (1 − b) L²      a = g(fast T), b = g(slow T)
        θ(T)  = share² K²(T) T                      g(x) = (1 − e^−x) / x
        w     = θ/2 [1 + ρx + √((x + ρ)² + 1 − ρ²)]     x = η k / √(θ (1 + θ))

    The smile is that of Gatheral and Jacquier, "Arbitrage-free SVI volatility surfaces".
    """

    today: float
    """V, the day's volatility index."""
    recent: float
    """M, the root of its exponentially weighted mean square."""
    long_run: float
    slow: float
    fast: float
    share: float
    rho: float
    eta: float

    def variance(self, years: Values, moneyness: Values) -> Values:
        a, b = exprel(-self.fast * years), exprel(-self.slow * years)
        swap = a * self.today**2 + (b - a) * self.recent**2 + (1 - b) * self.long_run**2
        theta = np.maximum(self.share**2 * swap * years, 1e-300)
        x, rho = self.eta * moneyness / np.sqrt(theta * (1 + theta)), self.rho
        total: Values = theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
        return total


@dataclass(frozen=True, eq=False)
class Quoted(Surface):
    """Smiles at some terms.

    Volatility is linear between strikes, total variance is linear between terms, and volatility is
    level beyond the last quote in either direction.
    """

    terms: Array
    smiles: list[tuple[Array, Array]]
    """For each term, ascending moneyness and the volatility at each."""

    def variance(self, years: Values, moneyness: Values) -> Values:
        years, moneyness = np.broadcast_arrays(years, moneyness)
        totals = self.slices(moneyness)
        # No arbitrage lets total variance fall with the term; the reader names any quote that does.
        totals = np.maximum.accumulate(totals, axis=0)
        inside = np.clip(years, self.terms[0], self.terms[-1])
        weights = (np.interp(inside, self.terms, unit) for unit in np.eye(self.terms.size))
        total: Values = sum(w * t for w, t in zip(weights, totals, strict=True)) * years / inside
        return total

    def slices(self, moneyness: Array) -> Array:
        """Return the total variance quoted at each term."""
        pairs = zip(self.terms, self.smiles, strict=True)
        return np.array([np.interp(moneyness, *smile) ** 2 * term for term, smile in pairs])
