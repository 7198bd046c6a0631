"""Lapses at a rate, as in pricing and reserving practice.

The multiplier and the standard table are those of the NAIC Valuation Manual, VM-21, 2024 edition.
"""

from dataclasses import replace
from typing import Any, Literal, Self, cast

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from hedgesim.behaviour.base import Behaviour, Planned
from hedgesim.core.errors import InputError
from hedgesim.core.facts import NO_SURRENDER, Facts, idle_if
from hedgesim.core.spec import NonNegative, Positive, Rate, Share, Spec
from hedgesim.numerics.arrays import Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.scale import UNSCALED, Steps
from hedgesim.state.terms import Term, terms_used

# VM-21's Table 6.3. Rows: in the charge period, the first year after it, later.
_BANDS = np.array([0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0])
_STANDARD = 0.01 * np.array(
    [
        [4, 3, 2.5, 2.5, 2.5, 2.5, 2.5, 2.5],
        [25, 18, 12, 8, 6, 5, 4.5, 4],
        [15, 10, 7, 4.5, 3, 2.5, 2, 2],
    ]
)
_WEIGHTS = {"death": 0.75, "maturity": 1.5, "withdrawal": 1.0, "income": 1.0}
_WHILE_WITHDRAWING = 0.6
_YEARS_WITHOUT_CHARGES = 3


class Multiplier(Spec):
    """min(upper, max(lower, 1 − slope × (guarantee / account − trigger)))."""

    upper: NonNegative = 1.0
    """The most that the multiplier can be."""
    lower: NonNegative = 0.5
    """The least that it can be."""
    slope: NonNegative = 1.25
    """How fast it falls as the guarantee goes into the money."""
    trigger: NonNegative = 1.1
    """The ratio of guarantee to account at which it is 1."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower > self.upper:
            raise ValueError("lower is above upper")
        return self

    def at(self, moneyness: Values) -> Values:
        return np.clip(1 - self.slope * (moneyness - self.trigger), self.lower, self.upper)


class RateSensitivity(Spec):
    """A multiplier on lapses: min(upper, max(lower, 1 + slope × (zero rate − reference)))."""

    slope: float
    """With 20, a rate one point above the reference raises lapses by a fifth."""
    reference: Rate
    """The zero rate at which the multiplier is 1."""
    tenor: Positive = 10.0
    """The term of that zero rate, in years."""
    lower: NonNegative = 0.5
    """The least that the multiplier can be."""
    upper: NonNegative = 2.0
    """The most that it can be."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower > self.upper:
            raise ValueError("lower is above upper")
        return self

    def at(self, zero_rate: Values) -> Values:
        return np.clip(1 + self.slope * (zero_rate - self.reference), self.lower, self.upper)


