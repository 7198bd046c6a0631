"""Risk measures of a sample of P&L, with their standard errors.

Each estimate carries its influence function: what each path adds to its error. The standard error
of a sum, ratio or difference on the same paths follows from those, so pairing needs no resampling.
Tested against the normal distribution's closed forms, and the spread over repeated samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array

SIGNIFICANT = 1.96
"""The standard errors beyond which a difference is called real: 95% confidence."""


@dataclass(frozen=True)
class Estimate:
    value: float
    influence: Array

    @property
    def error(self) -> float:
        """The standard error, or NaN for one path."""
        paths = self.influence.size
        return float(self.influence.std(ddof=1)) / math.sqrt(paths) if paths > 1 else math.nan

    def serial_error(self, lags: int) -> float:
        """Return Newey and West's standard error, for a series correlated over so many `lags`."""
        centred = self.influence - self.influence.mean()
        sums = np.convolve(centred, np.ones(lags + 1))
        return math.sqrt(float(sums @ sums) / (lags + 1) / centred.size / (centred.size - 1))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence)

    def __mul__(self, scale: float) -> "Estimate":
        return Estimate(self.value * scale, self.influence * scale)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        if not other.value:
            return self * math.nan
        ratio = self.value / other.value
        return Estimate(ratio, (self.influence - ratio * other.influence) / other.value)


def tail_mean(ordered: Array, share: float) -> float:
    """Return the mean of the lowest `share` of sorted values, counting a fraction of the last."""
    count = share * ordered.size
    whole = math.floor(count)
    return float((ordered[:whole].sum() + (count - whole) * ordered[whole:][:1].sum()) / count)


class Sample:
    """An amount on each of many independent paths."""

    def __init__(self, values: ArrayLike) -> None:
        self.values: Array = np.asarray(values, float)

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.values)

    def mean(self) -> Estimate:
        return Estimate(float(self.values.mean()), self.values)

    def variance(self) -> Estimate:
        squares = np.square(self.values - self.values.mean())
        paths = squares.size
        return Estimate(float(squares.sum()) / (paths - 1) if paths > 1 else math.nan, squares)

    def std(self) -> Estimate:
        variance = self.variance()
        std = math.sqrt(variance.value)
        return Estimate(std, variance.influence * (0.5 / std if std else 0.0))

    def percentile(self, share: float) -> float:
        """Return the value below which `share` of the paths lie, interpolating between them."""
        place = share * (self.values.size - 1)
        low, high = self.ordered[math.floor(place)], self.ordered[math.ceil(place)]
        return float(low + (high - low) * (place % 1))

    def quantile(self, share: float) -> Estimate:
        """Return `percentile` with its error, from the order statistics two errors either side."""
        reach = 2 * math.sqrt(share * (1 - share) / self.values.size)
        low, high = max(share - reach, 0.0), min(share + reach, 1.0)
        slope = (self.percentile(high) - self.percentile(low)) / (high - low)
        value = self.percentile(share)
        return Estimate(value, np.where(self.values > value, slope, 0.0))

    def lower_tail(self, share: float) -> Estimate:
        """Return the mean of the lowest `share` of the paths."""
        beyond = np.minimum(self.values - self.percentile(share), 0.0)
        return Estimate(tail_mean(self.ordered, share), beyond / share)

    def upper_tail(self, share: float) -> Estimate:
        """Return the mean of the highest `share` of the paths."""
        beyond = np.maximum(self.values - self.percentile(1 - share), 0.0)
        return Estimate(tail_mean(self.ordered[::-1], share), beyond / share)

    def value_at_risk(self, level: float) -> Estimate:
        """Return the loss that is exceeded on a share 1 − `level` of the paths."""
        return self.quantile(1 - checked_level(level)) * -1

    def tail_value_at_risk(self, level: float) -> Estimate:
        """Return the mean loss on the worst 1 − `level` of the paths: TVaR, or CTE."""
        return self.lower_tail(1 - checked_level(level)) * -1


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"a level is a decimal between 0 and 1, such as 0.95, not {level:g}")
    return level


def effectiveness(hedged: Sample, unhedged: Sample) -> Estimate:
    """Return the share of the variance that a hedge removes."""
    left = hedged.variance() / unhedged.variance()
    return Estimate(1 - left.value, -left.influence)


def figures(errors: bool = True, **estimates: Estimate) -> dict[str, float]:
    """Return each estimate under its name, and its standard error under `<name>_error`."""
    row = {}
    for name, estimate in estimates.items():
        row[name] = estimate.value + 0.0
        row[f"{name}_error"] = estimate.error if errors else math.nan
    return row
