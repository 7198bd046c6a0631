"""A life table with a mean-reverting random disturbance.

    force = shift(t) + x,    dx = reversion × (long_run − x) dt + volatility·√x dW

The shift makes expected survival equal the table's at every date. Levendis and Maré, "An Economic
Scenario Generator for Embedded Derivatives in South Africa", section 4.1. Tested against
QuantLib's extended Cox-Ingersoll-Ross model, and against simulated paths.
"""

from functools import cached_property
from typing import Literal

from pydantic import Field

from hedgesim.core.spec import Share
from hedgesim.data.sources import LifeTableSource
from hedgesim.mortality.affine import Affine, Force
from hedgesim.mortality.factors import Factor, SquareRoot
from hedgesim.mortality.stochastic import expected_force
from hedgesim.mortality.table import TableMortality
from hedgesim.numerics.arrays import Array, Values


class CirPlusPlus(Affine, LifeTableSource):
    """A Cox-Ingersoll-Ross force of mortality, shifted so that it reproduces a life table."""

    model: Literal["cir_plus_plus"] = "cir_plus_plus"
    reversion: float = Field(gt=0, le=50)
    """The yearly speed at which the random part returns to `long_run`."""
    long_run: Force
    """The level to which the random part returns."""
    volatility: Share
    """The random part's volatility, per square root of itself."""
    initial: Force | None = None
    """The random part at issue. The default is `long_run`."""

    @cached_property
    def _table(self) -> TableMortality:
        keys = {name: getattr(self, name) for name in LifeTableSource.model_fields}
        return TableMortality.model_construct(self.model_fields_set & set(keys), **keys)

    @property
    def parts(self) -> tuple[Factor, ...]:
        initial, inflow = self.initial or self.long_run, self.reversion * self.long_run
        return (SquareRoot(initial, -self.reversion, self.volatility, inflow),)

    def survival(self, age: float | None, years: Values) -> Array:
        return self._table.survival(age, years)

    def shift(self, age: float | None, now: float) -> float:
        return expected_force(self._table, age, now) - float(self.parts[0].forward(now))

    def shift_survival(self, age: float | None, years: Values) -> Array:
        return self.survival(age, years) / super().survival(age, years)

    def lifespan(self, age: float | None) -> float:
        return self._table.lifespan(age)
