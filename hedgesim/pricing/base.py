"""What an engine must provide."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from hedgesim.contracts.base import Contract
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.fair_fee import solve_fee
from hedgesim.pricing.pricer import Pricer, pricer_for
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term


class Estimate(NamedTuple):
    """A simulated figure for each of some policies, whose errors are independent."""

    mean: Array
    variance: Array
    """The square of its standard error."""

    def total(self) -> "Estimate":
        return Estimate(self.mean.sum(keepdims=True), self.variance.sum(keepdims=True))


class Engine(ABC):
    """Values a contract for a whole block of paths. It solves once, on first use, then answers."""

    name: ClassVar[str] = "plug-in"
    simulates: ClassVar[bool] = False
    """Whether `engine.paths` and `engine.seed` mean anything to it."""
    least_paths: ClassVar[int] = 1000
    follows_drift: ClassVar[bool] = False
    """Whether it lets an account's shares in its funds drift. If not, it takes them as kept."""
    has_memory: ClassVar[bool] = True
    """Whether its answers in history can depend on the dates on which it was asked before."""
    has_grid: bool = True
    """Whether `engine.refinement` does."""
    terms: ClassVar[frozenset[Term]] = frozenset()
    """The terms and behaviours that it values. A basis with any other is refused for it."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        """Return why this engine cannot value `basis`, as a clause, or None if it can."""
        return None

    @classmethod
    def objection(cls, basis: Basis) -> str | None:
        """Return its `refusal`, or else the terms of `basis` that it has not declared."""
        lacking = " or ".join(sorted(basis.terms - cls.terms))
        return cls.refusal(basis) or (f"it does not allow for {lacking}" if lacking else None)

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """Return whether the engine should be the default, given that it is able."""
        return True

    @property
    def greeks(self) -> tuple[str, ...]:
        """The names that `value` can be asked for. Any other Greek is found by bumping."""
        return ("value",)

    def prices(self, market: MarketState) -> Prices:
        """Return the assumed model's prices of bonds and options."""
        return self._pricer.on(market)

    @cached_property
    def _pricer(self) -> Pricer:
        return pricer_for(self.basis)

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

    def estimates(self, exposure: Any, market: MarketState, greeks: bool) -> dict[str, Estimate]:
        """Return the value on one path, and any Greeks in money, if each has a standard error."""
        return {}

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
