"""What a policyholder is asked, and what they answer."""

from collections.abc import Callable
from dataclasses import dataclass

from hedgesim.numerics.arrays import Array, Flags, Values


@dataclass(frozen=True, slots=True)
class Choice:
    """What policyholders do on one date. Each field is a share from 0 to 1, or an array of them."""

    withdrawal: Values = 1.0
    """The share of the contract withdrawal taken. Taking none earns the bonus."""
    surrender: Values = 0.0
    """The share of policies that then surrender in full."""
    partial_surrender: Values = 0.0
    """The share of its account that each staying policy cashes in. Guarantees fall in step."""


@dataclass(frozen=True, slots=True)
class Situation:
    """A policy on a date when its holder may act. Amounts are per policy; fields may be arrays."""

    time: Values
    """Years since issue."""
    account: Array
    guarantee: Values
    """The withdrawal benefit's base, or else the maturity guarantee, or else the death one."""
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

    @property
    def can_surrender(self) -> Flags | bool:
        return self.surrender_period > 0
