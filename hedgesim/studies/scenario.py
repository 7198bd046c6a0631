"""The tables of a scenario, checked."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveInt,
    field_validator,
    model_validator,
)

from hedgesim.analytics.settings import ReportSettings
from hedgesim.behaviour.base import AnyBehaviour, Static
from hedgesim.behaviour.mass_lapse import MassLapse
from hedgesim.core.facts import NO_DEATHS, NO_SURRENDER, Facts, idle_if
from hedgesim.core.spec import Positive, Spec
from hedgesim.markets.funds import BetaFund, Fund
from hedgesim.markets.shock_grid import ShockGrid
from hedgesim.markets.shocks import (
    EquityShock,
    RateShock,
    Shock,
    VolatilityShock,
    by_key,
    one_or_more,
)
from hedgesim.mortality.base import NoDeaths
from hedgesim.pricing.basis import EngineSettings
from hedgesim.state.calendar import PER_YEAR, Calendar, Frequency
from hedgesim.state.market import EQUITY, FACTOR_WORDS
from hedgesim.state.scale import Scale, Steps
from hedgesim.strategies.hedge import Hedge
from hedgesim.studies.book.settings import BookSettings
from hedgesim.studies.cascade import CascadeSettings
from hedgesim.studies.choices import AnyContract, AnyMarket, AnyMortality
from hedgesim.studies.reverse_settings import ReverseSettings

_SOURCES = ("file", "embedded", "frame")


class Assumed(Spec):
    """What the hedger prices with. A table with no `model` changes only the keys that it gives."""

    market: AnyMarket
    """The default is the world's, or in history Black-Scholes on each day's data."""
    mortality: AnyMortality
    """The default is the world's."""
    behaviour: AnyBehaviour
    """The default is the world's."""


