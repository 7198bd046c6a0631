"""What a policyholder is asked, and what they answer."""

from collections.abc import Callable
from dataclasses import dataclass

from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.state.day_rates import NO_RATES


@dataclass(frozen=True, slots=True)
class Choice:
    """What policyholders do on one date. Each field is a share from 0 to 1, or an array of them."""

    withdrawal: Values = 1.0
    """The share of the contract withdrawal taken. Taking none earns the bonus."""
    surrender: Values = 0.0
    """The share of policies that then surrender in full."""
    partial_surrender: Values = 0.0
    """The share of its account that each staying policy cashes in. Guarantees fall in step."""
    excess: Values = 0.0
    """The same, taken with a contract withdrawal, whether or not surrender is allowed."""
    take_up: Values = 1.0
    """The share that takes an income benefit's annuity, where it is worth more than the account."""

    @property
    def cashed_in(self) -> Values:
        """The share of its account that each staying policy takes beyond its withdrawal."""
        return self.partial_surrender + self.excess * (1 - self.partial_surrender)


@dataclass(frozen=True, slots=True)
class Situation:
    """A policy on a date when its holder may act. Amounts are per policy; fields may be arrays."""

    time: Values
    """Years since issue."""
    account: Array
    guarantee: Values
    """The withdrawal benefit's base, or else the income, maturity or death benefit's."""
    withdrawal: Values
    """The contract withdrawal on offer today: 0 if there is none."""
    withdrawing: Flags | bool
    """Whether the contract has withdrawals and their deferral is over."""
    regular_payment: Values
    """The contract withdrawal on a date that has one, or the guarantee if no date has."""
    surrender_period: Values
    """The years since surrender was last allowed, or 0 if it is not allowed today."""
    surrender_charge: Values
    """The share of the account that the insurer keeps on surrender."""
    charge_years: Values
    """How long surrender charges last: 0 if there are none."""
    survival: Values
    """The expected share of the original lives still alive."""
    worth: Callable[[Choice], Values]
    """The insurer's net liability if the holder makes a choice. Set `needs_values` to use it."""
    benefit_values: Callable[[float], dict[str, Values]]
    """The actuarial present value of each rider's guarantee, at a discount rate."""
    age: Values | None = None
    """The holder's age today, if the contract has one."""
    income_value: Values = 0.0
    """The value of an income benefit's annuity, or 0 if it cannot be taken today."""
    zero_rate: Callable[[float], Values] = NO_RATES.zero_rate
    """The day's continuous zero rate for a term in years."""
    run_time: float | None = None
    """Years since the start of the run. An engine's grid has none."""

    @property
    def can_surrender(self) -> Flags | bool:
        return self.surrender_period > 0
