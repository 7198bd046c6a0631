"""What each event does to a variable annuity: the one statement that the loop and engines share.

Every rule is a pure function of arrays, so it acts alike on paths, policies and an engine's grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.base import Survival
from hedgesim.contracts.riders import Guarantee, Surrender, WithdrawalBenefit
from hedgesim.numerics.arrays import Array, Flags, Integers, Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.decision import Choice, Situation

RIDERS = ("withdrawal", "maturity", "death")


class PolicyState(NamedTuple):
    """The state of one policy in force."""

    time: Values
    """Years since issue."""
    account: Array
    bases: dict[str, Array]
    """Each rider's benefit base before roll-up, so that only events change it."""
    kind: Integers | None = None
    """In a book, which of the product's kinds of policy each entry is."""

    @property
    def duration(self) -> float:
        """`time`, for a single contract, whose entries all share it."""
        return float(self.time)


class Withdrawal(NamedTuple):
    policy: PolicyState
    paid: Values
    """To the policyholder."""
    claim: Values
    """The part that the account could not meet."""


def falls_on(time: Values, period: float) -> Flags | bool:
    """Return whether `time` is a whole number of periods."""
    return abs(time - np.rint(time / period) * period) < INSTANT


@dataclass(frozen=True)
class Rules:
    """A product's rules. In a book, the fields from `premium` on may be arrays."""

    riders: dict[str, Guarantee | WithdrawalBenefit]
    surrender_terms: Surrender
    events_per_year: int
    drains_in_advance: bool
    collects_in_advance: bool
    deaths_at_once: bool
    premium: Values
    term: Values
    rider_fee: Values
    total_fee: Values
    survival: Survival
    fund_fee: float = 0.0
    """The funds' own charge. On a path it is already out of their growth."""

    def at_issue(self, paths: int) -> PolicyState:
        bases = {
            name: np.full(paths, rider.guarantee or self.premium)
            for name, rider in self.riders.items()
        }
        return PolicyState(0.0, np.full(paths, self.premium), bases)

    @property
    def years(self) -> float:
        """`term`, for a single contract."""
        return float(self.term)

    @property
    def continuous_drain(self) -> Values:
        return self.total_fee * (not self.drains_in_advance) + self.fund_fee

    @property
    def continuous_income(self) -> Values:
        return self.rider_fee * (not self.collects_in_advance)

    def step_fees(self, step: float) -> tuple[Values, Values]:
        """Return the shares of the account, at a step's end, that are kept and that are income."""
        drained = np.maximum(self.continuous_drain * step, 1e-200)
        income = self.continuous_income * step * (-np.expm1(-drained) / drained)
        return np.exp(self.fund_fee * step - drained), income * math.exp(self.fund_fee * step)

    def advance_fees(self, time: Values) -> tuple[Values, Values]:
        """Return the shares of the account that are kept and that are income on a date."""
        due = falls_on(time, 1) & (time < self.term - INSTANT)
        kept = 1 - self.total_fee * (due & self.drains_in_advance)
        return kept, self.rider_fee * (due & self.collects_in_advance)

    def in_force(self, time: Values) -> Array:
        """Return the expected share of lives whose death has not been settled by `time`."""
        if self.deaths_at_once:
            return self.survival(time)
        return self.survival(np.where(self.matures(time), self.term, np.floor(time + INSTANT)))

    def matures(self, time: Values) -> Flags | bool:
        return time > self.term - INSTANT

    def guarantee(self, policy: PolicyState, rider: str | None = None) -> Array:
        """Return a rider's guarantee today, by default the leading rider's."""
        rider = rider or next(iter(self.riders), None)
        if rider not in self.riders:
            return 0.0 * policy.account
        return policy.bases[rider] * self.riders[rider].growth(policy.time)

    def shortfall(self, policy: PolicyState, rider: str) -> Array:
        """Return the claim if the `maturity` or `death` benefit falls due today."""
        return np.maximum(self.guarantee(policy, rider) - policy.account, 0.0)

    def withdrawal_due(self, policy: PolicyState) -> Values:
        benefit = self.riders.get("withdrawal")
        if not isinstance(benefit, WithdrawalBenefit):
            return 0.0
        time = policy.time
        due = falls_on(time, 1 / self.events_per_year) & (time > benefit.deferral + INSTANT)
        return policy.bases["withdrawal"] * (benefit.rate / self.events_per_year * due)

    def withdraw(self, policy: PolicyState, share: Values) -> Withdrawal:
        """Take a share of the contract withdrawal. Taking nothing on its date earns the bonus."""
        benefit = self.riders.get("withdrawal")
        if not isinstance(benefit, WithdrawalBenefit):
            return Withdrawal(policy, 0.0, 0.0)
        time, paid = policy.time, share * self.withdrawal_due(policy)
        bases = {
            name: base
            if name == "withdrawal"
            else np.maximum(base - paid / self.riders[name].growth(time), 0.0)
            for name, base in policy.bases.items()
        }
        if benefit.bonus:
            idle = (np.asarray(share) == 0) | (time < benefit.deferral + INSTANT)
            earned = idle & falls_on(time, 1 / self.events_per_year)
            bonus = (1 + benefit.bonus) ** (1 / self.events_per_year) - 1
            bases["withdrawal"] = bases["withdrawal"] * (1 + bonus * earned)
        account = np.maximum(policy.account - paid, 0.0)
        claim = paid - (policy.account - account)
        return Withdrawal(policy._replace(account=account, bases=bases), paid, claim)

    def surrender_charge(self, time: Values) -> Array:
        """Return the share of the account that the insurer keeps. An anniversary ends its year."""
        terms = self.surrender_terms
        if terms.charge_rate:
            return -np.expm1(-terms.charge_rate * (self.term - time))
        year = np.maximum(np.ceil(time - INSTANT), 1).astype(int)
        return np.asarray(np.take([*terms.charges, 0.0], year - 1, mode="clip"))

    def ratchet(self, policy: PolicyState) -> PolicyState:
        bases = dict(policy.bases)
        for name, rider in self.riders.items():
            if rider.ratchet_years and np.any(due := falls_on(policy.time, rider.ratchet_years)):
                level = policy.account * (due / rider.growth(policy.time))
                bases[name] = np.maximum(bases[name], level)
        return policy._replace(bases=bases)

    def worth(
        self, policy: PolicyState, choice: Choice, value: Callable[[PolicyState], Array]
    ) -> Array:
        """Return the net liability of a policy whose holder makes `choice` today.

        It plays the rest of the day, and `value` gives the net liability at the day's end.
        """
        after, _, claim = self.withdraw(policy, choice.withdrawal)
        # Value is proportional to the policy's size, so cashing in part is a share surrendering.
        staying = (1 - choice.surrender) * (1 - choice.partial_surrender)
        if np.all(staying == 1):
            return claim + self.staying_worth(after, value)
        worth = claim - (1 - staying) * self.surrender_charge(policy.time) * after.account
        return worth + staying * self.staying_worth(after, value) if np.any(staying) else worth

    def staying_worth(self, policy: PolicyState, value: Callable[[PolicyState], Array]) -> Array:
        """Return the net liability of a policy that stays, before today's ratchet and fee."""
        matures = self.matures(policy.time)
        if np.all(matures):
            return self.shortfall(policy, "maturity")
        later = self.ratchet(policy)
        if self.drains_in_advance or self.collects_in_advance:
            kept, income = self.advance_fees(policy.time)
            worth: Array = (
                value(later._replace(account=later.account * kept)) - income * later.account
            )
        else:
            worth = value(later)
        if np.any(matures):
            return np.where(matures, self.shortfall(policy, "maturity"), worth)
        return worth

    def situation(
        self, policy: PolicyState, elapsed: Values, value: Callable[[PolicyState], Array]
    ) -> Situation:
        """Describe the holder's position, `elapsed` years after their last decision."""
        time, terms = policy.time, self.surrender_terms
        period: Values = elapsed if terms.when == "anytime" else 0.0
        if terms.when in ("anniversary", "event_dates"):
            length = 1.0 if terms.when == "anniversary" else 1 / self.events_per_year
            period = length * falls_on(time, length)
        guarantee, benefit = self.guarantee(policy), self.riders.get("withdrawal")
        rate, first = 1.0, np.inf
        if isinstance(benefit, WithdrawalBenefit):
            rate, first = benefit.rate / self.events_per_year, benefit.deferral + INSTANT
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
            benefit_values=partial(self._benefit_values, policy),
        )

    def _benefit_values(self, policy: PolicyState, rate: float) -> dict[str, Values]:
        """Discount each guarantee's payments for interest and survival, as they stand today."""
        now, term = np.asarray(policy.time)[..., None], np.asarray(self.term)[..., None]
        per_year = self.events_per_year
        ahead = np.arange(1, np.max(term - now) * per_year + 2) / per_year
        dates = np.floor(now * per_year + INSTANT) / per_year + ahead
        within = dates < term + INSTANT
        dates = np.minimum(dates, term)
        alive = self.survival(dates) / np.maximum(self.survival(now), 1e-300)
        discount = np.exp(-rate * (dates - now))
        values = {}
        for name, rider in self.riders.items():
            if isinstance(rider, WithdrawalBenefit):
                flows = alive * within * (dates > rider.deferral + INSTANT) * rider.rate / per_year
            elif name == "death":
                flows = -np.diff(alive, prepend=1.0) * rider.growth(dates)
            else:
                flows = (alive * rider.growth(dates)) * (ahead == ahead[-1])
            values[name] = policy.bases[name] * np.sum(flows * discount, axis=-1)
        return values
