"""The guarantees and options that can be attached to a variable annuity."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from hedgesim.core.facts import NO_SURRENDER, Facts, idle_if
from hedgesim.core.spec import NonNegative, Positive, Rate, Share, Spec
from hedgesim.numerics.arrays import Values


class Guarantee(Spec):
    """A floor under the account, at maturity or on death. Withdrawals reduce it one for one."""

    guarantee: Positive | None = None
    """The amount guaranteed at issue. The default is the premium."""
    rollup: Rate = 0.0
    """The yearly rate at which the guarantee grows, also after a ratchet."""
    compounding: Literal["annual", "continuous"] = "annual"
    """Whether the roll-up is (1 + rate)^t or exp(rate × t)."""
    ratchet_years: NonNegativeInt = 0
    """Raise the guarantee to the account every so many years. 0 is never."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(not self.rollup, "there is no rollup", "compounding")

    def growth(self, years: Values) -> Values:
        """Return the roll-up factor."""
        if not self.rollup:
            return 1.0
        force = self.rollup if self.compounding == "continuous" else np.log1p(self.rollup)
        return np.exp(force * years)


class WithdrawalBenefit(Spec):
    """The right to withdraw a share of the benefit base each year, even from an empty account."""

    rate: float = Field(gt=0, le=1)
    """The share of the benefit base that may be withdrawn each year."""
    lifelong: bool = False
    """Withdraw for life. Otherwise to the term, or without one until the premium is returned."""
    guarantee: Positive | None = None
    """The benefit base at issue. The default is the premium."""
    bonus: Share = 0.0
    """The yearly growth of the benefit base while nothing is withdrawn, deferral included."""
    ratchet_years: NonNegativeInt = 0
    """Raise the benefit base to the account every so many years. 0 is never."""
    deferral: NonNegativeInt = 0
    """Whole years with no withdrawals. The first falls on the next event date."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        reason = "there is no deferral, and holders never pass over a withdrawal"
        return idle_if(not self.deferral and not facts.anybody_skips, reason, "bonus")

    def growth(self, years: Values) -> Values:
        return 1.0


class Surrender(Spec):
    """The right to cash in the account and give up the guarantees."""

    when: Literal["never", "anniversary", "event_dates", "anytime"] = "never"
    """The dates on which it is allowed. `anytime` is every `simulation.step`."""
    charges: list[Share] = Field(default_factory=list)
    """The share of the account kept by the insurer in years 1, 2, ...; nothing after those."""
    charge_rate: NonNegative = 0.0
    """In place of `charges`: pay the holder exp(−charge_rate × years left) of the account."""

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if any(self.charges) and self.charge_rate:
            raise ValueError("give charges or charge_rate, not both")
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        if self.when == "never":
            return idle_if(True, NO_SURRENDER, "charges", "charge_rate")
        reason = "nobody chooses to surrender; set behaviour.model"
        return idle_if(not facts.anybody_surrenders, reason, "")
