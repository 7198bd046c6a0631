"""Forces of mortality that are sums of affine factors.

    survival from t to T = exp(Σ constant(T − t) − loading(T − t) × factor(t))

Hu, "Risk Management of Guaranteed Minimum Maturity Benefits under Stochastic Mortality and
Regime-Switching by Fourier Space Time-Stepping Framework", section 2.1. Tested against the Riccati
equations solved numerically, and against simulated paths.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ive

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate, Share
from hedgesim.mortality.base import OLDEST_AGE, Factors, Lives, Mortality
from hedgesim.mortality.factors import Factor, Gaussian, SquareRoot, scale_by_exponential
from hedgesim.mortality.stochastic import (
    FIRST_FACTOR,
    FORCE,
    Outlook,
    RandomLives,
    StochasticMortality,
)
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT

Force = Annotated[float, Field(gt=0, lt=1)]

_LONGEST_STEP = 0.25  # in units of a factor's own time scale
_FEW_DATES, _MOST_TERMS, _NEGLIGIBLE = 12, 24, 1e-10
_OFTEN_NEGATIVE = 0.01


class Affine(StochasticMortality):
    """A sum of independent factors, plus a shift that is not random."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Factor, ...]:
        """The factors."""

    def shift(self, age: float | None, now: float) -> float:
        """Return the part of the force that is not random."""
        return 0.0

    def shift_survival(self, age: float | None, years: Values) -> Values:
        """Return exp(−∫shift dt) from issue."""
        return 1.0

    def survival(self, age: float | None, years: Values) -> Array:
        return np.exp(sum(part.log_survival(years, part.initial) for part in self.parts))

    def survival_from(
        self, age: float | None, now: float, years: Values, factors: Mapping[str, Any]
    ) -> Array:
        if (levels := self._levels(age, now, factors)) is None:
            return Mortality.survival_from(self, age, now, years, factors)
        if np.shape(years)[-1:] not in ((), (1,)):  # a date for each path
            pairs = zip(self.parts, levels, strict=True)
            exponent = sum(part.log_survival(years - now, level) for part, level in pairs)
            return np.exp(exponent) * self._shifted(age, now, years)
        dates, alive = np.ravel(years), []
        scales, ahead = self._shifted(age, now, dates), dates - now
        for part, level in zip(self.parts, levels, strict=True):
            scales = scales * np.exp(part.constant(ahead) + np.zeros(ahead.size))
            alive.append(scale_by_exponential(scales, part.loading(ahead), np.atleast_1d(level)))
            scales = 1.0
        return reduce(np.multiply, alive).reshape(*np.shape(years)[:-1], -1)

    def loadings(self, age: float | None, now: float, years: Array) -> dict[str, Array]:
        return {"mortality": self.parts[0].loading(years - now)}

    def outlook(
        self, age: float | None, now: float, years: Array, factors: Mapping[str, Any]
    ) -> Outlook:
        """A few terms of a Chebyshev series in the factors serve any number of dates."""
        levels = self._levels(age, now, factors) if years.size > _FEW_DATES else None
        if levels is None or np.size(levels[0]) <= _MOST_TERMS:
            return super().outlook(age, now, years, factors)
        curves = np.ones((1, years.size)) * self._shifted(age, now, years)
        orders, points = np.zeros((1, 0), int), []
        for part, level in zip(self.parts, levels, strict=True):
            series, scaled = _chebyshev(part, level, years - now)
            products = curves[:, None] * series
            old, new = np.nonzero(np.abs(products).max(axis=-1) > _NEGLIGIBLE)
            if not old.size or new.max() == _MOST_TERMS - 1 or old.size > years.size:
                return super().outlook(age, now, years, factors)
            curves, orders = products[old, new], np.column_stack((orders[old], new))
            points.append(np.polynomial.chebyshev.chebvander(scaled, new.max()).T)
        weights = [values[order] for values, order in zip(points, orders.T, strict=True)]
        return Outlook(curves, np.asarray(reduce(np.multiply, weights), float))

    def start(self, age: float | None, block: Block) -> Lives:
        return _Cohort(self, age, block)

    def horizon(self, age: float | None) -> tuple[float, str]:
        if age is None:
            raise InputError("contract.age is missing: a lifelong contract needs it")
        return float(math.floor(OLDEST_AGE - age)), f"they reach age {OLDEST_AGE}"

    def _shifted(self, age: float | None, now: float, years: Values) -> Values:
        return self.shift_survival(age, years) / max(float(self.shift_survival(age, now)), 1e-300)

    def _levels(
        self, age: float | None, now: float, factors: Mapping[str, Any]
    ) -> list[Array] | None:
        """Return the factors as the world shows them, or None to follow the expected curve."""
        if now < INSTANT or FORCE not in factors:
            return None
        shift = self.shift(age, now)
        return self._split(now, factors[FORCE] - shift if shift else factors[FORCE], factors)

    def _split(self, now: float, force: Array, factors: Mapping[str, Any]) -> list[Array]:
        return [force]


class _GaussianModel(Affine):
    """Gaussian factors can be negative, and in the end that turns the survival curve upward."""

    def survival(self, age: float | None, years: Values) -> Array:
        longest = float(np.max(years, initial=0.0))
        if sum(part.forward(longest) for part in self.parts) < 0:
            raise InputError(
                f"under mortality {self.model!r} the expected survival curve is rising at year"
                f" {longest:.3g}, because the force is too often negative: lower the volatility,"
                " shorten the term, or use the model 'feller'"
            )
        return super().survival(age, years)

    def horizon(self, age: float | None) -> tuple[float, str]:
        last, why = super().horizon(age)
        force = sum(part.forward(np.arange(last + 1)) for part in self.parts)
        if np.any(rising := force < 0):
            return float(np.argmax(rising) - 1), "the survival curve stops falling"
        return last, why


