"""What an engine must provide."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt

from hedgesim.behaviour.base import Behaviour
from hedgesim.contracts.base import Agenda, Contract, Survival
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core.spec import Spec
from hedgesim.instruments.base import Security
from hedgesim.markets.base import Market
from hedgesim.mortality.base import Mortality, NoDeaths
from hedgesim.pricing.fair_fee import solve_fee
from hedgesim.state.market import Greeks, MarketState


class EngineSettings(Spec):
    """Which engine values the contract, and how finely."""

    name: str | None = None
    """The engine. The default is the best that supports the contract and assumed market."""
    refinement: int = Field(default=0, ge=-2, le=4)
    """Each step up halves the spacing of an engine's grids."""
    paths: int | None = Field(default=None, ge=1000)
    """The paths on which a simulation engine is fitted."""
    seed: NonNegativeInt = 0
    """The seed of those paths."""


@dataclass(frozen=True)
class Basis:
    """A contract and the assumptions under which it is valued: all that an engine sees."""

    contract: Contract
    market: Market
    mortality: Mortality
    behaviour: Behaviour
    settings: EngineSettings
    steps_per_year: float = 12
    """How often a holder who may surrender at any time considers it, unless they are optimal."""
    paths: int = 1
    """The paths that the engine will be asked about at each date."""
    in_history: bool = False
    """Whether the market's curve and volatility may change every day."""

    @property
    def survival(self) -> Survival:
        return partial(self.mortality.survival, self.contract.age)

    @property
    def has_deaths(self) -> bool:
        return not isinstance(self.mortality, NoDeaths)

    @property
    def agenda(self) -> Agenda:
        return self.contract.agenda(self.has_deaths, self.behaviour.surrenders)

    @property
    def is_american(self) -> bool:
        """Whether the holder surrenders optimally at any instant."""
        contract = self.contract
        anytime = isinstance(contract, VariableAnnuity) and contract.surrender.when == "anytime"
        return anytime and self.behaviour.model == "optimal"

    def but(self, **changes: Any) -> "Basis":
        return replace(self, **changes)


class Engine(ABC):
    """Values a contract for a whole block of paths. It solves once, on first use, then answers."""

    name: ClassVar[str]

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    @classmethod
    @abstractmethod
    def refusal(cls, basis: Basis) -> str | None:
        """Return why this engine cannot value `basis`, as a clause, or None if it can."""

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """Return whether the engine should be the default, given that it is able."""
        return True

    @property
    @abstractmethod
    def greeks(self) -> tuple[str, ...]:
        """The names that `value` can be asked for."""

    @abstractmethod
    def value(self, exposure: Any, market: MarketState, greeks: Collection[str]) -> Greeks:
        """Return at least `greeks` for one policy in force on each path, after the day's events.

        `value` is the net liability, and `delta` and `gamma` are per unit of account. The answer
        depends on the arguments alone, and is never asked for at or after maturity.
        """

    def at_issue(self, exposure: Any, market: MarketState, greeks: Collection[str]) -> Greeks:
        """Return `value` on one path at time 0, as accurately as the engine can.

        It may add `error`, an estimate of the error in the value, or `standard_error`.
        """
        return self.value(exposure, market, greeks)

    def under(self, basis: Basis) -> "Engine":
        """Return an engine like this one for another basis."""
        return type(self)(basis)

    def for_block(self) -> Self:
        """Return the engine for one block. One that remembers its path returns a fresh copy."""
        return self

    def exhibits(self) -> dict[str, pd.DataFrame]:
        """Return tables about the solution, which are stored with a result."""
        return {}

    def quote(self, market: MarketState, greeks: Collection[str]) -> dict[str, float]:
        """Return the net liability, contract value and Greeks of the sale on a one-path market."""
        policies = self.basis.contract.open(market, self.basis.survival)
        policies.collect(market)
        quoted = policies.quote(self.at_issue(policies.exposure(), market, {"value", *greeks}))
        return {name: float(np.ravel(value)[0]) for name, value in quoted.items()}

    @classmethod
    def fair_contract(cls, parts: list[tuple[float, Basis]], market: MarketState) -> Contract:
        """Return the contract priced to leave no net liability over groups of policyholders."""
        contract = parts[0][1].contract
        assert isinstance(contract, VariableAnnuity)

        def net_liability(fee: float, rough: bool) -> float:
            return sum(
                share * cls(basis.but(contract=contract.with_fee(fee))).net_liability(market, rough)
                for share, basis in parts
            )

        free_exit = all(basis.is_american for _, basis in parts) and not (
            contract.surrender.charge_rate or any(contract.surrender.charges[:1])
        )
        touches = free_exit and (contract.income_timing or contract.fee_timing) == "continuous"
        return contract.with_fee(solve_fee(net_liability, contract, touches))

    def net_liability(self, market: MarketState, rough: bool) -> float:
        """Return the net liability of the sale. If `rough`, speed matters more than accuracy."""
        return self.quote(market, ())["net_liability"]


class Pricer(ABC):
    """Values instruments under one market model."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    @abstractmethod
    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        """Return `greeks` for one unit, after the day's coupon and before expiry.

        `delta` and `gamma` are per unit of the index. A Greek left out is zero. Raise
        `InputError` for a security that this model cannot value.
        """
