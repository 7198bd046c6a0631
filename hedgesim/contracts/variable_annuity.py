"""The terms of a variable annuity."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.contracts.accounts import Accounts
from hedgesim.contracts.base import Agenda, Contract, Policies, Stage, Survival
from hedgesim.contracts.riders import Guarantee, Surrender, WithdrawalBenefit
from hedgesim.contracts.rules import RIDERS, Rules
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive
from hedgesim.state.calendar import INSTANT, PER_YEAR, multiples, union
from hedgesim.state.market import MarketState

Fee = Annotated[float, Field(ge=0, lt=1)]


class VariableAnnuity(Contract):
    """An account invested in a fund, with any combination of guarantees paid for by a fee."""

    kind: Literal["variable_annuity"] = "variable_annuity"
    premium: Positive = 100.0
    """The single premium, all of which is invested."""
    term: Annotated[float, Field(gt=0, le=130)] | None = None
    """Years to maturity. Without it, the contract lasts for life."""
    rider_fee: Fee | Literal["fair"]
    """The insurer's yearly fee as a share of the account, or `"fair"` to solve for it."""
    management_fee: Fee = 0.0
    """A further fee that drains the account and does not fund the guarantees."""
    total_fee: Fee | None = None
    """In place of `management_fee`: the whole drain, whatever the rider fee."""
    fee_timing: Literal["continuous", "advance"] = "continuous"
    """When fees leave the account: continuously, or at the start of each policy year."""
    income_timing: Literal["continuous", "advance"] | None = None
    """When the insurer collects the rider fee. The default is `fee_timing`."""
    death_timing: Literal["immediate", "anniversary"] = "immediate"
    """When a death is settled. Until then the policy runs on as if in force."""
    event_dates: Literal["annual", "quarterly", "monthly"] = "annual"
    """How often withdrawals fall."""
    maturity_benefit: Guarantee | None = None
    """A floor under the account at maturity."""
    death_benefit: Guarantee | None = None
    """A floor under the account on death."""
    withdrawal_benefit: WithdrawalBenefit | None = None
    """Guaranteed withdrawals."""
    surrender: Surrender = Surrender()
    """When the holder may cash in, and at what charge."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.total_fee is not None:
            if self.management_fee:
                raise ValueError("give management_fee or total_fee, not both")
            if self.rider_fee != "fair" and self.rider_fee > self.total_fee:
                raise ValueError("rider_fee is part of total_fee, so it cannot be larger")
        elif self.rider_fee != "fair" and self.rider_fee + self.management_fee >= 1:
            raise ValueError("rider_fee and management_fee together take the whole account")
        benefit = self.withdrawal_benefit
        if benefit and self.term is not None and benefit.deferral >= self.term:
            raise ValueError("withdrawal_benefit.deferral leaves no withdrawal within the term")
        return self

    @property
    def years(self) -> float:
        assert self.term is not None
        return self.term

    @property
    def size(self) -> float:
        return self.premium

    @property
    def is_priced(self) -> bool:
        return self.rider_fee != "fair"

    @property
    def allows_surrender(self) -> bool:
        return self.surrender.when != "never"

    @property
    def events_per_year(self) -> int:
        return PER_YEAR[self.event_dates]

    @property
    def riders(self) -> dict[str, Guarantee | WithdrawalBenefit]:
        """The guarantees attached, by name, the leading one first."""
        found = {name: getattr(self, f"{name}_benefit") for name in RIDERS}
        return {name: rider for name, rider in found.items() if rider is not None}

    @property
    def highest_fee(self) -> float:
        """The most that the rider fee can be."""
        return 0.99 - self.management_fee if self.total_fee is None else self.total_fee

    def with_fee(self, rider_fee: float) -> Self:
        return self.model_copy(update={"rider_fee": rider_fee})

    def for_life(self, lifespan: Callable[[], float]) -> Self:
        if self.term is not None:
            return self
        if self.maturity_benefit:
            raise InputError("a maturity_benefit needs a term")
        benefit = self.withdrawal_benefit
        if benefit is None or benefit.lifelong:
            return self.model_copy(update={"term": lifespan()})
        payments = self.events_per_year / benefit.rate
        if abs(payments - round(payments)) > 1e-6:
            raise InputError(
                f"withdrawals of {benefit.rate:g} a year do not return the premium in a whole"
                " number of payments: give a term, or set withdrawal_benefit.lifelong"
            )
        term = round(payments) / self.events_per_year + benefit.deferral
        return self.model_copy(update={"term": term})

    def gross(self) -> Self:
        drain = self.rules().total_fee
        return self.model_copy(update={"rider_fee": 0.0, "management_fee": 0.0, "total_fee": drain})

    def rules(self, survival: Survival = np.ones_like) -> Rules:
        """Return the contract's rules, for a life with the expected `survival`."""
        assert self.rider_fee != "fair"
        drain = self.rider_fee + self.management_fee if self.total_fee is None else self.total_fee
        return Rules(
            riders=self.riders,
            surrender_terms=self.surrender,
            events_per_year=self.events_per_year,
            drains_in_advance=self.fee_timing == "advance",
            collects_in_advance=(self.income_timing or self.fee_timing) == "advance",
            deaths_at_once=self.death_timing == "immediate",
            premium=self.premium,
            term=self.years,
            rider_fee=self.rider_fee,
            total_fee=drain,
            survival=survival,
        )

    def agenda(self, deaths: bool, surrenders: bool) -> Agenda:
        term = self.years
        anniversaries, events = multiples(1, term), multiples(self.events_per_year, term)[1:]
        ratchets = [
            anniversaries[rider.ratchet_years :: rider.ratchet_years]
            for rider in self.riders.values()
            if rider.ratchet_years
        ]
        years = {Stage.SETTLEMENT: union(term, *ratchets)}
        continuous = set()
        if "advance" in (self.fee_timing, self.income_timing):
            years[Stage.FEE] = anniversaries[anniversaries < term - INSTANT]
        if deaths and self.death_timing == "anniversary":
            years[Stage.DEATH] = union(anniversaries[1:], term)
        elif deaths:
            continuous.add(Stage.DEATH)
        when = self.surrender.when if surrenders else "never"
        if self.withdrawal_benefit or when == "event_dates":
            years[Stage.ACTION] = events
        elif when != "never":
            years[Stage.ACTION] = anniversaries[1 : math.ceil(term - INSTANT)]
        if when == "anytime":
            continuous.add(Stage.ACTION)
        return Agenda(years, frozenset(continuous))

    def open(self, market: MarketState, survival: Survival) -> Policies:
        rules = self.rules(survival)
        return Accounts(rules, rules.at_issue(market.paths))
