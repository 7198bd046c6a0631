"""A variable annuity's state and parameters, and what follows from them without any event."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hedgesim.contracts.base import Survival
from hedgesim.contracts.riders import Guarantee, IncomeBenefit, Rider, Surrender, WithdrawalBenefit
from hedgesim.numerics.arrays import Array, Flags, Integers, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.calendar import INSTANT
from hedgesim.state.day_rates import NO_RATES, DayRates

Timing: TypeAlias = Literal["continuous", "advance", "arrears"]
BALANCE, PREMIUM = "balance", "premium"
JUST_BEFORE = 10 * INSTANT


class PolicyState(NamedTuple):
    """The state of one policy in force."""

    time: Values
    """Years since issue."""
    account: Array
    bases: dict[str, Array]
    """Each rider's benefit base before roll-up, so that only events change it. After the riders
    come `balance`, if withdrawals have one, and `premium`, if a cap is a multiple of it. Cashing
    in part of the account cuts them all in step."""
    kind: Integers | None = None
    """In a book, which of the product's policies each entry is."""
    locked_rate: Values = 0.0
    """With withdrawal rates by age: the rate that the first withdrawal fixed, and 0 until then."""
    rates: DayRates = NO_RATES
    funds: dict[str, Values] | None = None
    """In a book whose policies have their own mixes: the account's share in each fund."""

    @property
    def duration(self) -> float:
        """`time`, for a single contract, whose entries all share it."""
        return float(self.time)


class FeeRates(NamedTuple):
    """The fees of one timing: yearly rates if they are continuous, or else shares on a date."""

    drain: Values
    """All that is charged on the account."""
    income: Values
    """The insurer's income, as a share of the account."""
    on_base: Values
    """The rider fee, if it is charged on the benefit base."""


