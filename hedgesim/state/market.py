"""The market on one date, as named risk factors."""

import datetime
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.numerics.arrays import Array, Dates, Values
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.surface import Flat, Surface
from hedgesim.state.shift import NO_SHIFT, Shift

INDEX = "index"
"""The name of an equity world's first index."""
EQUITY, CPI = "equity", "cpi"
"""What a market can have, and a contract or instrument can need."""
FACTOR_WORDS = {EQUITY: "an equity index", CPI: "a CPI: jarrow_yildirim, or history with cpi"}


@dataclass(slots=True)
class IndexState:
    """An equity, bond or price index."""

    level: Array
    growth: Array
    """The total return factor over the last step."""
    dividends: Array
    """The value at issue of the dividends paid so far on one unit."""
    dividend_yield: float = 0.0
    pays_dividends: bool = False
    """Whether the yield is ever other than zero."""
    volatility: float | None = None
    """The day's volatility, in a world where all paths share one."""
    smile: Surface | None = None
    """Volatility by term and strike, in a world that quotes it."""
    past: Array | None = None
    """In history, the level on every trading day up to and including today."""

    @classmethod
    def at_issue(
        cls,
        paths: int,
        spot: Values,
        dividend_yield: float = 0.0,
        volatility: float | None = None,
    ) -> "IndexState":
        level, growth, dividends = spot * np.ones(paths), np.ones(paths), np.zeros(paths)
        return cls(level, growth, dividends, dividend_yield, bool(dividend_yield), volatility)

    @property
    def surface(self) -> Surface | None:
        return self.smile or (None if self.volatility is None else Flat(self.volatility))

    def copy(self) -> "IndexState":
        level, growth, dividends, *rest = _INDEX_FIELDS(self)
        return IndexState(level.copy(), growth.copy(), dividends.copy(), *rest)


class Mix(NamedTuple):
    """A fund as an engine takes it: steady weights by index, and returns of its own."""

    weights: dict[str, float]
    tracking_error: float = 0.0


@dataclass(slots=True)
class FundState:
    """A fund, or an account that is spread over several."""

    growth: Array
    """The total return factor over the last step, after the fund's own fee."""
    weights: dict[str, Values]
    """The share of its value in each index today. The rest is in cash."""
    own_variance: Values = 0.0
    """The yearly variance of its returns apart from the indices."""
    fee: Values = 0.0
    mix: Mix | None = None
    """What sets the volatility at which it is valued. Without it, that is the first index's."""
    shares: dict[str, Values] = field(default_factory=dict)
    """For an account: the share of its value in each fund today."""


@dataclass(slots=True)
class MarketState:
    """What can be seen on one date. Arrays run over paths and are overwritten at each step."""

    time: float
    discount: Array
    """The value at issue of 1 today: the inverse of the cash account."""
    indices: dict[str, IndexState]
    """By name. The first is `index`, or in a world of inflation `cpi`."""
    curve: Curve | None = None
    """Today's nominal curve, in a world where all paths share one."""
    correlations: Array | None = None
    """Between the indices, in their order."""
    funds: dict[str, FundState] = field(default_factory=dict)
    account: FundState | None = None
    """What the policyholders' accounts follow, unless it is the first index itself."""
    date: datetime.date | None = None
    past_dates: Dates | None = None
    """The dates of `past`."""
    factors: dict[str, Any] = field(default_factory=dict)
    """The models' own state, such as `regime`, `variance`, `short_rate`, `survival`."""
    is_hypothetical: bool = False
    """Whether it is a what-if, which must leave no trace in an engine that follows the market."""
    shift: Shift = NO_SHIFT
    """What shocks have done so far. The other fields already show it."""

    @classmethod
    def at_issue(
        cls,
        paths: int,
        spot: Values,
        dividend_yield: float = 0.0,
        volatility: float | None = None,
        name: str = INDEX,
        **more: Any,
    ) -> "MarketState":
        """Return a market with one index at time 0."""
        first = IndexState.at_issue(paths, spot, dividend_yield, volatility)
        return cls(0.0, np.ones(paths), {name: first}, **more)

    @property
    def paths(self) -> int:
        return self.discount.size

    @property
    def first(self) -> str:
        """The name of the first index."""
        return next(iter(self.indices))

    def of(self, name: str | None = None) -> IndexState:
        """Return an index by name, or the first."""
        if name is None:
            return next(iter(self.indices.values()))
        if name not in self.indices:
            raise InputError(f"the market has no index {name!r}; {suggest(name, self.indices)}")
        return self.indices[name]

    @property
    def index(self) -> Array:
        """The level of the first index."""
        return self.of().level

    @property
    def dividends(self) -> Array:
        return self.of().dividends

    @property
    def dividend_yield(self) -> float:
        return self.of().dividend_yield

    @property
    def volatility(self) -> float | None:
        return self.of().volatility

    @property
    def past(self) -> Array | None:
        return self.of().past

    @property
    def growth(self) -> Array:
        """The total return factor of the policyholders' accounts over the last step."""
        return (self.account or self.of()).growth

    @property
    def weights(self) -> dict[str, Values]:
        """The share of the accounts in each index."""
        return self.account.weights if self.account else {self.first: 1.0}

    @property
    def beta(self) -> Values:
        """The accounts' return for a unit return of the first index."""
        return self.weights.get(self.first, 0.0)

    @property
    def quotes(self) -> tuple[object, ...]:
        """All that it shows of rates and volatility, to tell quickly that nothing has moved."""
        levels = [(index.volatility, index.smile) for index in self.indices.values()]
        matrix = None if self.correlations is None else self.correlations.tobytes()
        return self.curve, levels, matrix, self.account and self.account.mix

    def but(self, **changes: Any) -> "MarketState":
        """Do `dataclasses.replace` in a third of the time."""
        twin = MarketState(*_MARKET_FIELDS(self))
        for name, value in changes.items():
            setattr(twin, name, value)
        return twin

    def with_index(self, name: str | None, **changes: Any) -> "MarketState":
        """Return the market with some fields of one index changed."""
        changed = {name or self.first: replace(self.of(name), **changes)}
        return self.but(indices=self.indices | changed)

    def jumped(self, growth: Values, name: str | None = None) -> "MarketState":
        """Return the market just after a jump in one index. Each strike keeps its volatility."""
        index = self.of(name)
        smile = index.smile and index.smile.by_strike(growth)
        market = self.with_index(name, level=index.level * growth, smile=smile)
        if self.account and len(self.account.shares) > 1:
            balances = {
                fund: share
                * (1 + self.funds[fund].weights.get(name or self.first, 0) * (growth - 1))
                for fund, share in self.account.shares.items()
            }
            shares = {fund: own / sum(balances.values()) for fund, own in balances.items()}
            market.account = replace(self.account, shares=shares)
        return market

    def copy(self) -> "MarketState":
        """Return a snapshot that later steps leave alone."""

        def copied(fund: FundState) -> FundState:  # a step replaces its other fields
            return replace(fund, growth=fund.growth.copy())

        return self.but(
            discount=self.discount.copy(),
            indices={name: index.copy() for name, index in self.indices.items()},
            funds={name: copied(fund) for name, fund in self.funds.items()},
            account=self.account and copied(self.account),
            factors={
                name: value.copy() if isinstance(value, np.ndarray) else value
                for name, value in self.factors.items()
            },
        )


_INDEX_FIELDS, _MARKET_FIELDS = (attrgetter(*each.__slots__) for each in (IndexState, MarketState))
