"""What each event does to a variable annuity: the one statement that the loop and engines share.

Every rule is a pure function of arrays, so it acts alike on paths, policies and an engine's grid.
The seriatim engine traces them, so amounts meet only ufuncs, `np.where`, `np.any` and `np.all`.
A is the account. A rider's base is G = min(bases[rider] × growth(t), cap × bases["premium"]), and
`growth` stops at `until_age`. With `rollup_timing = "anniversary"` it steps on each anniversary,
and G⁻ is G without that day's step. n is `events_per_year`, and event dates are multiples of 1/n.

Between dates, A follows its funds and pays the continuous fees. A fee on the base is charged on
the leading rider's G until A is empty. Deaths that are settled at once claim (G⁻ − A)⁺.

A date's events run in this order:

1. Deaths (`death_claim`), if they are settled on anniversaries or month ends, or at the term. On
   an anniversary the claim is (G − A)⁺ as they stand. At a month end it is measured after steps 2
   and 4's fees and step-ups. Those who die pay the insurer no fee, and take no further part.
2. `open_date`, on event dates. Fees in arrears are 1/n of the yearly rates, all on the same A, or
   on G⁻ for a fee on the base, which takes at most what the other fees leave. Then comes the
   withdrawal base's step-up, if it is `before_withdrawal`.
3. The holder acts:
   a. `withdraw`, on event dates after the deferral. The contract withdrawal is W = rate × G / n,
      and at most the balance. What is taken comes out of A, and the claim is what A cannot meet.
      It lowers the balance, and the maturity and death bases by its amount or pro rata. The
      first withdrawal locks the rate. With nothing taken, the base earns its bonus.
   b. `income_value`, on an income benefit's dates: G, after step 4's step-up, × `annuity_price`.
      Where that exceeds A, the share `take_up` leave, and claim the difference.
   c. Surrenders, and then partial surrenders and excess withdrawals, which cut A and all of
      `bases` in step. Each pays the day's surrender charge.
4. `ratchet`: each base whose step-up is due becomes max(G, A).
5. `renew`, on a maturity benefit's renewal dates before the term: the claim (G − A)⁺ is paid into
   A, and G becomes A. At the term, `maturity_claim` is paid instead, and the policy ends.
6. Fees in advance, at issue and on anniversaries before the term.

Gan and Valdez's products have yearly fees all in arrears, anniversary roll-ups and month-end
deaths. Their GMWB has `remaining_balance` and a step-up `before_withdrawal`. A death benefit on
that balance is a plain one, as withdrawals lower both alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from hedgesim.contracts.parameters import (
    BALANCE,
    JUST_BEFORE,
    Parameters,
    PolicyState,
    Timing,
    falls_on,
)
from hedgesim.contracts.riders import Guarantee
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.decision import Choice, Situation

__all__ = ["RIDERS", "PolicyState", "Rules", "Withdrawal", "falls_on"]

RIDERS = ("withdrawal", "income", "maturity", "death")
Value: TypeAlias = Callable[[PolicyState], Array]


class Withdrawal(NamedTuple):
    policy: PolicyState
    paid: Values
    """To the policyholder."""
    claim: Values
    """The part that the account could not meet."""


@dataclass(frozen=True, kw_only=True)
class Rules(Parameters):
    """A product's rules."""

    def death_claim(self, policy: PolicyState) -> Array:
        """Return the claim on a death that is settled today."""
        if self.deaths_at_once:
            return np.maximum(self.accrued_guarantee(policy, "death") - policy.account, 0.0)
        if self.deaths_per_year > 1:
            policy = self.ratchet(self.open_date(policy)[0])
        return self.shortfall(policy, "death")

    def take_fees(self, policy: PolicyState, timing: Timing) -> tuple[PolicyState, Values]:
        """Return the policy after today's fees in advance or arrears, and the insurer's income."""
        if not self.charges(timing):
            return policy, 0.0
        fees = self.fee_rates(timing, policy.time)
        account = policy.account * (1 - fees.drain)
        if not self.fee_on_base:
            return policy._replace(account=account), fees.income * policy.account
        base = self.accrued_guarantee(policy) if timing == "arrears" else self.guarantee(policy)
        fee = np.minimum(fees.on_base * base, account)
        return policy._replace(account=account - fee), fee * self.collects

    def open_date(self, policy: PolicyState) -> tuple[PolicyState, Values]:
        """Return the policy as its holder finds it today, and the income from fees in arrears."""
        policy, income = self.take_fees(policy, "arrears")
        if self.withdrawals and self.withdrawals.ratchets_first:
            policy = self._step_up(policy, "withdrawal")
        return policy, income

    def withdrawal_due(self, policy: PolicyState) -> Values:
        if not (benefit := self.withdrawals):
            return 0.0
        time = policy.time
        due = falls_on(time, 1 / self.events_per_year) & (time > benefit.deferral + INSTANT)
        share = self.withdrawal_rate(policy) / self.events_per_year * due
        amount = self.guarantee(policy) * share
        return np.minimum(amount, policy.bases[BALANCE]) if BALANCE in policy.bases else amount

    def withdraw(self, policy: PolicyState, share: Values) -> Withdrawal:
        """Take a share of the contract withdrawal. Taking nothing on its date earns the bonus."""
        if not (benefit := self.withdrawals):
            return Withdrawal(policy, 0.0, 0.0)
        time, paid = policy.time, share * self.withdrawal_due(policy)
        account = np.maximum(policy.account - paid, 0.0)
        bases, locked = dict(policy.bases), policy.locked_rate
        for name, rider in self.riders.items():
            if isinstance(rider, Guarantee):
                amount = self.guarantee(policy, name)
                cut = paid
                if rider.reduction == "pro_rata":
                    cut = amount * paid / np.maximum(np.maximum(policy.account, paid), 1e-300)
                bases[name] = np.maximum(amount - cut, 0.0) / self.growth(name, time)
        if BALANCE in bases:
            bases[BALANCE] = bases[BALANCE] - paid
        if benefit.has_bands:
            locked = np.where(paid > 0, self.withdrawal_rate(policy), locked)
        if benefit.bonus:
            idle = np.equal(share, 0) | (time < benefit.deferral + INSTANT)
            earned = idle & falls_on(time, 1 / self.events_per_year)
            earned = earned & (time < benefit.growing_years(self.age) + INSTANT)
            bonus = (1 + benefit.bonus) ** (1 / self.events_per_year) - 1
            bases["withdrawal"] = self._within_cap(
                bases["withdrawal"] * (1 + bonus * earned), policy, "withdrawal"
            )
        after = policy._replace(account=account, bases=bases, locked_rate=locked)
        return Withdrawal(after, paid, paid - (policy.account - account))

    def income_value(self, policy: PolicyState) -> Values:
        """Return the value of the guaranteed annuity, or 0 if it cannot be taken today."""
        if not (benefit := self.income):
            return 0.0
        time, offered = policy.time, self.matures(policy.time)
        if benefit.waiting_years:
            offered = offered | (falls_on(time, 1) & (time > benefit.waiting_years - INSTANT))
        if not np.any(offered):
            return 0.0
        base = self.guarantee(self._step_up(policy, "income"), "income")
        return base * self.annuity_price(time, policy.rates) * offered

    def annuitise(self, policy: PolicyState, take_up: Values) -> tuple[Values, Values]:
        """Return the share of policies that take the guaranteed annuity, and the claim on each."""
        if not self.income:
            return 0.0, 0.0
        claim = np.maximum(self.income_value(policy) - policy.account, 0.0)
        return take_up * (claim > 0), claim

    def ratchet(self, policy: PolicyState) -> PolicyState:
        for name in self.riders:  # one that came before the withdrawal changes nothing again
            policy = self._step_up(policy, name)
        return policy

    def _step_up(self, policy: PolicyState, name: str) -> PolicyState:
        rider, time = self.riders[name], policy.time
        if not rider.ratchet_years:
            return policy
        due = falls_on(time, rider.ratchet_years) & (time < rider.growing_years(self.age) + INSTANT)
        return self._raised(policy, name, 1.0 * due) if np.any(due) else policy

    def _raised(self, policy: PolicyState, name: str, due: Values) -> PolicyState:
        """Return the policy with a base raised to the account where that is `due`."""
        level = policy.account * (due / self.growth(name, policy.time))
        base = self._within_cap(np.maximum(policy.bases[name], level), policy, name)
        return policy._replace(bases=policy.bases | {name: base})

    def _within_cap(self, base: Array, policy: PolicyState, name: str) -> Array:
        if not self.riders[name].cap:
            return base
        growth = self.growth(name, policy.time)
        return self.capped(base * growth, policy, name) / growth

    def renew(self, policy: PolicyState) -> tuple[PolicyState, Values]:
        """Return the policy after any renewal today, and the claim paid into its account."""
        if (years := self.renewal_years) is None:
            return policy, 0.0
        time = policy.time
        due = 1.0 * (falls_on(time, years) & (time > INSTANT) & (time < self.term - INSTANT))
        claim = self.shortfall(policy, "maturity") * due
        return self._raised(policy._replace(account=policy.account + claim), "maturity", due), claim

    def maturity_claim(self, policy: PolicyState) -> Array:
        """Return the claim at the term: the maturity benefit, or a balance still to withdraw."""
        claim = self.shortfall(policy, "maturity")
        if BALANCE in policy.bases:
            return np.maximum(claim, policy.bases[BALANCE] - policy.account)
        return claim

    def date_worth(self, policy: PolicyState, rest: Value) -> Array:
        """Return the net liability before steps 1 and 2, given that of the `rest` of the date."""
        opened, income = self.open_date(policy)
        worth = rest(opened) - income
        if self.deaths_at_once:
            return worth
        earlier = self.in_force(policy.time - JUST_BEFORE)
        dying = 1 - self.in_force(policy.time) / np.maximum(earlier, 1e-300)
        return worth + dying * (self.death_claim(policy) - worth)

    def worth(self, policy: PolicyState, choice: Choice, value: Value) -> Array:
        """Return the net liability of a policy whose holder makes `choice` today.

        It plays steps 3 to 6, and `value` gives the net liability at the day's end.
        """
        after, _, claim = self.withdraw(policy, choice.withdrawal)
        # Value is proportional to the policy's size, so cashing in part is a share surrendering.
        staying = (1 - choice.surrender) * (1 - choice.cashed_in)
        if np.all(staying == 1):
            worth = self.staying_worth(after, value)
        else:
            worth = (staying - 1) * self.surrender_charge(policy.time) * after.account
            worth = worth + staying * self.staying_worth(after, value) if np.any(staying) else worth
        if self.income:
            leaving, income_claim = self.annuitise(after, choice.take_up)
            worth = worth + leaving * (income_claim - worth)
        return claim + worth

    def staying_worth(self, policy: PolicyState, value: Value) -> Array:
        """Return the net liability of a policy that stays, before steps 4 to 6."""
        matures = self.matures(policy.time)
        if np.all(matures):
            return self.maturity_claim(policy)
        later, claim = self.renew(self.ratchet(policy))
        later, income = self.take_fees(later, "advance")
        worth = value(later)
        if np.any(claim) or np.any(income):
            worth = worth + claim - income
        if np.any(matures):
            return np.where(matures, self.maturity_claim(policy), worth)
        return worth

    def situation(
        self, policy: PolicyState, elapsed: Values, value: Value, run_time: float | None = None
    ) -> Situation:
        """Describe the holder's position, `elapsed` years after their last decision."""
        time, terms = policy.time, self.surrender_terms
        period: Values = elapsed if terms.when == "anytime" else 0.0
        if terms.when in ("anniversary", "event_dates"):
            length = 1.0 if terms.when == "anniversary" else 1 / self.events_per_year
            period = length * falls_on(time, length)
        guarantee = self.guarantee(policy)
        rate: Values = 1.0
        first = np.inf
        if benefit := self.withdrawals:
            rate = self.withdrawal_rate(policy) / self.events_per_year
            first = benefit.deferral + INSTANT
        charged = max((year for year, c in enumerate(terms.charges, 1) if c), default=0)
        return Situation(
            time=time,
            account=policy.account,
            guarantee=guarantee,
            withdrawal=self.withdrawal_due(policy),
            withdrawing=time > first,
            regular_payment=rate * guarantee,
            surrender_period=period * (time < self.term - INSTANT),
            surrender_charge=self.surrender_charge(time),
            charge_years=self.term if terms.charge_rate else charged,
            survival=self.survival(time),
            worth=lambda choice: self.worth(policy, choice, value),
            benefit_values=partial(self.benefit_values, policy),
            age=None if self.age is None else self.age + time,
            income_value=self.income_value(policy),
            zero_rate=policy.rates.zero_rate,
            run_time=run_time,
        )
