"""Deaths by a life table."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import LifeTableSource
from hedgesim.mortality.base import EXTINCT, Mortality
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT

if TYPE_CHECKING:
    from hedgesim.data.mortality.life_table import LifeTable

_NEGLIGIBLE = 1e-3


class TableMortality(Mortality, LifeTableSource):
    """A life table, with deaths spread evenly over each year of age."""

    model: Literal["table"] = "table"

    @cached_property
    def _table(self) -> "LifeTable":
        from hedgesim.data.mortality.life_files import load_life_table

        return load_life_table(self)

    @cached_property
    def _curves(self) -> dict[float, tuple[Array, Array]]:
        return {}

    def _curve(self, age: float | None) -> tuple[Array, Array]:
        """Return the years to each birthday, and the chance of reaching it."""
        if age is None:
            raise InputError("contract.age is missing: a life table needs it")
        if age not in self._curves:
            alive = np.concatenate(([1.0], np.cumprod(1 - self._table.rates(math.floor(age)))))
            years = np.arange(alive.size, dtype=float) - age % 1
            self._curves[age] = years, alive / np.interp(0.0, years, alive)
        return self._curves[age]

    def survival(self, age: float | None, years: Values) -> Array:
        birthdays, alive = self._curve(age)
        if alive[-1] > 0 and np.max(years) > birthdays[-1] + INSTANT:
            raise InputError(
                f"{self._table.name} ends at age {self._table.last_age}, but a life aged {age:g}"
                f" is followed for {np.max(years):g} years: shorten the term or use a longer table"
            )
        return cast(Array, np.interp(years, birthdays, alive))

    def lifespan(self, age: float | None) -> float:
        birthdays, alive = self._curve(age)
        if alive[-1] == 0:
            return float(math.ceil(birthdays[np.argmax(alive == 0)]))
        left = f"{self._table.name} ends at age {self._table.last_age} with {alive[-1]:.3%} alive"
        if alive[-1] > _NEGLIGIBLE:
            raise InputError(f"{left}, too many for a lifelong contract: give contract.term")
        if alive[-1] > EXTINCT:
            notes.warn(f"{left}; the contract is wound up there")
        return float(math.floor(birthdays[-1]))
