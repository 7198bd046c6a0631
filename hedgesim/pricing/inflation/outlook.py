"""The joint Gaussian law of the yearly inflation and discount factors that an annuity has left."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.indexation import Indexation
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.numerics.arrays import Array
from hedgesim.state.inflation import PathCurve


@dataclass(frozen=True)
class Law:
    """The part of the law that no curve affects.

    X_j is the log of the index's growth up to reading j from the one before, or from today. Its
    mean is the log growth of the forward index, I × P_real / P_nominal, plus a convexity.
    """

    covariance: Array
    convexity: Array
    """Row k holds the convexities under the forward measure of payment k."""
    with_discount: Array
    """Row k holds each X's covariance with the log discount factor of payment k."""

    @cached_property
    def deviations(self) -> Array:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 1e-24))

    @cached_property
    def year_by_year(self) -> Array:
        """ln E[e^X] less the forward growth, each year under its own payment's measure."""
        return self.convexity.diagonal() + self.covariance.diagonal() / 2

    @cached_property
    def compounded(self) -> Array:
        """The same, but such that its running sum is exact for the index as a whole."""
        variances = self.covariance.cumsum(axis=0).cumsum(axis=1).diagonal()
        totals: Array = np.tril(self.convexity).sum(axis=1) + variances / 2
        return np.diff(totals, prepend=0.0)


@lru_cache(maxsize=1024)
def law(model: JarrowYildirim, readings: tuple[float, ...], payments: tuple[float, ...]) -> Law:
    """Return the law for readings, and the payments that they fix, these many years ahead."""
    count = len(readings)
    noise = model.noise(np.array(readings + payments), np.array(readings))
    at_reading, at_payment, indexed = np.split(np.eye(3 * count), 3)
    growth = np.diff(indexed - at_reading, axis=0, prepend=0.0)
    drift = np.diff((at_reading - indexed) @ noise.diagonal() / 2, prepend=0.0)
    with_discount = at_payment @ noise @ growth.T
    return Law(growth @ noise @ growth.T, drift + with_discount, with_discount)


@dataclass(frozen=True)
class Outlook:
    """The payments that are not yet fixed, on every path."""

    indexation: Indexation
    law: Law
    nominal: PathCurve
    real: PathCurve
    readings: Array
    """Years to each reading."""
    payments: Array
    """Years to the payment that each reading fixes."""
    chances: Array
    """The chance that each is paid: a row for each, and one column or one for each path."""
    benefit: Array
    credit: Array
    so_far: Array
    """The log of the index's growth since the last reading."""

    def forward_growth(self) -> Array:
        """Return the log growth of the forward index up to each reading, by reading and path."""
        forward = self.real.log_discount(self.readings) - self.nominal.log_discount(self.readings)
        return np.asarray(np.diff(forward, axis=0, prepend=-self.so_far[None]))

    def level_values(self) -> Array:
        """Return the value of each payment if the benefit never changed again."""
        return np.asarray(self.nominal.discount(self.payments) * self.chances * self.benefit)


class Valuation(NamedTuple):
    """Values by payment and path, and their total's derivatives by each year's forward growth."""

    values: Array
    """Perhaps summed into one row, unless all years were asked for."""
    exposures: Array
    """Perhaps by the first year alone, likewise."""
    bend: Array | None = None
    """The second derivative by the first year, if the method gives it."""
    standard_error: Array | None = None
