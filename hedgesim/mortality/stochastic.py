"""What the stochastic mortality models share, and how an engine asks any model about the future."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.base import EXTINCT, Factors, Lives, Mortality
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT

FORCE = "mortality_force"
"""The factor that holds the cohort's force of mortality today."""
FIRST_FACTOR = "mortality_first_factor"
"""The factor that holds the first part of a force that has two."""
THIS_YEAR = "mortality_this_year"
"""The factor that holds the share of those alive on the last anniversary who still are."""

_MOST_WOUND_UP = 0.05
_MOMENT = 1e-6


class Outlook(NamedTuple):
    """Each path's chances of surviving to some dates, as a mixture of a few curves."""

    curves: Array
    """(curves, dates)."""
    weights: Array | None = None
    """(curves, paths), or None if there is one curve that all paths share."""

    def total(self, amounts: Array) -> Values:
        """Return each path's expected sum of amounts paid on survival to each date."""
        sums = self.curves @ amounts
        return sums[0] if self.weights is None else sums @ self.weights


class StochasticMortality(Mortality):
    """A model whose force of mortality is random, and independent of the market."""

    stochastic: ClassVar[bool] = True

    @abstractmethod
    def horizon(self, age: float | None) -> tuple[float, str]:
        """Return the whole years for which a life can be followed, and why no longer."""

    def loadings(self, age: float | None, now: float, years: Array) -> dict[str, Array]:
        """Return −∂ ln(survival from `now` to `years`) / ∂ force, by the name of the Greek."""
        return _proportional(self, age, now, years)

    def outlook(
        self, age: float | None, now: float, years: Array, factors: Mapping[str, Any]
    ) -> Outlook:
        """Return `survival_from` at each of `years`."""
        return _date_by_date(self, age, now, years, factors)

    def lifespan(self, age: float | None) -> float:
        last, why = self.horizon(age)
        years = np.arange(last + 1)
        alive = self.survival(age, years)
        if alive[-1] < EXTINCT:
            return float(years[np.argmax(alive < EXTINCT)])
        left = f"under mortality {self.model!r}, {alive[-1]:.2%} are alive after {last:g} years"
        if alive[-1] > _MOST_WOUND_UP:
            raise InputError(
                f"{left}, when {why}. That is too many for a lifelong contract:"
                " give contract.term, or refit the model over the whole of life"
            )
        notes.warn(f"{left}, when {why}; the contract is wound up there")
        return last


class RandomLives(Lives):
    """A cohort whose survival differs from path to path."""

    def __init__(self) -> None:
        self.time = 0.0
        self._on_anniversary: Values = 1.0
        self._year = 0

    @abstractmethod
    def move(self, years: float) -> Factors:
        """Move from `time` to `years`, and return `survival` and the model's own state."""

    def advance(self, years: Values) -> Factors:
        if np.ndim(years):
            raise InputError("stochastic mortality follows one cohort: use a life table for a book")
        while self._year + 1 < years + INSTANT:
            self._year += 1
            self._on_anniversary = np.maximum(self._move(self._year)["survival"], 1e-300)
        factors = self._move(float(years))
        return factors | {THIS_YEAR: factors["survival"] / self._on_anniversary}

    def _move(self, years: float) -> Factors:
        factors = self.move(max(float(years), self.time))
        self.time = max(float(years), self.time)
        return factors


def scaled(factors: Mapping[str, Any], scale: float) -> Factors:
    """Return a cohort's factors as they are if its force is multiplied by `scale`."""
    shares = {name: factors[name] for name in ("survival", THIS_YEAR) if name in factors}
    forces = {name: factors[name] * scale for name in (FORCE, FIRST_FACTOR) if name in factors}
    shares = {name: alive**scale * (alive > 0) for name, alive in shares.items()}
    return {**factors, **shares, **forces}


def greek_names(mortality: Mortality) -> tuple[str, ...]:
    """Return the mortality Greeks that a model defines."""
    if not mortality.has_deaths:
        return ()
    return ("mortality", "mortality_gamma", *getattr(mortality, "factor_greeks", ()))


def multipliers(
    mortality: Mortality, age: float | None, now: float, years: Array
) -> dict[str, Array]:
    """Return, for each mortality Greek, what multiplies the chance of surviving to `years`."""
    if isinstance(mortality, StochasticMortality):
        loadings = mortality.loadings(age, now, years)
    else:
        loadings = _proportional(mortality, age, now, years)
    found = {name: -loading for name, loading in loadings.items()}
    return found | {"mortality_gamma": loadings["mortality"] ** 2}


def outlook(
    mortality: Mortality, age: float | None, now: float, years: Array, factors: Mapping[str, Any]
) -> Outlook:
    """Return the chances that a life alive `now` reaches each of `years`, under any model."""
    if isinstance(mortality, StochasticMortality):
        return mortality.outlook(age, now, years, factors)
    return _date_by_date(mortality, age, now, years, factors)


def expected_force(mortality: Mortality, age: float | None, now: float) -> float:
    """Return the force of mortality on the expected survival curve, just before `now`."""
    start = max(now - _MOMENT, 0.0)
    before, after = mortality.survival(age, np.array([start, start + _MOMENT]))
    return float((1 - after / before) / _MOMENT) if before > 0 else 0.0


def _date_by_date(
    mortality: Mortality, age: float | None, now: float, years: Array, factors: Mapping[str, Any]
) -> Outlook:
    alive = mortality.survival_from(age, now, years[:, None], factors)
    return Outlook(alive.T) if alive.shape[1] == 1 else Outlook(np.eye(years.size), alive)


def _proportional(
    mortality: Mortality, age: float | None, now: float, years: Array
) -> dict[str, Array]:
    """A rise in today's force raises the force at every later age in proportion."""
    force = expected_force(mortality, age, now + 2 * _MOMENT)
    if force <= 0:
        return {"mortality": years - now}
    alive = mortality.survival(age, years) / mortality.survival(age, now)
    return {"mortality": -np.log(np.maximum(alive, 1e-300)) / force}