class Stress(Spec):
    """Changes to the world that the hedger has not priced."""

    equity: Annotated[EquityShock | list[EquityShock] | None, one_or_more(EquityShock)] = None
    """A jump in an index, or a list of them."""
    rates: Annotated[RateShock | list[RateShock] | None, one_or_more(RateShock)] = None
    """A lasting shift or twist of interest rates, or a list of them."""
    volatility: Annotated[
        VolatilityShock | list[VolatilityShock] | None, one_or_more(VolatilityShock)
    ] = None
    """A lasting change in volatility, or a list of them."""
    lapse_scale: Scale = 1.0
    """A multiplier on lapse rates: a number, or `{ at, scale }` from a date, or a list of those."""
    mortality_scale: Scale = 1.0
    """A multiplier on each life's force of mortality, in the same forms."""
    mass_lapse: MassLapse | None = None
    """A wave of surrenders."""
    grid: ShockGrid | None = None
    """What instant moves would do on some dates of the run."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(not facts.can_surrender, NO_SURRENDER, "lapse_scale")
        return idle | idle_if(not facts.anybody_dies, NO_DEATHS, "mortality_scale")

    def steps(self, key: Literal["lapse_scale", "mortality_scale"], calendar: Calendar) -> Steps:
        return Steps.of(getattr(self, key), calendar, f"stress.{key}")

    def check_scales(self, calendar: Calendar, horizon: float) -> None:
        for key in ("lapse_scale", "mortality_scale"):
            self.steps(key, calendar).check_within(horizon, f"stress.{key}")

    @property
    def shocks(self) -> dict[str, Shock]:
        return by_key(equity=self.equity, rates=self.rates, volatility=self.volatility)


class Simulation(Spec):
    """How the study is run."""

    paths: PositiveInt | None = None
    """The number of paths. The default is 10,000, or as many as a replayed world has."""
    seed: NonNegativeInt = 0
    """The same seed gives the same result, on any number of workers."""
    step: Frequency | None = None
    """The market's step, `monthly` by default. A `band` is checked each step, or else daily."""
    lives: Literal["pooled"] | PositiveInt = "pooled"
    """Use expected decrements, or draw the deaths and lapses of this many lives."""
    horizon: Positive | None = None
    """Stop after this many years, and mark what is left to market."""
    ledger_paths: NonNegativeInt | None = None
    """How many paths keep a full ledger. The default is up to 128, within 250,000 rows."""
    attribution: Literal["none", "ledger", "all"] = "ledger"
    """The paths on which P&L is attributed. `ledger` takes 128 if by default under 30 keep one."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        leaves = facts.anybody_dies or (facts.can_surrender and facts.anybody_surrenders)
        is_unstepped = facts.is_price and not facts.can_surrender_at_any_time
        is_daily = facts.is_history and not facts.can_surrender_at_any_time
        return (
            idle_if(not facts.is_random, "nothing in this world is drawn at random", "seed")
            | idle_if(not leaves, "nobody dies or surrenders", "lives")
            | idle_if(is_daily, "history steps through its own dates", "step")
            | idle_if(is_unstepped, "nobody can surrender between anniversaries", "step")
        )

    @field_validator("step", "lives", mode="before")
    @classmethod
    def _word_or_count(cls, given: Any, info: Any) -> Any:
        words = list(PER_YEAR) if info.field_name == "step" else ["pooled"]
        if given is not None and given not in words and not (type(given) is int and given > 0):
            raise ValueError(f"should be a positive whole number, or {' or '.join(words)}")
        return given


class Scenario(Spec):
    """One variant of a study."""

    title: str = ""
    """Heads the report."""
    contract: AnyContract | None = None
    """The contract that is sold."""
    book: BookSettings | None = None
    """In place of `contract`: policies in force, and new business."""
    market: AnyMarket
    """How the market moves."""
    funds: dict[str, Fund] = Field(default_factory=dict)
    """The funds that accounts can be in, by name. Without any, accounts follow the index."""
    fund: BetaFund | None = None
    """In place of `funds`: one fund with a beta, valued at the volatility of `assumed.market`."""
    mortality: AnyMortality = NoDeaths()
    """How policyholders die."""
    behaviour: AnyBehaviour = Static()
    """What policyholders do."""
    assumed: Assumed = Field(default_factory=dict, validate_default=True)
    """What the hedger believes."""
    stress: Stress = Stress()
    """Shocks to the world."""
    hedge: list[Hedge] = Field(default_factory=list)
    """The hedge programs, which all run on the same paths."""
    engine: EngineSettings = Field(default=EngineSettings(), validate_default=True)
    """The pricing engine."""
    simulation: Simulation = Simulation()
    """The size of the run."""
    cascade: CascadeSettings | None = None
    """Follow the risk from the policyholder to the hedged insurer."""
    reverse: ReverseSettings | None = None
    """A reverse stress test, for `hedgesim reverse`."""
    report: ReportSettings = ReportSettings()
    """What the report measures."""

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, given: Any) -> Any:
        """Lay each assumed table that names no model over the world's."""
        if not isinstance(given, dict) or not isinstance(given.get("assumed", {}), dict):
            return given
        if isinstance(given.get("hedge"), dict):
            raise ValueError("write [[hedge]], with double brackets: there may be several")
        assumed = dict(given.get("assumed", {}))
        for name in ("mortality", "behaviour"):
            own, world = assumed.get(name), given.get(name, {})
            if own and isinstance(own, dict) and "model" not in own and isinstance(world, dict):
                if any(key in own for key in _SOURCES):
                    world = {key: value for key, value in world.items() if key not in _SOURCES}
                assumed[name] = world | own
        return given | {"assumed": assumed}

    @field_validator("assumed", mode="before")
    @classmethod
    def _default_to_the_world(cls, given: Any, info: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if not {"market", "mortality", "behaviour"} <= set(info.data):
            raise ValueError(ALREADY_REPORTED)
        market = info.data["market"]
        table = market.model_dump(by_alias=True, exclude_unset=True) | {"model": market.named}
        default, own = market.default_assumption(table), given.get("market") or {}
        if isinstance(own, dict) and "model" not in own:
            own = market if default is table and not own else merged(default, own)
        others = {name: given.get(name) or info.data[name] for name in ("mortality", "behaviour")}
        return given | others | {"market": own}

    @field_validator("engine")
    @classmethod
    def _key_rates_of_the_hedges(cls, engine: EngineSettings, info: Any) -> EngineSettings:
        keys = sorted({key for h in info.data.get("hedge", ()) for key in h.rule.key_rates()})
        is_settled = engine.key_rates or not keys
        return engine if is_settled else engine.model_copy(update={"key_rates": keys})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.contract is None) == (self.book is None):
            raise ValueError("give either [contract] or [book]")
        kind = self.contract.kind if self.contract else "book"
        if lacking := (self.contract.needs if self.contract else {EQUITY}) - self.market.factors:
            needed = FACTOR_WORDS[min(lacking)]
            raise ValueError(f"the {kind} needs a market with {needed}, not {self.market.model}")
        if self.fund and self.funds:
            raise ValueError("give [fund] or [funds], not both")
        if (self.fund or self.funds) and self.contract and not self.contract.has_account:
            raise ValueError(f"the {kind} has no account to invest in a fund")
        names = [hedge.name for hedge in self.hedge]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two hedges are called {twice[0]!r}: give each its own name")
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        if self.book and self.book.has_fund_columns:
            return {}
        contracts = self.book.products.values() if self.book else [self.contract]
        held = {name for c in contracts if c for name in c.fund_choice[0] or self.funds}
        unheld = (f"funds.{name}" for name in self.funds if name not in held)
        return dict.fromkeys(unheld, "no allocation names it")

    @property
    def step(self) -> Frequency:
        """The world's own step, which no hedge affects."""
        return self.simulation.step or "monthly"

    @property
    def band_step(self) -> Frequency:
        return self.simulation.step or "daily"


ALREADY_REPORTED = "the world has a fault of its own"


def merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `table` with `changes` laid over it, inner tables key by key."""
    nested = {
        key: merged(table[key], value)
        for key, value in changes.items()
        if isinstance(value, dict) and isinstance(table.get(key), dict)
    }
    return table | changes | nested
