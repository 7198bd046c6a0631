"""How an annuity's benefit follows prices: the one statement that the loop and engines share.

Feng and Jin, "Managing Investment Risks of Insurance Contractual Designs", section 6.1.
"""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import Rate, Spec
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import inline, kernel


class Indexation(Spec):
    """The rule by which the benefit changes each year."""

    design: Literal["fixed", "cpi", "floor", "cap", "cap_carry"] = "cpi"
    """A fixed rise; CPI in full, floored or capped; or capped with the excess carried forward."""
    rate: Rate | None = None
    """The fixed rise, floor or cap, compounded yearly. The `cpi` design does not use it."""
    lag_months: int = Field(default=0, ge=0, le=12)
    """The months by which each reading of the index precedes its anniversary."""

    @model_validator(mode="after")
    def _has_rate(self) -> Self:
        if self.rate is None and self.design != "cpi":
            raise ValueError(f"the design {self.design!r} needs a rate, such as 0.03")
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(self.design == "cpi", "the cpi design has no rate", "rate")

    @property
    def level(self) -> float:
        """The fixed, least or greatest factor by which the benefit grows in a year."""
        return 1 + (self.rate or 0.0)

    @property
    def limits(self) -> tuple[float, float, bool]:
        """The least and greatest yearly factor, and whether an excess is carried forward."""
        least = self.level if self.design in ("fixed", "floor") else 0.0
        greatest = math.inf if self.design in ("cpi", "floor") else self.level
        return least, greatest, self.design == "cap_carry"


@inline
def one_year(ratio: float, credit: float, limits: tuple[float, float, bool]) -> tuple[float, float]:
    """Return the benefit's growth factor and the credit left, when prices grow by `ratio`."""
    least, greatest, carries = limits
    earned = ratio + credit
    return min(max(earned, least), greatest), max(earned - greatest, 0.0) if carries else 0.0


@kernel
def index_benefit(
    ratio: Array, limits: tuple[float, float, bool], benefit: Array, credit: Array
) -> None:
    """Apply a year's indexation on every path."""
    for i in range(ratio.size):
        growth, credit[i] = one_year(ratio[i], credit[i], limits)
        benefit[i] *= growth
