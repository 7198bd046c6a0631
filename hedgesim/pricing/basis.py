"""A contract and the assumptions under which it is valued."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, field_validator

from hedgesim.behaviour.base import Behaviour
from hedgesim.contracts.base import Agenda, Contract, Survival
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import Spec
from hedgesim.markets.base import Market
from hedgesim.markets.funds import Lineup
from hedgesim.mortality.base import Mortality
from hedgesim.mortality.joint import with_joint_life
from hedgesim.state.sensitivity import DEFAULT_KEY_RATES, KeyRates
from hedgesim.state.terms import Term


class EngineSettings(Spec):
    """Which engine values the contract, and how finely."""

    name: str | None = None
    """The engine. The default is the best that supports the contract and assumed market."""
    refinement: int = Field(default=0, ge=-2, le=4)
    """Each step up halves the spacing of an engine's grids."""
    paths: int | None = Field(default=None, ge=1)
    """The paths on which a simulation engine is fitted: at least 1,000. For `seriatim`, the
    scenarios for each policy, whose default depends on the size of the book."""
    seed: NonNegativeInt = 0
    """The seed of those paths."""
    key_rates: list[Annotated[float, Field(gt=0, le=150)]] | None = None
    """The years of the key rates, which `price` and attribution then report. The default is
    the maturities with which `greeks` hedges key rates. Failing those, a strategy that asks gets
    1, 2, 5, 10, 20 and 30."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(not facts.engine_simulates, "the engine draws no paths", "paths", "seed")
        # A simulated world may price options on a grid of its own.
        prices_options = facts.trades_options and not (facts.is_price or facts.is_history)
        has_grid = facts.engine_has_grid or prices_options
        return idle | idle_if(not has_grid, "the engine has no grid", "refinement")

    @field_validator("key_rates")
    @classmethod
    def _ascending(cls, keys: list[float] | None) -> list[float] | None:
        if keys is not None and (not keys or sorted(set(keys)) != keys):
            raise ValueError("should be years in ascending order, such as [2, 5, 10, 30]")
        return keys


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
    funds: Lineup | None = None
    """The funds that the account is in, unless it follows the first index."""

    @cached_property
    def key_rates(self) -> KeyRates:
        return KeyRates(self.settings.key_rates or DEFAULT_KEY_RATES)

    @property
    def follows_history(self) -> bool:
        """Whether the model's rates or volatility can stray each day from what they foretold."""
        has_mix = self.funds is not None and self.funds.sets_volatility
        return self.in_history and self.market.moves_in_history(has_mix)

    @cached_property
    def lives(self) -> Mortality:
        """The mortality that ends the contract: with a joint life, that of the last survivor."""
        return with_joint_life(self.mortality, *self.contract.joint_life)

    @property
    def survival(self) -> Survival:
        return partial(self.lives.survival, self.contract.age)

    @property
    def terms(self) -> frozenset[Term]:
        """The terms and behaviours in use that only some engines can value."""
        moot = set()
        if not self.contract.has_withdrawals:
            moot |= {Term.FIRST_WITHDRAWAL_AGE, Term.EXCESS_WITHDRAWAL}
        if not self.has_deaths:
            moot.add(Term.MONTH_END_DEATHS)
        if not self.contract.allows_surrender:
            moot.add(Term.RATE_SENSITIVE_LAPSE)
        return (self.contract.terms | self.behaviour.terms) - moot

    @property
    def rate_overhang(self) -> float:
        """The years past the contract's end for which interest rates still move its value."""
        return max(self.contract.rate_horizon - self.contract.years, self.behaviour.rate_tenor)

    @property
    def has_deaths(self) -> bool:
        return self.mortality.has_deaths

    @property
    def agenda(self) -> Agenda:
        return self.contract.agenda(self.has_deaths, self.behaviour.surrenders)

    @property
    def is_american(self) -> bool:
        """Whether the holder surrenders optimally at any instant."""
        return self.contract.surrenders_at_any_time and self.behaviour.is_optimal

    def but(self, **changes: Any) -> "Basis":
        return replace(self, **changes)