class Lapse(Planned):
    """Surrender at a yearly rate. Nobody lapses once the account is empty."""

    model: Literal["lapse"] = "lapse"
    rates: list[Share] | Literal["vm21"]
    """Yearly rates by policy year, the last going on; one rate; or VM-21's standard table."""
    dynamic: Multiplier | None = None
    """VM-21's dynamic multiplier: `true`, or a table of its parameters."""
    rate_sensitivity: RateSensitivity | None = None
    """A further multiplier, which follows the day's interest rate."""
    shock: Share | None = None
    """The rate in the first year after surrender charges end, before the multiplier."""
    discount_rate: Rate = 0.04
    """The rate at which the standard table values the guarantees."""
    partial_surrender: Share = 0.0
    """The share of its account that each policy cashes in a year, beyond any withdrawal."""
    scale: float = Field(default=1.0, ge=0)
    """A multiplier on the final lapse rate."""

    _stress: Steps = PrivateAttr(default=UNSCALED)

    @field_validator("rates", mode="before")
    @classmethod
    def _one_rate(cls, given: Any) -> Any:
        if given == []:
            raise ValueError("needs at least one rate")
        return [given] if isinstance(given, int | float) else given

    @field_validator("dynamic", mode="before")
    @classmethod
    def _flag(cls, given: Any) -> Any:
        return (Multiplier() if given else None) if isinstance(given, bool) else given

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.rates == "vm21" and (self.dynamic or self.shock is not None):
            raise ValueError("the vm21 table is already dynamic and has its own shock")
        self._check_scale(self.scale)
        return self

    def _check_scale(self, scale: float) -> None:
        base = _STANDARD.max() if self.rates == "vm21" else max(*self.rates, self.shock or 0)
        base *= self.rate_sensitivity.upper if self.rate_sensitivity else 1
        if (highest := base * scale * (self.dynamic.upper if self.dynamic else 1)) > 1:
            raise InputError(f"once scaled, lapse rates reach {highest:.0%} a year")

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        lapses = ("rates", "dynamic", "rate_sensitivity", "shock", "partial_surrender", "scale")
        return (
            super().idle_keys(facts)
            | idle_if(self.rates != "vm21", 'it is for rates = "vm21"', "discount_rate")
            | idle_if(not facts.can_surrender, NO_SURRENDER, *lapses)
        )

    @property
    def terms(self) -> frozenset[Term]:
        return super().terms | terms_used({Term.RATE_SENSITIVE_LAPSE: self.rate_sensitivity})

    @property
    def rate_tenor(self) -> float:
        return self.rate_sensitivity.tenor if self.rate_sensitivity else 0.0

    def with_lapses_scaled(self, scale: Steps) -> Behaviour:
        self._check_scale(self.scale * max(scale.levels))
        twin = self.model_copy()
        twin._stress = scale
        return twin

    def choose(self, situation: Situation) -> Choice:
        year = np.maximum(np.ceil(situation.time - INSTANT), 1).astype(int)
        account = np.maximum(situation.account, 1e-100)
        if self.rates == "vm21":
            rate = self._standard_rate(situation, year, account)
        else:
            rate = np.take(self.rates, year - 1, mode="clip")
            if self.shock is not None:
                if not np.all(situation.charge_years):
                    raise InputError("behaviour.shock needs surrender charges that come to an end")
                rate = np.where(year == situation.charge_years + 1, self.shock, rate)
            if self.dynamic:
                rate = rate * self.dynamic.at(situation.guarantee / account)
        if sensitivity := self.rate_sensitivity:
            rate = rate * sensitivity.at(situation.zero_rate(sensitivity.tenor))
        plan, period = self.planned(situation), situation.surrender_period
        funded = situation.account > plan.withdrawal * situation.withdrawal
        staying: Values = 1.0
        for level, share in self._stress.shares(situation.run_time or 0.0, period):
            staying = staying * (1 - self.scale * level * rate) ** (period * share)
        return replace(
            plan,
            surrender=(1 - staying) * funded,
            partial_surrender=(1 - (1 - self.partial_surrender) ** period) * funded,
        )

    def _standard_rate(self, situation: Situation, year: Values, account: Values) -> Values:
        last_charged = np.where(
            situation.charge_years, situation.charge_years, _YEARS_WITHOUT_CHARGES
        )
        row = np.clip(year - np.ceil(last_charged), 0, 2).astype(int)
        rate = _STANDARD[row, 0]
        for rider, value in situation.benefit_values(self.discount_rate).items():
            moneyness, own = _WEIGHTS[rider] * value / account, _STANDARD[row, 0]
            for band, step in zip(_BANDS, np.diff(_STANDARD).T, strict=True):
                own = own + step[row] * (moneyness >= band)  # a look-up could not be traced
            if rider == "withdrawal" and self.utilisation:
                withdrawing = situation.withdrawing & self.has_started(situation)
                own = own * np.where(withdrawing, _WHILE_WITHDRAWING, 1.0)
            rate = np.minimum(rate, own)
        return cast(Values, rate)
