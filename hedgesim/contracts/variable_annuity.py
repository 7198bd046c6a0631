"""The terms of a variable annuity."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hedgesim.contracts.accounts import Accounts
from hedgesim.contracts.base import Agenda, Contract, Policies, Stage, Survival
from hedgesim.contracts.riders import Guarantee, Surrender, WithdrawalBenefit
from hedgesim.contracts.rules import RIDERS, Rules
from hedgesim.core.errors import InputError
from hedgesim.core.facts import NO_DEATHS, Facts, idle_if
from hedgesim.core.spec import Positive, Share
from hedgesim.state.calendar import INSTANT, PER_YEAR, multiples, union
from hedgesim.state.market import EQUITY, MarketState

Fee = Annotated[float, Field(ge=0, lt=1)]


class VariableAnnuity(Contract):
    """An account invested in funds, with any combination of guarantees paid for by a fee."""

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
    allocation: dict[str, Share] | None = None
    """The premium's share in each of `[funds]`. It may be left out if there is only one."""
    rebalance_funds: bool = False
    """Restore those shares at each market step. Otherwise they drift."""

    needs: ClassVar = frozenset({EQUITY})
    has_account: ClassVar[bool] = True

    _fund_fee: float = PrivateAttr(default=0.0)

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
    def surrenders_at_any_time(self) -> bool:
        return self.surrender.when == "anytime"

    @property
    def has_withdrawals(self) -> bool:
        return self.withdrawal_benefit is not None

    @property
    def fund_choice(self) -> tuple[dict[str, float] | None, bool]:
        return self.allocation, self.rebalance_funds

    def with_fund_fee(self, fee: float) -> Self:
        twin = self.model_copy()
        twin._fund_fee = fee
        return twin

    def opening_fee(self) -> float:
        return float(self.rules().advance_fees(0.0)[1]) * self.premium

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

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = super().idle_keys(facts)
        idle |= idle_if(not facts.anybody_dies, NO_DEATHS, "death_benefit", "death_timing")
        is_undated = not self.has_withdrawals and self.surrender.when != "event_dates"
        idle |= idle_if(is_undated, "no withdrawal or surrender falls on them", "event_dates")
        idle |= idle_if(len(self.allocation or ()) < 2, "there is one fund", "rebalance_funds")
        if self.term is not None and not facts.is_book:
            idle["withdrawal_benefit.lifelong"] = "the contract ends at its term; remove that"
            for name, rider in self.riders.items():
                if rider.ratchet_years >= self.term:
                    idle[f"{name}_benefit.ratchet_years"] = "none falls within the term"
        sized = any(rider.guarantee for rider in self.riders.values())
        return idle | idle_if(facts.is_book and not sized, "amounts come from the file", "premium")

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
            fund_fee=self._fund_fee,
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