def falls_on(time: Values, period: Values) -> Flags | bool:
    """Return whether `time` is a whole number of periods."""
    return abs(time - np.rint(time / period) * period) < INSTANT


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """In a book the `Values` may be arrays by policy, and so may a rider's `rollup`, `renews` and
    single `rate`, set by `model_copy`."""

    riders: dict[str, Rider]
    """Any of `withdrawal`, `income`, `maturity` and `death`, in that order. The first leads."""
    surrender_terms: Surrender
    events_per_year: int
    fee_timing: Timing
    """When the rider fee leaves the account."""
    income_timing: Timing
    """When the insurer collects it."""
    management_timing: Timing
    fee_on_base: bool
    collects: bool
    """False for the gross liability, in which fees drain the account and are not income."""
    deaths_per_year: int
    """How often deaths are settled: 1 or 12, or 0 for at once."""
    premium: Values
    term: Values
    age: Values | None
    """The holder's, at issue."""
    lifespan: Values
    """The years from issue after which an income benefit's annuity pays no more."""
    rider_fee: Values
    total_fee: Values
    """The rider and management fees together."""
    survival: Survival
    """With two lives, the chance that either is alive."""
    fund_fee: float = 0.0
    """The funds' own charge. On a path it is already out of their growth."""

    def at_issue(self, paths: int) -> PolicyState:
        amounts = {name: rider.guarantee or self.premium for name, rider in self.riders.items()}
        if self.withdrawals and self.withdrawals.remaining_balance:
            amounts[BALANCE] = amounts["withdrawal"]
        if any(rider.cap and rider.grows for rider in self.riders.values()):
            amounts[PREMIUM] = self.premium
        bases = {name: np.full(paths, amount) for name, amount in amounts.items()}
        return PolicyState(0.0, np.full(paths, self.premium), bases)

    @property
    def years(self) -> float:
        """`term`, for a single contract."""
        return float(self.term)

    @property
    def withdrawals(self) -> WithdrawalBenefit | None:
        rider = self.riders.get("withdrawal")
        return rider if isinstance(rider, WithdrawalBenefit) else None

    @property
    def income(self) -> IncomeBenefit | None:
        rider = self.riders.get("income")
        return rider if isinstance(rider, IncomeBenefit) else None

    @property
    def renewal_years(self) -> Values | None:
        rider = self.riders.get("maturity")
        return rider.renews if isinstance(rider, Guarantee) else None

    def charges(self, timing: Timing) -> bool:
        """Return whether any fee has a timing."""
        return timing in (self.fee_timing, self.income_timing, self.management_timing)

    def fee_rates(self, timing: Timing, time: Values = 0.0) -> FeeRates:
        """Return the fees that have a timing, as they fall due at `time`."""
        years: Values = 1.0
        if timing == "advance":
            years = 1.0 * (falls_on(time, 1) & (time < self.term - INSTANT))
        elif timing == "arrears":
            period = 1 / self.events_per_year
            years = period * (falls_on(time, period) & (time > INSTANT))
        fee = self.rider_fee * (self.fee_timing == timing)
        drain = (self.total_fee - self.rider_fee) * (self.management_timing == timing)
        if self.fee_on_base:
            return FeeRates(drain * years, 0.0 * fee, fee * years)
        income = self.rider_fee * (self.collects and self.income_timing == timing)
        return FeeRates((drain + fee) * years, income * years, 0.0 * fee)

    @cached_property
    def dated_fees(self) -> tuple[FeeRates, FeeRates]:
        """The fees in advance and in arrears, on a date when each falls due."""
        return self.fee_rates("advance"), self.fee_rates("arrears", 1.0)

    @cached_property
    def continuous_drain(self) -> Values:
        return self.fee_rates("continuous").drain + self.fund_fee

    @cached_property
    def continuous_income(self) -> Values:
        return self.fee_rates("continuous").income

    def step_fees(self, step: float) -> tuple[Values, Values]:
        """Return the shares of the account, at a step's end, that are kept and that are income."""
        drained = np.maximum(self.continuous_drain * step, 1e-200)
        income = self.continuous_income * step * (-np.expm1(-drained) / drained)
        return np.exp(self.fund_fee * step - drained), income * math.exp(self.fund_fee * step)

    def advance_fees(self, time: Values) -> tuple[Values, Values]:
        """Return the shares of the account that are kept and that are income on a date."""
        fees = self.fee_rates("advance", time)
        return 1 - fees.drain, fees.income

    @property
    def deaths_at_once(self) -> bool:
        return not self.deaths_per_year

    def last_settlement(self, time: Values) -> Values:
        """Return the last date, up to `time`, on which deaths were settled."""
        if not (per_year := self.deaths_per_year):
            return time
        latest = np.floor((time + INSTANT) * per_year) / per_year
        return np.where(self.matures(time), self.term, latest)

    def in_force(self, time: Values) -> Array:
        """Return the expected share of lives whose death has not been settled by `time`."""
        return self.survival(self.last_settlement(time))

    def matures(self, time: Values) -> Flags | bool:
        return time > self.term - INSTANT

    def growth(self, rider: str, time: Values) -> Values:
        """Return a rider's roll-up factor since issue."""
        return self.riders[rider].growth(time, self.age)

    def guarantee(self, policy: PolicyState, rider: str | None = None) -> Array:
        """Return a rider's benefit base today, by default the leading rider's."""
        rider = rider or next(iter(self.riders), None)
        if rider not in self.riders:
            return 0.0 * policy.account
        amount = policy.bases[rider] * self.growth(rider, policy.time)
        return self.capped(amount, policy, rider)

    def accrued_guarantee(self, policy: PolicyState, rider: str | None = None) -> Array:
        """Return `guarantee` without a roll-up that is credited today."""
        terms = self.riders.get(rider or next(iter(self.riders), ""))
        if terms and terms.rollup_timing == "anniversary":
            policy = policy._replace(time=np.maximum(policy.time - JUST_BEFORE, 0.0))
        return self.guarantee(policy, rider)

    def capped(self, amount: Array, policy: PolicyState, rider: str) -> Array:
        if (cap := self.riders[rider].cap) and PREMIUM in policy.bases:
            amount = np.minimum(amount, cap * policy.bases[PREMIUM])
        return amount

    def shortfall(self, policy: PolicyState, rider: str) -> Array:
        """Return how far the account is below a rider's base."""
        return np.maximum(self.guarantee(policy, rider) - policy.account, 0.0)

    def withdrawal_rate(self, policy: PolicyState) -> Values:
        """Return the yearly rate that is locked in, or else the one on offer next."""
        if not (benefit := self.withdrawals):
            return 0.0
        first = np.maximum(policy.time, benefit.deferral + 1 / self.events_per_year)
        offered = benefit.rate_at(None if self.age is None else self.age + first)
        if not benefit.has_bands:
            return offered
        return np.where(policy.locked_rate > 0, policy.locked_rate, offered)

    def annuity_price(self, time: Values, rates: DayRates) -> Values:
        """Return the value, on the day's curve, of the income that 1 of the income base buys."""
        assert self.income
        now, last = np.asarray(time)[..., None], np.asarray(self.lifespan)[..., None]
        years = np.arange(max(np.max(last - now) + INSTANT, 1.0))
        dates = np.minimum(now + years, np.maximum(last, now))
        alive = self.survival(dates) * (now + years < dates + INSTANT)
        alive = alive / np.maximum(alive[..., :1], 1e-300)
        shifts, entry = np.unique(rates.shift, return_inverse=True)
        discounts = rates._replace(shift=shifts).discount(years)
        if alive.ndim == 1:  # a grid has many entries, and few distinct curves
            annuity = (discounts @ alive)[entry].reshape(np.shape(rates.shift))
        else:
            annuity = np.sum(alive * discounts[entry], axis=-1)
        if (interest := self.income.annuity_interest) is None:
            return np.asarray(annuity * self.income.payout_rate)
        return np.asarray(annuity / np.maximum(alive @ np.exp(-interest * years), 1e-300))

    def surrender_charge(self, time: Values) -> Array:
        """Return the share of the account that the insurer keeps. An anniversary ends its year."""
        terms = self.surrender_terms
        if terms.charge_rate:
            return -np.expm1(-terms.charge_rate * (self.term - time))
        year = np.maximum(np.ceil(time - INSTANT), 1).astype(int)
        return np.asarray(np.take([*terms.charges, 0.0], year - 1, mode="clip"))

    def benefit_values(self, policy: PolicyState, rate: float) -> dict[str, Values]:
        """Discount each guarantee's payments for interest and survival, as they stand today."""
        now, term = np.asarray(policy.time)[..., None], np.asarray(self.term)[..., None]
        age = None if self.age is None else np.asarray(self.age)[..., None]
        per_year = self.events_per_year
        ahead = np.arange(1, np.max(term - now) * per_year + 2) / per_year
        dates = np.floor(now * per_year + INSTANT) / per_year + ahead
        within = dates < term + INSTANT
        dates = np.minimum(dates, term)
        alive = self.survival(dates) / np.maximum(self.survival(now), 1e-300)
        discount = np.exp(-rate * (dates - now))
        values = {}
        for name, rider in self.riders.items():
            scale: Values = 1.0
            if isinstance(rider, WithdrawalBenefit):
                flows = alive * within * (dates > rider.deferral + INSTANT) / per_year
                scale = self.withdrawal_rate(policy)
            elif name == "death":
                flows = -np.diff(alive, prepend=1.0)
            elif name == "maturity" and (years := self.renewal_years) is not None:
                period = np.asarray(years)[..., None]
                renewal = np.minimum((np.floor(now / period + INSTANT) + 1) * period, term)
                flows = alive * (np.cumsum(dates > renewal - INSTANT, axis=-1) == 1)
            else:
                flows = alive * (ahead == ahead[-1])
            if name == "income":
                scale = self.annuity_price(self.term, DayRates(Curve.flat(rate)))
            paid = flows * discount
            value = policy.bases[name] * np.sum(paid * _along(rider, dates, age), axis=-1)
            if rider.cap and PREMIUM in policy.bases:
                value = np.minimum(value, rider.cap * policy.bases[PREMIUM] * paid.sum(axis=-1))
            values[name] = scale * value
        if BALANCE in policy.bases:
            values["withdrawal"] = np.minimum(values["withdrawal"], policy.bases[BALANCE])
        return values


def _along(rider: Rider, dates: Array, age: Array | None) -> Values:
    """Return the roll-up factors to dates that run along the last axis."""
    if np.ndim(rider.rollup):
        rider = rider.model_copy(update={"rollup": np.asarray(rider.rollup)[..., None]})
    return rider.growth(dates, age)
