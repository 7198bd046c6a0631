"""What a contract must provide to the loop."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.facts import NO_DEATHS, Facts, idle_if
from hedgesim.core.spec import NonNegative, Spec
from hedgesim.data.sources import LifeTableSource
from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

Survival: TypeAlias = Callable[[Values], Array]
"""The expected share of lives alive at a number of years after issue."""
CASH_FLOWS = ("fees", "charges", "claims", "payouts")


class Stage(IntEnum):
    """The order of events that fall on one date."""

    MARKET = 1
    PAYMENT = 2
    DEATH = 3
    ARREARS = 4
    ACTION = 5
    SETTLEMENT = 6
    FEE = 7
    MARK = 8


@dataclass(frozen=True)
class Agenda:
    """When a contract's events fall."""

    years: dict[Stage, Array]
    """The dates of each stage, in years from issue."""
    continuous: frozenset[Stage] = field(default_factory=frozenset)
    """Stages that also run between those dates, as often as the market moves."""


class Policies(ABC):
    """One contract on a block of paths.

    Cash flows are running totals of present values at issue, all positive as named. `payouts` is
    the policyholders' side: all that they receive, from their own account or the insurer.
    """

    def __init__(self, paths: int) -> None:
        self.time: Values = 0.0
        """Years since issue, which the loop sets. It is exact on the contract's own dates."""
        self.in_force: Array = np.ones(paths)
        self.fees, self.charges = np.zeros(paths), np.zeros(paths)
        self.claims, self.payouts = np.zeros(paths), np.zeros(paths)
        self.log: Callable[[str, Values], None] | None = None
        """If set, told the name and nominal amount of each event."""

    def copy(self) -> Self:
        """Return an independent copy, on which events can be tried."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(twin, name, value.copy())
        twin.log = None
        return twin

    def net_cash(self) -> Array:
        """Return the present value of the insurer's cash flows so far."""
        return self.fees + self.charges - self.claims

    def accrue(self, market: MarketState, step: float) -> None:  # noqa: B027
        """Follow the market over a step of `step` years, and take continuous fees."""

    def pay(self, market: MarketState) -> None:  # noqa: B027
        """Make the payments of `Stage.PAYMENT`."""

    def die(self, share: Values, market: MarketState) -> None:
        """Settle the deaths of a share of the policies in force."""
        self.in_force *= 1 - share

    def open_date(self, market: MarketState) -> None:  # noqa: B027
        """Take the fees of `Stage.ARREARS`, and do whatever else comes before the holder acts."""

    def observe(self, market: MarketState) -> None:  # noqa: B027
        """Note what the holder can see of the market. It is called before `situation`."""

    def situation(self, value: Callable[[Any], Array]) -> Situation:
        """Describe the holder's position. `value` gives the net liability of an exposure."""
        raise NotImplementedError

    def act(self, choice: Choice, market: MarketState) -> None:
        """Carry out the holder's choice."""
        raise NotImplementedError

    def has_cash_value(self) -> Flags:
        """Return where surrendering would pay the holder anything."""
        return np.zeros(self.in_force.size, bool)

    def surrender(self, share: Values, market: MarketState) -> None:
        """Surrender a share of the policies in force, on any date."""
        raise InputError("this contract cannot be surrendered")

    def settle(self, market: MarketState) -> None:  # noqa: B027
        """Reset guarantees, and mature the contract on its last date."""

    def collect(self, market: MarketState) -> None:  # noqa: B027
        """Take the fees or premium of `Stage.FEE`."""

    def close_day(self, market: MarketState) -> None:  # noqa: B027
        """Remember what the next step's deaths need. Called only if anybody dies."""

    @abstractmethod
    def exposure(self, growth: Values | None = None) -> Any:
        """Return the state of one policy as engines need it, its fund scaled by `growth`."""

    def total(self, greeks: Greeks, exposure: Any, market: MarketState) -> Greeks:
        """Turn an engine's figures for one policy into those of all in force."""
        return {name: values * self.in_force for name, values in greeks.items()}

    def quote(self, greeks: Greeks) -> Greeks:
        """Turn an engine's figures, taken after the opening fee, into those of the sale.

        The result has `net_liability` and `contract_value` beside the Greeks.
        """
        quoted = dict(greeks)
        value = quoted["contract_value"] = quoted.pop("value")
        return quoted | {"net_liability": value - self.net_cash()}

    def describe(self) -> dict[str, Array]:
        """Return the state that strategies and the ledger show, such as `account`."""
        return {}


class Contract(Spec):
    """The terms of a policy."""

    kind: str = "plug-in"
    """The kind of contract, or `file.py:Class`."""
    age: NonNegative | None = None
    """The policyholder's age at issue."""

    needs: ClassVar[frozenset[str]] = frozenset()
    """What the market must have: `equity` or `cpi`."""
    engines: ClassVar[tuple[str | type, ...]] = ()
    """Its own engines, by registered name or class. Without any, the model's are used."""
    has_account: ClassVar[bool] = False
    """Whether it has an account in funds, by which its engines' delta and gamma then are."""

    @property
    @abstractmethod
    def years(self) -> float:
        """The years to the last payment. Call `for_life` first."""

    @property
    @abstractmethod
    def size(self) -> float:
        """The premium, against which bands and errors are measured."""

    @property
    def is_priced(self) -> bool:
        """Whether the fee or premium is known, or is still to be made fair."""
        return True

    @property
    def allows_surrender(self) -> bool:
        return False

    @property
    def surrenders_at_any_time(self) -> bool:
        return False

    @property
    def has_fee_at_sale(self) -> bool:
        return False

    @property
    def looks_back(self) -> bool:
        """Whether a payment depends on the market before the sale."""
        return False

    @property
    def has_withdrawals(self) -> bool:
        """Whether the holder chooses how much to withdraw."""
        return False

    @property
    def terms(self) -> frozenset[Term]:
        """Its terms that only some engines can value."""
        return frozenset()

    @property
    def joint_life(self) -> tuple[float | None, LifeTableSource | None]:
        """A second life's age at issue, and its own table, if it has them."""
        return None, None

    @property
    def rate_horizon(self) -> float:
        """The years from issue to the last interest rate that its value depends on."""
        return self.years

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(not facts.anybody_dies, NO_DEATHS, "age")

    def for_life(self, lifespan: Callable[[], float]) -> Self:
        """Return the contract with an open term closed by the policyholder's `lifespan`."""
        return self

    def gross(self) -> Self | None:
        """Return the contract whose net liability is this one's before fees, if it has any."""
        return None

    @property
    def fund_choice(self) -> tuple[dict[str, float] | None, bool]:
        """The account's shares by fund, and whether they are kept."""
        return None, False

    def with_fund_fee(self, fee: float) -> Self:
        """Return the contract as engines see it, when its funds charge `fee` a year."""
        return self

    def opening_fee(self) -> float:
        """Return the insurer's income on the day of sale, in proportion to the account."""
        return 0.0

    @abstractmethod
    def agenda(self, deaths: bool, surrenders: bool) -> Agenda:
        """Return the contract's dates, given whether anybody dies or surrenders."""

    @abstractmethod
    def open(self, market: MarketState, survival: Survival) -> Policies:
        """Sell the contract on every path of `market`."""
