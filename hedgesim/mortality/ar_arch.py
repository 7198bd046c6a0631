"""Death rates whose yearly log changes follow an AR(1)-ARCH(1) process at each age.

    change = intercept + slope × last change + shock,    var(shock) = variance + arch × last shock²

Levendis and Maré, "An Economic Scenario Generator for Embedded Derivatives in South Africa",
section 4.2. Their ages are independent; here the shocks can share a correlation. A policy year's
rate is known on the anniversary that starts it, and is the force of mortality throughout it.

Survival has no closed form. From issue it is the mean over a fixed antithetic sample. From a later
state it is survival at that state's forecast rates, scaled so that its mean over the sample is
right. Tested against independent and nested simulations.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated, Any, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import NonNegative, Positive, Rate, Share
from hedgesim.mortality.base import Factors, Lives, Mortality
from hedgesim.mortality.stochastic import FORCE, Outlook, RandomLives, StochasticMortality
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, union

Persistence = Annotated[float, Field(ge=0, lt=1)]

BY_AGE = "mortality_by_age"
_KEYS = ("intercept", "slope", "variance", "arch", "last_change", "last_shock")
_SAMPLE = Block(seed=0, number=0, paths=8192)  # and as many mirror images
_LOG_RATES = -100.0, 6.0  # beyond these nobody dies or survives, and ARCH tails can overflow


class _Terms(NamedTuple):
    """The parameters as columns, with a row for each policy year."""

    log_rate: Array
    intercept: Array
    slope: Array
    variance: Array
    arch: Array
    last_change: Array
    last_shock: Array


@dataclass(frozen=True, eq=False)
class _Surface:
    """In one policy year, the state of each age that the cohort has yet to pass: (ages, paths)."""

    year: int
    log_rates: Array
    changes: Array
    shocks: Array
    forecasts: dict[int, Array] = field(default_factory=dict)
    """Each model's forecast of the cumulative force, once it has been asked for."""

    @cached_property
    def force(self) -> Array:
        return _rates(self.log_rates[0])


class ArArch(StochasticMortality):
    """Death rates by age whose yearly log changes are AR(1) with ARCH(1) shocks.

    Each parameter is a list with an entry for every age in `rates`, or one number for all ages.
    """

    model: Literal["ar_arch"] = "ar_arch"
    first_age: NonNegativeInt
    """The age of the first entry in each list."""
    rates: list[Positive] = Field(min_length=1)
    """The central death rate at each age in the year of issue."""
    intercept: float | list[float]
    """The constant in the yearly change of the log rate."""
    slope: Rate | list[Rate] = 0.0
    """The share of last year's change that is repeated."""
    variance: NonNegative | list[NonNegative]
    """The variance of the shock after a year without one."""
    arch: Persistence | list[Persistence] = 0.0
    """The share of last year's squared shock that is added to the variance."""
    last_change: float | list[float] = 0.0
    """The change of the log rate in the year of issue."""
    last_shock: float | list[float] = 0.0
    """The shock in the year of issue."""
    correlation: Share = 0.0
    """The correlation between the shocks at any two ages."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for key in _KEYS:
            if isinstance(values := getattr(self, key), list) and len(values) != len(self.rates):
                raise ValueError(
                    f"{key} has {len(values)} entries, but rates has {len(self.rates)}"
                )
        return self

    def horizon(self, age: float | None) -> tuple[float, str]:
        return float(len(self._terms(age).log_rate)), "mortality.rates ends"

    def survival(self, age: float | None, years: Values) -> Array:
        curve = self._sampled(age)[0]
        if (longest := np.max(years, initial=0.0)) > curve.size - 1 + INSTANT:
            raise InputError(
                f"mortality.rates ends at age {self.first_age + len(self.rates) - 1}, but a life"
                f" aged {age:g} is followed for {longest:g} years: shorten the term or add ages"
            )
        return np.exp(np.interp(years, np.arange(curve.size), curve))

    def survival_from(
        self, age: float | None, now: float, years: Values, factors: Mapping[str, Any]
    ) -> Array:
        expected = Mortality.survival_from(self, age, now, years, factors)
        if now < INSTANT or (surface := factors.get(BY_AGE)) is None:
            return expected
        if id(self) not in surface.forecasts:
            forecast = _forecast(self._terms(age), surface)
            convexity = self._sampled(age)[1][surface.year]
            surface.forecasts[id(self)] = forecast - convexity[: len(forecast), None]
        hazard, paths = surface.forecasts[id(self)], np.arange(surface.force.size)
        if np.max(years) > surface.year + len(hazard) - 1 + INSTANT:
            raise InputError("the world's mortality.rates ends before the hedger's horizon")

        def cumulative(time: Values) -> Values:
            k = np.clip(np.floor(time - surface.year).astype(int), 0, len(hazard) - 2)
            share = time - surface.year - k
            return cast(Values, (1 - share) * hazard[k, paths] + share * hazard[k + 1, paths])

        stress = factors[FORCE] / surface.force  # 1, unless the world's force has been scaled
        return np.asarray(np.exp((cumulative(now) - cumulative(years)) * stress))

    def outlook(
        self, age: float | None, now: float, years: Array, factors: Mapping[str, Any]
    ) -> Outlook:
        """Between anniversaries, take a path's survival over the expected one as a straight line.

        That is out by an eighth of the square of the surprise in the force.
        """
        knots = union(now, np.arange(math.ceil(now), years.max()), years.max())
        if years.size <= knots.size or now < INSTANT or BY_AGE not in factors:
            return super().outlook(age, now, years, factors)
        expected = partial(Mortality.survival_from, self, age, now, factors={})
        ratios = self.survival_from(age, now, knots[:, None], factors) / expected(knots)[:, None]
        hats = np.array([np.interp(years, knots, row) for row in np.eye(knots.size)])
        return Outlook(hats * expected(years), ratios)

    def start(self, age: float | None, block: Block) -> Lives:
        return _Cohort(_surfaces(self._terms(age), self.correlation, block, mirrored=False))

    def _terms(self, age: float | None) -> _Terms:
        if age is None:
            raise InputError("contract.age is missing: mortality 'ar_arch' needs it")
        first, count = math.floor(age) - self.first_age, len(self.rates)
        if not 0 <= first < count:
            raise InputError(
                f"contract.age is {age:g}, but mortality.rates covers ages {self.first_age}"
                f" to {self.first_age + count - 1}"
            )
        if age % 1:
            notes.inform("mortality 'ar_arch' uses the age last birthday on each anniversary")
        columns = [np.log(self.rates), *(getattr(self, key) for key in _KEYS)]
        return _Terms(*(np.broadcast_to(column, count)[first:, None] for column in columns))

    @cached_property
    def _samples(self) -> dict[float | None, tuple[Array, list[Array]]]:
        return {}

    def _sampled(self, age: float | None) -> tuple[Array, list[Array]]:
        """Return log survival to each anniversary, and what each year's forecasts must gain."""
        if age not in self._samples:
            terms, alive, curve, forecasts = self._terms(age), np.ones(1), [1.0], []
            for surface in _surfaces(terms, self.correlation, _SAMPLE, mirrored=True):
                forecasts.append((alive * np.exp(-_forecast(terms, surface))).mean(axis=1))
                alive = alive * np.exp(-surface.force)
                curve.append(alive.mean())
            logs = np.log(np.maximum(curve, 1e-300))
            gains = [logs[k:] - np.log(np.maximum(f, 1e-300)) for k, f in enumerate(forecasts)]
            self._samples[age] = logs, gains
        return self._samples[age]


