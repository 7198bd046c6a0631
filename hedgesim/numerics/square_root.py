"""A step of Heston's variance, dv = κ(θ − v)dt + σ√v dW, and of the return that goes with it.

Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model": the QE scheme with its
martingale correction. It is arranged so that nothing is divided by σ where σ is small, and σ = 0
gives the deterministic variance. Tested against the exact moments and prices.
"""

import math
from typing import NamedTuple

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import log
from hedgesim.numerics.jit import inline, kernel

_SWITCH = 1.5  # the squared coefficient of variation above which the exponential branch is used
_TINY = 1e-100


class VarianceStep(NamedTuple):
    """The constants of one step.

    The next variance has mean `inflow + kept × v` and variance `σ² × (floor + slope × v)`.
    """

    kept: float
    inflow: float
    floor: float
    slope: float
    volatility: float
    leverage: float
    """The log return for a surprise of σ in the next variance."""

    @classmethod
    def over(
        cls, step: float, mean: float, reversion: float, volatility: float, correlation: float
    ) -> "VarianceStep":
        gone = -math.expm1(-reversion * step)
        span = gone / reversion if reversion else step
        leverage = correlation * (1 + (reversion - volatility * correlation / 2) * step / 2)
        inflow = mean * gone
        return cls(1 - gone, inflow, inflow * span / 2, (1 - gone) * span, volatility, leverage)


def longest_step(reversion: float, volatility: float) -> float:
    """Return the longest step, in years, over which the scheme's bias is negligible."""
    return 1 / max(12, 7 * reversion, 24 * volatility)


@inline
def _quadratic(variance: float, normal: float, step: VarianceStep) -> tuple[float, float]:
    mean = step.inflow + step.kept * variance + _TINY
    spread = (step.floor + step.slope * variance) / 2
    centre = math.sqrt(max(mean * mean - step.volatility**2 * spread, 0.0))
    width = spread / (mean + centre)
    linear, square = 2 * math.sqrt(centre * width), step.volatility * width
    following = centre + step.volatility * normal * (linear + square * normal)
    linear, square = step.leverage * linear, step.leverage * square
    convexity = (linear * linear / (1 - 2 * square) - log(1 - 2 * square)) / 2
    return max(following, 0.0), normal * (linear + square * normal) - convexity


@inline
def _is_near_zero(variance: float, step: VarianceStep) -> bool:
    mean = step.inflow + step.kept * variance
    return step.volatility**2 * (step.floor + step.slope * variance) > _SWITCH * mean * mean


@inline
def _exponential(variance: float, normal: float, step: VarianceStep) -> tuple[float, float]:
    mean = step.inflow + step.kept * variance
    size = (mean + step.volatility**2 * (step.floor + step.slope * variance) / mean) / 2
    positive, tail = mean / size, math.erfc(normal * math.sqrt(0.5)) / 2
    following = size * log(positive / tail) if tail < positive else 0.0
    leverage = step.leverage / step.volatility
    return following, leverage * following - log(1 - positive + positive / (1 - leverage * size))


@kernel
def step_variance(
    variance: Array, normals: Array, step: VarianceStep, following: Array, returns: Array
) -> None:
    """Fill in the next variance, and the part of the log return that is correlated with it.

    The exponential of that part has mean exactly 1. The rest of the log return is normal, with
    variance (1 − ρ²) × step × (variance + following) / 2 and a mean of minus half of that.
    """
    for i in range(variance.size):  # the usual branch alone, so that the loop vectorises
        following[i], returns[i] = _quadratic(variance[i], normals[i], step)
    for i in range(variance.size):
        if _is_near_zero(variance[i], step):
            following[i], returns[i] = _exponential(variance[i], normals[i], step)
