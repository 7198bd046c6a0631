"""A Gaussian short rate: its expected path plus a deviation x, with dx = −a x dt + σ dW."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core.facts import ONLY_PATHS, Facts, idle_if
from hedgesim.core.spec import Positive, Rate, Spec
from hedgesim.numerics.arrays import Array, Like, Values
from hedgesim.numerics.curve import Curve, bootstrap
from hedgesim.numerics.decay import decay, decay_squared
from hedgesim.state.calendar import INSTANT


@dataclass(frozen=True)
class HullWhite:
    """The model as seen from `since`, when x is 0. It is fitted to `curve` if there is one."""

    reversion: float
    volatility: float
    curve: Curve | None = None
    since: float = 0.0
    initial: float = 0.0
    mean: float = 0.0
    bump: Curve | None = None
    """Added to every rate, in years from time 0. `expected` leaves it out."""

    def loading(self, years: Like) -> Like:
        """Return the fall in the log price of a bond for a unit rise in the short rate."""
        return decay(self.reversion, years)

    def convexity(self, years: Values) -> Values:
        """Return half the variance of the short rate's integral over `years`."""
        return self.volatility**2 / 2 * decay_squared(self.reversion, years)

    def expected(self, time: float) -> float:
        """Return the short rate's risk-neutral expectation."""
        years = time - self.since
        if self.curve is None:
            return float(self.mean + (self.initial - self.mean) * np.exp(-self.reversion * years))
        tenors, exponents = self.curve.tenors, self.curve.exponents
        k = np.searchsorted(tenors, years + INSTANT)
        forward = (exponents[k] - exponents[k - 1]) / (tenors[k] - tenors[k - 1])
        return float(forward + (self.volatility * self.loading(years)) ** 2 / 2)

    def accrued(self, time: Values) -> Values:
        """Return the integral of `expected` and `bump` from `since` to `time`."""
        years = time - self.since
        added = self.bump.exponent(time) - self.bump.exponent(self.since) if self.bump else 0.0
        if self.curve is None:
            return self.mean * years + (self.initial - self.mean) * self.loading(years) + added
        return self.curve.exponent(years) + self.convexity(years) + added

    def bond(self, time: Values, expiry: Values, deviation: Values) -> Array:
        """Return the price at `time` of 1 at `expiry`, given x."""
        years = expiry - time
        expected = self.accrued(time) - self.accrued(expiry) + self.convexity(years)
        return np.exp(expected - self.loading(years) * deviation)


class QuotedCurve(Spec):
    """A yield curve at the start."""

    tenors: list[Positive] = Field(min_length=1)
    """Years to maturity, ascending."""
    rates: list[Rate]
    """The continuously compounded zero rate at each tenor."""
    par: bool = False
    """Whether `rates` are half-yearly par yields instead, as the US Treasury quotes them."""

    @model_validator(mode="after")
    def _check_quotes(self) -> Self:
        if len(self.rates) != len(self.tenors):
            raise ValueError(f"there are {len(self.tenors)} tenors but {len(self.rates)} rates")
        if (np.diff(self.tenors) <= 0).any() or self.tenors[-1] > 200:
            raise ValueError("tenors must be in years and ascending")
        return self

    def build(self) -> Curve:
        return bootstrap(np.array(self.tenors), np.array([self.rates]), self.par)[0]


class ShortRate(Spec):
    """dr = reversion × (mean − r) dt + volatility × dW. Rates can be negative.

    Give `initial` and `mean`, or `curve`. In history, neither means each day's curve.
    """

    initial: Rate | None = None
    """The short rate at the start."""
    mean: Rate | None = None
    """The constant level to which it reverts."""
    curve: QuotedCurve | None = None
    """In place of `initial` and `mean`: a curve that the mean is made to fit exactly."""
    reversion: Annotated[float, Field(ge=0, le=10)]
    """The speed of mean reversion."""
    volatility: Annotated[float, Field(ge=0, le=0.25)]
    """The short rate's absolute volatility: 0.01 is 100 basis points a year."""
    real_drift: Annotated[float, Field(gt=-0.1, lt=0.1)] = 0.0
    """Added to dr/dt on real-world paths. A negative one gives bonds a term premium."""

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if (self.initial is None) != (self.mean is None):
            raise ValueError("give initial and mean together, or a curve in place of both")
        if self.curve and self.mean is not None:
            raise ValueError("give initial and mean, or curve, not both")
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(facts.only_prices, ONLY_PATHS, "real_drift")

    @property
    def follows_curve(self) -> bool:
        return self.mean is None and self.curve is None

    @cached_property
    def process(self) -> HullWhite:
        """The model from time 0, unless it `follows_curve`."""
        if self.curve:
            return HullWhite(self.reversion, self.volatility, self.curve.build())
        assert self.initial is not None and self.mean is not None
        return HullWhite(self.reversion, self.volatility, initial=self.initial, mean=self.mean)
