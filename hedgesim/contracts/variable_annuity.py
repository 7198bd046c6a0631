"""The terms of a variable annuity."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hedgesim.contracts.accounts import Accounts
from hedgesim.contracts.base import Agenda, Contract, Policies, Stage, Survival
from hedgesim.contracts.parameters import Timing
from hedgesim.contracts.riders import Guarantee, IncomeBenefit, Rider, Surrender, WithdrawalBenefit
from hedgesim.contracts.rules import RIDERS, Rules
from hedgesim.core.errors import InputError, naming
from hedgesim.core.facts import NO_DEATHS, Facts, idle_if
from hedgesim.core.spec import Age, Positive, Share
from hedgesim.data.sources import LifeTableSource
from hedgesim.state.calendar import INSTANT, PER_YEAR, multiples, union
from hedgesim.state.market import EQUITY, MarketState
from hedgesim.state.terms import Term, terms_used

Fee = Annotated[float, Field(ge=0, lt=1)]
_DEATHS_PER_YEAR = {"immediate": 0, "anniversary": 1, "month_end": 12}


class JointTable(LifeTableSource):
    """The life table of a joint life."""

    model: Literal["table"] = "table"
    """It can only be a table."""


class VariableAnnuity(Contract):
    """An account invested in funds, with any combination of guarantees paid for by a fee."""

    kind: Literal["variable_annuity"] = "variable_annuity"
    premium: Positive = 100.0
    """The single premium, all of which is invested."""
    term: Annotated[float, Field(gt=0, le=130)] | None = None
    """Years to maturity. Without it, the contract lasts for life."""
    rider_fee: Fee | Literal["fair"]
    """The insurer's yearly fee as a share of the `fee_base`, or `"fair"` to solve for it."""
    management_fee: Fee = 0.0
    """A further fee that drains the account and does not fund the guarantees."""
    total_fee: Fee | None = None
    """In place of `management_fee`: the whole drain, whatever the rider fee."""
    fee_base: Literal["account", "benefit_base"] = "account"
    """What the rider fee is a share of. The benefit base is that of the withdrawal, income,
    maturity or death benefit, whichever comes first. A fee never exceeds the account."""
    fee_timing: Timing = "continuous"
    """When the rider fee leaves the account: continuously, in `advance` at the start of each
    policy year, or in `arrears` on each event date, from survivors and before they act."""
    management_fee_timing: Timing | None = None
    """The same for the management fee. It is continuous unless `fee_timing` is `advance`."""
    income_timing: Literal["continuous", "advance"] | None = None
    """When the insurer collects the rider fee. The default is `fee_timing`."""
    death_timing: Literal["immediate", "anniversary", "month_end"] = "immediate"
    """When a death is settled. Until then the policy runs on as if in force. A claim at a
    `month_end` is measured after that date's fees in arrears, roll-up and step-up."""
    joint_age: Age | None = None
    """The age at issue of a second, independent life. The contract runs to the last death."""
    joint_mortality: JointTable | None = None
    """The second life's table. The default is `[mortality]`."""
    event_dates: Literal["annual", "quarterly", "monthly"] = "annual"
    """How often withdrawals, and fees in arrears, fall."""
    maturity_benefit: Guarantee | None = None
    """A floor under the account at maturity."""
    death_benefit: Guarantee | None = None
    """A floor under the account on death."""
    withdrawal_benefit: WithdrawalBenefit | None = None
    """Guaranteed withdrawals."""
    income_benefit: IncomeBenefit | None = None
    """A guaranteed life annuity."""
    surrender: Surrender = Surrender()
    """When the holder may cash in, and at what charge."""
    allocation: dict[str, Share] | None = None
    """The premium's share in each of `[funds]`. It may be left out if there is only one."""
    rebalance_funds: bool = False
    """Restore those shares at each market step. Otherwise they drift."""

    needs: ClassVar = frozenset({EQUITY})
    has_account: ClassVar[bool] = True

    _fund_fee: float = PrivateAttr(default=0.0)
    _collects: bool = PrivateAttr(default=True)
    _lifespan: float = PrivateAttr(default=0.0)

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
        if self.income_timing and (self.fee_timing == "arrears" or self.fee_base != "account"):
            raise ValueError(
                "a fee in arrears or on the base is income when taken: drop income_timing"
            )
        if self.fee_base == "benefit_base" and not self.riders:
            raise ValueError('fee_base = "benefit_base" needs a benefit')
        if self.fee_base == "benefit_base" and self.total_fee is not None:
            raise ValueError("a fee on the base is no part of a total_fee: give management_fee")
        if self.joint_mortality and self.joint_age is None:
            raise ValueError("joint_mortality needs a joint_age")
        return self

    @model_validator(mode="after")
    def _check_riders(self) -> Self:
        if self.death_benefit and self.death_benefit.renews:
            raise ValueError("only a maturity_benefit renews; a death_benefit has ratchet_years")
        if self.income_benefit and (self.withdrawal_benefit or self.maturity_benefit):
            raise ValueError("an income_benefit cannot go with a withdrawal or maturity benefit")
        for name, rider in self.riders.items():
            if rider.cap and rider.cap * self.premium < (rider.guarantee or self.premium):
                raise ValueError(
                    f"{name}_benefit.cap is a multiple of the premium, and {rider.cap:g} is below"
                    " the base at issue"
                )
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

    @property
    def has_fee_at_sale(self) -> bool:
        return "advance" in (self.fee_timing, self.income_timing)

    def opening_fee(self) -> float:
        return float(self.rules().advance_fees(0.0)[1]) * self.premium

    @property
    def events_per_year(self) -> int:
        return PER_YEAR[self.event_dates]

    @property
    def riders(self) -> dict[str, Rider]:
        """The guarantees attached, by name, the leading one first."""
        found = {name: getattr(self, f"{name}_benefit") for name in RIDERS}
        return {name: rider for name, rider in found.items() if rider is not None}

    @property
    def management_timing(self) -> Timing:
        return self.management_fee_timing or self._usual_management_timing

    @property
    def _usual_management_timing(self) -> Timing:
        return "advance" if self.fee_timing == "advance" else "continuous"

    @property
    def timings(self) -> set[Timing | None]:
        return {self.fee_timing, self.income_timing, self.management_timing}

    @property
    def terms(self) -> frozenset[Term]:
        on_base = self.fee_base == "benefit_base"
        floors = (self.maturity_benefit, self.death_benefit)
        pro_rata = any(rider and rider.reduction == "pro_rata" for rider in floors)
        own = {
            Term.FEE_ON_BASE: on_base,
            Term.CONTINUOUS_FEE_ON_BASE: on_base and self.fee_timing == "continuous",
            Term.ARREARS: "arrears" in self.timings,
            Term.MANAGEMENT_TIMING: self.management_timing != self._usual_management_timing,
            Term.MONTH_END_DEATHS: self.death_timing == "month_end",
            Term.JOINT_LIFE: self.joint_age is not None,
            Term.PRO_RATA: pro_rata and self.has_withdrawals,
        }
        return terms_used(own).union(*(rider.terms for rider in self.riders.values()))

    @property
    def joint_life(self) -> tuple[float | None, LifeTableSource | None]:
        return self.joint_age, self.joint_mortality

    @property
    def rate_horizon(self) -> float:
        return max(self.years, self._lifespan)

    @property
    def highest_fee(self) -> float:
        """The most that the rider fee can be."""
        return 0.99 - self.management_fee if self.total_fee is None else self.total_fee

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        reads_age = facts.reads_age or self.terms & {Term.RATE_BY_AGE, Term.UNTIL_AGE}
        idle = {} if reads_age else super().idle_keys(facts)
        on_death = ("death_benefit", "death_timing", "joint_age", "joint_mortality")
        idle |= idle_if(not facts.anybody_dies, NO_DEATHS, *on_death)
        is_dated = self.has_withdrawals or self.surrender.when == "event_dates"
        reason = "no withdrawal, surrender or fee falls on them"
        idle |= idle_if(not (is_dated or "arrears" in self.timings), reason, "event_dates")
        is_free = not (self.management_fee or self.total_fee or facts.is_book)
        idle |= idle_if(is_free, "there is no management_fee", "management_fee_timing")
        idle |= idle_if(len(self.allocation or ()) < 2, "there is one fund", "rebalance_funds")
        if self.term is not None and not facts.is_book:
            idle["withdrawal_benefit.lifelong"] = "the contract ends at its term; remove that"
            for name, rider in self.riders.items():
                # An income benefit gains from a step-up on the last day.
                if rider.ratchet_years >= self.term + (rider is self.income_benefit) * INSTANT:
                    idle[f"{name}_benefit.ratchet_years"] = "none falls within the term"
                if (rider.until_age or 0) >= (self.age or 0) + self.term:
                    idle[f"{name}_benefit.until_age"] = "the contract ends before that age"
            if self.maturity_benefit and (self.maturity_benefit.renews or 0) >= self.term:
                idle["maturity_benefit.renews"] = "no renewal falls within the term"
            if self.income_benefit and (self.income_benefit.waiting_years or 0) >= self.term:
                idle["income_benefit.waiting_years"] = "the benefit can be taken at the term anyway"
        sized = any(rider.guarantee for rider in self.riders.values())
        return idle | idle_if(facts.is_book and not sized, "amounts come from the file", "premium")

    def with_fee(self, rider_fee: float) -> Self:
        return self.model_copy(update={"rider_fee": rider_fee})

    def for_life(self, lifespan: Callable[[], float]) -> Self:
        benefit = self.withdrawal_benefit
        if self.income_benefit:
            if self.term is None:
                raise InputError("an income_benefit needs a term: the last date to take it")
            with naming("even with a term, an income_benefit needs a table to the end of life"):
                twin = self.model_copy()
                twin._lifespan = lifespan()
            return twin
        if self.term is not None:
            return self
        if self.maturity_benefit:
            raise InputError("a maturity_benefit needs a term")
        if benefit is None or benefit.lifelong:
            return self.model_copy(update={"term": lifespan()})
        if isinstance(benefit.rate, dict):
            raise InputError("withdrawal rates by age need a term, or withdrawal_benefit.lifelong")
        payments = self.events_per_year / benefit.rate
        if abs(payments - round(payments)) > 1e-6:
            raise InputError(
                f"withdrawals of {benefit.rate:g} a year do not return the premium in a whole"
                " number of payments: give a term, or set withdrawal_benefit.lifelong"
            )
        term = round(payments) / self.events_per_year + benefit.deferral
        return self.model_copy(update={"term": term})

    def gross(self) -> Self:
        twin = self.model_copy()
        twin._collects = False
        return twin

    def rules(self, survival: Survival = np.ones_like) -> Rules:
        """Return the contract's rules, for a life with the expected `survival`."""
        assert self.rider_fee != "fair"
        drain = self.rider_fee + self.management_fee if self.total_fee is None else self.total_fee
        return Rules(
            riders=self.riders,
            surrender_terms=self.surrender,
            events_per_year=self.events_per_year,
            fee_timing=self.fee_timing,
            income_timing=self.income_timing or self.fee_timing,
            management_timing=self.management_timing,
            fee_on_base=self.fee_base == "benefit_base",
            collects=self._collects,
            deaths_per_year=_DEATHS_PER_YEAR[self.death_timing],
            age=self.age,
            lifespan=self._lifespan,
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
        if self.maturity_benefit and (renews := self.maturity_benefit.renews):
            ratchets.append(anniversaries[renews::renews])
        years = {Stage.SETTLEMENT: union(term, *ratchets)}
        continuous = set()
        if "advance" in self.timings:
            years[Stage.FEE] = anniversaries[anniversaries < term - INSTANT]
        if "arrears" in self.timings or Term.EARLY_RATCHET in self.terms:
            years[Stage.ARREARS] = events
        if deaths and (per_year := _DEATHS_PER_YEAR[self.death_timing]):
            years[Stage.DEATH] = union(multiples(per_year, term)[1:], term)
        elif deaths:
            continuous.add(Stage.DEATH)
        when = self.surrender.when if surrenders else "never"
        if self.withdrawal_benefit or when == "event_dates":
            years[Stage.ACTION] = events
        elif when != "never":
            years[Stage.ACTION] = anniversaries[1 : math.ceil(term - INSTANT)]
        if income := self.income_benefit:
            offered = anniversaries[income.waiting_years :] if income.waiting_years else term
            years[Stage.ACTION] = union(years.get(Stage.ACTION, term), offered, term)
        if when == "anytime":
            continuous.add(Stage.ACTION)
        return Agenda(years, frozenset(continuous))

    def open(self, market: MarketState, survival: Survival) -> Policies:
        rules = self.rules(survival)
        return Accounts(rules, rules.at_issue(market.paths))
