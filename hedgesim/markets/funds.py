"""The policyholders' funds: how each is mapped to the indices, and the account's mix of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.facts import ONLY_PATHS, Facts, idle_if
from hedgesim.core.registry import suggest
from hedgesim.core.spec import NonNegative, Rate, Spec, Volatility
from hedgesim.markets.equity import Equity
from hedgesim.state.market import INDEX, Mix

_ROUNDING = 1e-6


class _OwnReturns(Spec):
    tracking_error: Volatility = 0.0
    """The volatility of its own returns, which are independent of the indices."""
    alpha: Rate = 0.0
    """The mean of its own returns, a year."""
    history: Equity | None = None
    """In history: its own prices. The other keys are then only what the hedger believes."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(facts.is_price, ONLY_PATHS, "alpha", "history")


class Fund(_OwnReturns):
    """A fund mapped to indices. The guarantee is valued at the fund's own volatility."""

    weights: dict[str, NonNegative]
    """Its share in each index, restored at each market step. The rest is in cash."""
    fee: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Its own yearly charge, which drains the account and is not the insurer's income."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.history and self.alpha:
            raise ValueError("a history has its own alpha: remove it")
        if (total := sum(self.weights.values())) > 3:
            raise ValueError(f"weights add up to {total:g}: write 60% as 0.6")
        return self


class BetaFund(_OwnReturns):
    """One fund that holds `beta` in the index. It is valued at the volatility of assumed.market."""

    beta: float = Field(default=1.0, gt=0, le=3)
    """Its return over cash for a unit return of the index over cash. Deltas are scaled by it."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.history and (self.tracking_error or self.alpha):
            raise ValueError("a history has its own tracking_error and alpha: remove them")
        return self

    def as_lineup(self) -> "Lineup":
        own = {name: getattr(self, name) for name in _OwnReturns.model_fields}
        fund = Fund(weights={INDEX: self.beta}, **own)
        return Lineup({"": fund}, {"": 1.0}, rebalanced=True, sets_volatility=False)


@dataclass(frozen=True)
class Lineup:
    """The funds on offer, and how an account is spread over them at the start."""

    funds: Mapping[str, Fund]
    allocation: Mapping[str, float]
    rebalanced: bool
    sets_volatility: bool = True
    """Whether the guarantee is valued at the account's own volatility."""

    @classmethod
    def of(
        cls, funds: Mapping[str, Fund], allocation: Mapping[str, float] | None, rebalanced: bool
    ) -> "Lineup":
        if allocation is None and len(funds) > 1:
            raise InputError(
                f"allocation is missing: it gives the account's share in {', '.join(funds)}"
            )
        for name in allocation or ():
            if name not in funds:
                known = suggest(name, funds) if funds else "describe it in [funds.NAME]"
                raise InputError(f"allocation names the fund {name!r}; {known}")
        shares = allocation or dict.fromkeys(funds, 1.0)
        if abs((total := sum(shares.values())) - 1) > _ROUNDING:
            raise InputError(f"allocation adds up to {total:g}, not 1")
        return cls(funds, {name: x / total for name, x in shares.items() if x}, rebalanced)

    @property
    def drifts(self) -> bool:
        """Whether the account's mix of funds changes with the market."""
        return len(self.allocation) > 1 and not self.rebalanced

    @property
    def fee(self) -> float:
        return sum(share * self.funds[name].fee for name, share in self.allocation.items())

    def mix(self, shares: Mapping[str, float] | None = None) -> Mix:
        """Return the account as one fund, at the start or with these shares."""
        weights: dict[str, float] = {}
        own = 0.0
        for name, share in (shares or self.allocation).items():
            fund = self.funds[name]
            own += (share * fund.tracking_error) ** 2
            for index, weight in fund.weights.items():
                weights[index] = weights.get(index, 0.0) + share * weight
        return Mix({index: w for index, w in weights.items() if w}, math.sqrt(own))