def _surfaces(
    terms: _Terms, correlation: float, block: Block, mirrored: bool
) -> Iterator[_Surface]:
    """Yield the state in each policy year."""
    stream, paths = block.stream("mortality_by_age"), block.paths * (1 + mirrored)
    opening = (terms.log_rate, terms.last_change, terms.last_shock)
    log_rates, changes, shocks = (np.repeat(column, paths, axis=1) for column in opening)
    yield _Surface(0, log_rates, changes, shocks)
    for year in range(1, len(terms.log_rate)):
        draws = np.array([stream.normals() for _ in log_rates])
        normals = math.sqrt(correlation) * draws[0] + math.sqrt(1 - correlation) * draws[1:]
        if mirrored:
            normals = np.hstack((normals, -normals))
        shocks = np.sqrt(terms.variance[year:] + terms.arch[year:] * shocks[1:] ** 2) * normals
        changes = terms.intercept[year:] + terms.slope[year:] * changes[1:] + shocks
        log_rates = log_rates[1:] + changes
        yield _Surface(year, log_rates, changes, shocks)


def _rates(logs: Array) -> Array:
    return np.asarray(np.exp(np.clip(logs, *_LOG_RATES)))


def _forecast(terms: _Terms, surface: _Surface) -> Array:
    """Return the cumulative force to each anniversary from this year's, if no more shocks come."""
    count = min(len(surface.log_rates), len(terms.log_rate) - surface.year)
    rows, ahead = slice(surface.year, surface.year + count), np.arange(count)[:, None]
    slope = terms.slope[rows]
    trend = terms.intercept[rows] / (1 - slope)
    echo = slope * (1 - slope**ahead) / (1 - slope)
    logs = surface.log_rates[:count] + ahead * trend + echo * (surface.changes[:count] - trend)
    rates = _rates(logs)
    return np.vstack((np.zeros_like(rates[:1]), np.cumsum(rates, axis=0)))


class _Cohort(RandomLives):
    def __init__(self, surfaces: Iterator[_Surface]) -> None:
        super().__init__()
        self._surfaces, self._surface = surfaces, next(surfaces)
        self._force = self._surface.force
        self._alive = np.ones(self._force.size)

    def move(self, years: float) -> Factors:
        if len(self._surface.log_rates) == 1 and years > self._surface.year + 1 + INSTANT:
            raise InputError("mortality.rates ends before the contract: fit more ages")
        self._alive = self._alive * np.exp(self._force * (self.time - years))
        if years > self._surface.year + 1 - INSTANT:
            self._surface = next(self._surfaces, self._surface)
            self._force = self._surface.force
        return {"survival": self._alive, FORCE: self._force, BY_AGE: self._surface}