class OrnsteinUhlenbeck(_GaussianModel):
    """A Gaussian force of mortality: dλ = growth·λ dt + volatility dW."""

    model: Literal["ornstein_uhlenbeck"] = "ornstein_uhlenbeck"
    initial: Force
    """The force of mortality at issue."""
    growth: Rate
    """The yearly rate at which the force is expected to grow."""
    volatility: Share
    """The force's absolute volatility."""

    @property
    def parts(self) -> tuple[Factor, ...]:
        return (Gaussian(self.initial, self.growth, self.volatility),)


class Feller(Affine):
    """A force of mortality that is never negative: dλ = growth·λ dt + volatility·√λ dW."""

    model: Literal["feller"] = "feller"
    initial: Force
    """The force of mortality at issue."""
    growth: Rate
    """The yearly rate at which the force is expected to grow."""
    volatility: Share
    """The force's volatility, per square root of the force."""

    @property
    def parts(self) -> tuple[Factor, ...]:
        return (SquareRoot(self.initial, self.growth, self.volatility),)


class TwoFactor(_GaussianModel):
    """Blackburn and Sherris's sum of two independent Ornstein-Uhlenbeck factors."""

    model: Literal["two_factor"] = "two_factor"
    initial: tuple[Rate, Rate]
    """The two factors at issue. Their sum is the force of mortality."""
    growth: tuple[Rate, Rate]
    """The yearly rate at which each is expected to grow: minus Blackburn and Sherris's δ."""
    volatility: tuple[Share, Share]
    """The absolute volatility of each."""

    factor_greeks: ClassVar[tuple[str, ...]] = ("mortality_1", "mortality_2")

    @model_validator(mode="after")
    def _positive_force(self) -> Self:
        if sum(self.initial) <= 0:
            raise ValueError("the two entries of initial must add up to a positive force")
        return self

    @property
    def parts(self) -> tuple[Gaussian, ...]:
        return tuple(map(Gaussian, self.initial, self.growth, self.volatility))

    def loadings(self, age: float | None, now: float, years: Array) -> dict[str, Array]:
        """A rise in the force is shared between the factors as their variances are."""
        first, second = (part.loading(years - now) for part in self.parts)
        share = _share(*np.square(self.volatility))
        both = share * first + (1 - share) * second
        return {"mortality": both, "mortality_1": first, "mortality_2": second}

    def _split(self, now: float, force: Array, factors: Mapping[str, Any]) -> list[Array]:
        if (level := factors.get(FIRST_FACTOR)) is None:  # take its mean, given the sum
            first, second = self.parts
            surprise = force - first.forward(now) - second.forward(now)
            share = _share(first.variance(now), second.variance(now))
            level = first.forward(now) + share * surprise
        return [level, force - level]


def _chebyshev(part: Factor, level: Array, years: Array) -> tuple[Array, Array]:
    """Return the coefficients of survival as a series in the level, and the levels on [−1, 1]."""
    # Round limits give every block the same curves, whose puts are then solved only once.
    half = 2.0 ** math.ceil(math.log2(max(0.6 * float(np.ptp(level)), 1e-14)))
    middle = round((level.min() + level.max()) * 2 / half) * half / 4
    orders = np.arange(_MOST_TERMS)[:, None]
    bessel = ive(orders, -part.loading(years) * half) * np.where(orders, 2, 1)
    return bessel * np.exp(part.log_survival(years, middle - half)), (level - middle) / half


def _share(first: float, second: float) -> float:
    return first / (first + second) if first + second else 0.5


class _Cohort(RandomLives):
    def __init__(self, model: Affine, age: float | None, block: Block) -> None:
        super().__init__()
        self._model, self._age, self._parts = model, age, model.parts
        self._levels = [np.full(block.paths, part.initial) for part in self._parts]
        self._streams = [block.stream(f"mortality_{k + 1}") for k in range(len(self._parts))]
        self._log_survival = np.zeros(block.paths)
        self._speed = max(abs(part.growth) for part in self._parts)
        self._watched = not isinstance(model, Feller)

    def move(self, years: float) -> Factors:
        if (gap := years - self.time) > INSTANT:
            steps = max(math.ceil(gap * self._speed / _LONGEST_STEP), 1)
            for k, (part, stream) in enumerate(zip(self._parts, self._streams, strict=True)):
                for _ in range(steps):
                    self._levels[k], lost = part.step(
                        self._levels[k], stream.normals(), gap / steps
                    )
                    self._log_survival += lost
        force = sum(self._levels, self._model.shift(self._age, years))
        if self._watched and np.mean(force < 0) > _OFTEN_NEGATIVE:
            self._watched = False
            notes.warn(
                f"under mortality {self._model.model!r} the force of mortality is negative on more"
                f" than {_OFTEN_NEGATIVE:.0%} of paths, so the cohort grows: lower the volatility"
            )
        survival = np.exp(self._log_survival) * self._model.shift_survival(self._age, years)
        first = {FIRST_FACTOR: self._levels[0]} if len(self._levels) > 1 else {}
        return {"survival": survival, FORCE: force, **first}
