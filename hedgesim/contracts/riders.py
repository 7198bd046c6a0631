"""The guarantees and options that can be attached to a variable annuity."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.facts import NO_SURRENDER, NO_WITHDRAWALS, Facts, idle_if
from hedgesim.core.spec import Age, NonNegative, Positive, Rate, Share, Spec, number_or_table
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.terms import Term, terms_used

YearlyShare = Annotated[float, Field(gt=0, le=1)]


class Rider(Spec):
    """A benefit base, and how it grows."""

    guarantee: Positive | None = None
    """The benefit base at issue, in money. The default is the premium."""
    rollup: Rate = 0.0
    """The yearly rate at which the base grows, also after a ratchet."""
    compounding: Literal["annual", "continuous"] = "annual"
    """Whether the roll-up is (1 + rate)^t or exp(rate × t)."""
    rollup_timing: Literal["continuous", "anniversary"] = "continuous"
    """Whether the roll-up accrues day by day, or is credited whole on each anniversary."""
    ratchet_years: NonNegativeInt = 0
    """Step the base up to the account every so many years. 0 is never."""
    until_age: Age | None = None
    """The holder's age after which there are no roll-ups, bonuses or step-ups."""
    cap: Positive | None = None
    """The most that the base can be, as a multiple of the premium."""

    @property
    def grows(self) -> bool:
        return bool(self.rollup or self.ratchet_years)

    @property
    def terms(self) -> frozenset[Term]:
        return terms_used(
            {
                Term.UNTIL_AGE: self.until_age is not None and self.grows,
                Term.CAP: self.cap and self.grows,
                Term.ANNIVERSARY_ROLLUP: self.rollup and self.rollup_timing == "anniversary",
            }
        )

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(not self.rollup, "there is no rollup", "compounding", "rollup_timing")
        return idle | idle_if(not self.grows, "the base never grows", "until_age", "cap")

    def growing_years(self, age: Values | None) -> Values:
        """Return the years after an issue at `age` for which the base may grow."""
        if self.until_age is None:
            return np.inf
        if age is None:
            raise InputError("contract.age is missing: until_age needs it")
        return np.maximum(self.until_age - age, 0.0)

    def growth(self, years: Values, age: Values | None = None) -> Values:
        """Return the roll-up factor since an issue at `age`."""
        if not np.count_nonzero(self.rollup):
            return 1.0
        if self.until_age is not None:
            years = np.minimum(years, self.growing_years(age))
        if self.rollup_timing == "anniversary":
            years = np.floor(years + INSTANT)
        force = self.rollup if self.compounding == "continuous" else np.log1p(self.rollup)
        return np.exp(force * years)


class Guarantee(Rider):
    """A floor under the account, at maturity (GMMB, GMAB) or on death (GMDB)."""

    reduction: Literal["dollar_for_dollar", "pro_rata"] = "dollar_for_dollar"
    """Whether a withdrawal cuts it by the amount, or by the share of the account, taken."""
    renews: PositiveInt | None = None
    """For a maturity benefit: every so many years, top the account up to the guarantee, and reset
    the guarantee to the account. The contract runs on to its `term`."""

    @property
    def grows(self) -> bool:
        return super().grows or bool(self.renews)

    @property
    def terms(self) -> frozenset[Term]:
        return super().terms | terms_used({Term.RENEWAL: self.renews})

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(not facts.can_withdraw, NO_WITHDRAWALS, "reduction")
        is_level = not (self.rollup or self.ratchet_years)
        idle |= idle_if(is_level, "there is no roll-up or step-up", "until_age")
        return super().idle_keys(facts) | idle


class IncomeBenefit(Rider):
    """The right to swap the account for a life annuity on the benefit base (GMIB).

    The annuity is paid yearly in advance, and is valued on the day's curve.
    """

    payout_rate: YearlyShare | None = None
    """The guaranteed yearly income, as a share of the base."""
    annuity_interest: Rate | None = None
    """In place of `payout_rate`: the base buys an annuity priced at this continuous rate."""
    waiting_years: PositiveInt | None = None
    """It may be taken on any anniversary from this one on. Without it, only at the term."""

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if (self.payout_rate is None) == (self.annuity_interest is None):
            raise ValueError("give either payout_rate or annuity_interest")
        return self

    @property
    def terms(self) -> frozenset[Term]:
        return super().terms | {Term.INCOME}


class WithdrawalBenefit(Rider):
    """The right to withdraw a share of the base each year, even from an empty account."""

    rate: YearlyShare | dict[Age, YearlyShare]
    """The share of the base that may be withdrawn each year. In a table by age, such as
    `{ 60 = 0.045, 70 = 0.055 }`, the holder keeps the rate of their age at the first withdrawal."""
    lifelong: bool = False
    """Withdraw for life (GLWB). Otherwise to the term, or until the premium is returned (GMWB)."""
    bonus: Share = 0.0
    """The yearly growth of the benefit base while nothing is withdrawn, deferral included."""
    deferral: NonNegativeInt = 0
    """Whole years with no withdrawals. The first falls on the next event date."""
    ratchet_timing: Literal["after_withdrawal", "before_withdrawal"] = "after_withdrawal"
    """Whether a step-up follows that date's withdrawal, or comes first and so raises it."""
    remaining_balance: bool = False
    """Withdrawals stop once they add up to the base at issue, however the base has grown. What is
    left of that balance is guaranteed at the term."""

    @field_validator("rate", mode="wrap")
    @classmethod
    def _number_or_bands(cls, given: Any, check: Any) -> Any:
        return number_or_table(given, check)

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.lifelong and self.remaining_balance:
            raise ValueError("lifelong withdrawals have no remaining_balance: give only one")
        return self

    @property
    def grows(self) -> bool:
        return super().grows or bool(self.bonus)

    @property
    def has_bands(self) -> bool:
        return isinstance(self.rate, dict)

    @property
    def bands(self) -> tuple[Array, Array]:
        """The ages at which the bands start, ascending, and their rates."""
        table = self.rate if isinstance(self.rate, dict) else {0.0: self.rate}
        return np.array(list(table)), np.array(list(table.values()))

    @property
    def terms(self) -> frozenset[Term]:
        return super().terms | terms_used(
            {
                Term.RATE_BY_AGE: self.has_bands,
                Term.BALANCE: self.remaining_balance,
                Term.WITHDRAWAL_ROLLUP: self.rollup,
                Term.EARLY_RATCHET: self.ratchets_first,
            }
        )

    @property
    def ratchets_first(self) -> bool:
        return bool(self.ratchet_years) and self.ratchet_timing == "before_withdrawal"

    def rate_at(self, age: Values | None) -> Values:
        """Return the yearly rate of a holder whose first withdrawal is at `age`."""
        if not isinstance(self.rate, dict):
            return self.rate
        if age is None:
            raise InputError("contract.age is missing: withdrawal rates by age need it")
        ages, rates = self.bands
        if (youngest := np.min(age)) < ages[0] - INSTANT:
            raise InputError(
                f"withdrawal_benefit.rate starts at age {ages[0]:g}, but the holder may first"
                f" withdraw at {youngest:g}: add a band for that age, or lengthen the deferral"
            )
        return np.asarray(rates[ages.searchsorted(age + INSTANT) - 1])

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        reason = "there is no deferral, and holders never pass over a withdrawal"
        idle = idle_if(not self.deferral and not facts.anybody_skips, reason, "bonus")
        idle |= idle_if(not self.ratchet_years, "there is no step-up", "ratchet_timing")
        return super().idle_keys(facts) | idle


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
