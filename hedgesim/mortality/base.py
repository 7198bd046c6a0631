"""What a mortality model must provide."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Spec
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block

OLDEST_AGE = 130
EXTINCT = 1e-6
"""The survival probability at which a lifelong contract is wound up."""
Factors: TypeAlias = dict[str, Any]
"""A cohort's share alive, and whatever state its model keeps."""


class Lives:
    """A cohort on a block of paths. This one follows its survival curve exactly."""

    def __init__(self, survival: Callable[[Values], Array]) -> None:
        self._survival = survival

    def advance(self, years: Values) -> Factors:
        """Move on to `years` after issue, and return factors for the market state.

        `survival` is the share of the cohort alive. Stochastic models add their own state,
        under names that begin with `mortality`.
        """
        return {"survival": self._survival(years)}


class Mortality(Spec):
    """A model of deaths, which can be the world, the hedger's assumption, or both."""

    model: str = "plug-in"
    """The name of the model."""

    stochastic: ClassVar[bool] = False
    has_deaths: ClassVar[bool] = True

    @abstractmethod
    def survival(self, age: float | None, years: Values) -> Array:
        """Return the chance, seen from issue at `age`, of being alive `years` later."""

    def survival_from(
        self, age: float | None, now: float, years: Values, factors: Mapping[str, Any]
    ) -> Array:
        """Return the chance that a life alive `now` years after issue reaches `years`.

        A stochastic model conditions on its state in `factors`, and so answers for each path.
        """
        return self.survival(age, years) / np.maximum(self.survival(age, now), 1e-300)

    def start(self, age: float | None, block: Block) -> Lives:
        """Return a cohort at issue."""
        return Lives(partial(self.survival, age))

    def members(self, age: float | None) -> list[tuple["Mortality", float | None]]:
        """Return the model and age of each life that must die for the contract to end."""
        return [(self, age)]

    def lifespan(self, age: float | None) -> float:
        """Return the whole years after which nobody is left: the term of a lifelong contract."""
        if age is not None:
            years = np.arange(1.0, OLDEST_AGE - age + 1)
            if (gone := np.flatnonzero(self.survival(age, years) < EXTINCT)).size:
                return float(years[gone[0]])
        raise InputError(
            f"a contract with no term lasts for life, but under mortality {self.model!r} lives do"
            f" not end by age {OLDEST_AGE}: give contract.term, or an age and a life table"
        )


class NoDeaths(Mortality):
    """Nobody dies."""

    model: Literal["none"] = "none"

    has_deaths: ClassVar[bool] = False

    def survival(self, age: float | None, years: Values) -> Array:
        return np.ones_like(years, dtype=float)
