"""The two kinds of affine factor from which a force of mortality is built.

For either, E[exp(−∫x dt)] over τ years is exp(constant(τ) − loading(τ)·x).

A step draws the new x, then takes ∫x dt as its regression on that draw, with the convexity that
keeps the expected survival right. So long steps leave no bias in survival.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import exprel

from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.square_root import VarianceStep, step_variance


@dataclass(frozen=True)
class Factor(ABC):
    initial: float
    growth: float
    volatility: float

    @abstractmethod
    def loading(self, years: Values) -> Array: ...

    @abstractmethod
    def constant(self, years: Values) -> Values: ...

    @abstractmethod
    def forward(self, years: Values) -> Values:
        """Return the factor's mean among survivors: its part of the expected force."""

    @abstractmethod
    def draw(self, level: Array, normals: Array, step: float) -> tuple[Array, Values, Values]:
        """Return the level after a step, and its mean and variance."""

    def log_survival(self, years: Values, level: Values) -> Values:
        return self.constant(years) - self.loading(years) * level

    def step(self, level: Array, normals: Array, step: float) -> tuple[Array, Array]:
        """Return the level after a step, and the logarithm of survival over it."""
        after, mean, variance = self.draw(level, normals, step)
        half = self.growth * step / 2
        slope = step / 2 * (math.tanh(half) / half if half else 1.0)
        surprise = slope * (after - mean + slope / 2 * variance)
        return after, self.log_survival(step, level) - surprise


class Gaussian(Factor):
    """dx = growth·x dt + volatility dW."""

    def loading(self, years: Values) -> Array:
        return np.asarray(years * exprel(self.growth * years))

    def constant(self, years: Values) -> Values:
        z = np.asarray(self.growth * years)
        small = np.abs(z) < 1e-2  # where the exact form cancels
        series = 1 / 3 + z * (1 / 4 + z * (7 / 60 + z / 24))
        exact = (exprel(2 * z) - 2 * exprel(z) + 1) / np.where(small, 1.0, z * z)
        return cast(Values, self.volatility**2 / 2 * years**3 * np.where(small, series, exact))

    def forward(self, years: Values) -> Values:
        convexity = (self.volatility * self.loading(years)) ** 2 / 2
        return self.initial * np.exp(self.growth * years) - convexity

    def variance(self, years: float) -> float:
        return float(self.volatility**2 * years * exprel(2 * self.growth * years))

    def draw(self, level: Array, normals: Array, step: float) -> tuple[Array, Values, Values]:
        mean, variance = level * math.exp(self.growth * step), self.variance(step)
        return mean + math.sqrt(variance) * normals, mean, variance


@dataclass(frozen=True)
class SquareRoot(Factor):
    """dx = (inflow + growth·x) dt + volatility·√x dW. An inflow needs a negative growth."""

    inflow: float = 0.0

    @property
    def _speed(self) -> float:
        return math.sqrt(self.growth**2 + 2 * self.volatility**2)

    def loading(self, years: Values) -> Array:
        speed = self._speed
        decayed = years * exprel(-speed * years)
        return np.asarray(
            2 * decayed / (2 * np.exp(-speed * years) + (speed - self.growth) * decayed)
        )

    def constant(self, years: Values) -> Values:
        if not self.inflow:
            return 0.0
        # Cox, Ingersoll and Ross's formula, rearranged to stay finite at zero volatility.
        total, decayed = self._speed - self.growth, years * exprel(-self._speed * years)
        y = np.minimum(-(self.volatility**2) * decayed / total, -1e-300)
        return cast(Values, -2 * self.inflow / total * (years - decayed * np.log1p(y) / y))

    def forward(self, years: Values) -> Values:
        loading = self.loading(years)
        slope = 1 + self.growth * loading - (self.volatility * loading) ** 2 / 2
        return self.inflow * loading + slope * self.initial

    def draw(self, level: Array, normals: Array, step: float) -> tuple[Array, Values, Values]:
        grown, span = math.exp(self.growth * step), step * float(exprel(self.growth * step))
        floor = self.inflow * span**2 / 2
        terms = VarianceStep(grown, self.inflow * span, floor, grown * span, self.volatility, 0.0)
        after, unused = np.empty((2, level.size))
        step_variance(level, normals, terms, after, unused)
        return (
            after,
            level * grown + terms.inflow,
            self.volatility**2 * (floor + terms.slope * level),
        )


@kernel
def scale_by_exponential(scales: Array, loadings: Array, levels: Array) -> Array:
    """Return scale × exp(−loading × level), with a row for each date and a column for each path."""
    out = np.empty((loadings.size, levels.size))
    for k in range(loadings.size):
        scale, loading, row = scales[k], loadings[k], out[k]
        for i in range(levels.size):
            row[i] = scale * exp(-loading * levels[i])
    return out
