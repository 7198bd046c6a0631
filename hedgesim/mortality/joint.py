"""Two independent lives, followed to the last death."""

from typing import Literal

import numpy as np

from hedgesim.core.errors import InputError, naming
from hedgesim.data.sources import LifeTableSource
from hedgesim.mortality.base import Mortality
from hedgesim.mortality.table import TableMortality
from hedgesim.numerics.arrays import Array, Values

_JOINT = "the joint life (contract.joint_age)"


class LastSurvivor(Mortality):
    """The chance that either life is alive. The age that it is asked about is the first's."""

    model: Literal["last_survivor"] = "last_survivor"
    first: Mortality
    second: Mortality
    second_age: float

    def survival(self, age: float | None, years: Values) -> Array:
        with naming(_JOINT):
            other = self.second.survival(self.second_age, years)
        return np.asarray(either_alive(self.first.survival(age, years), other))

    def lifespan(self, age: float | None) -> float:
        with naming(_JOINT):
            other = self.second.lifespan(self.second_age)
        return max(self.first.lifespan(age), other)

    def members(self, age: float | None) -> list[tuple[Mortality, float | None]]:
        return [(self.first, age), (self.second, self.second_age)]


def either_alive(one: Values, other: Values) -> Values:
    return one + other - one * other


def with_joint_life(
    mortality: Mortality, joint_age: float | None, table: LifeTableSource | None
) -> Mortality:
    """Return the mortality of a contract's lives. The second follows `table`, if there is one."""
    if joint_age is None or not mortality.has_deaths:
        return mortality
    if mortality.stochastic:
        raise InputError(
            f"mortality {mortality.model!r} follows one cohort: contract.joint_age needs a table"
        )
    second = TableMortality.model_construct(**dict(table)) if table else mortality
    return LastSurvivor(first=mortality, second=second, second_age=joint_age)
