"""What a strategy can see: today and the past, and the engines to ask."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hedgesim.instruments.base import Security
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import Frequency
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

if TYPE_CHECKING:
    import pandas as pd


class View(ABC):
    """One date, after its events, on a block of paths. Arrays run over paths and are read-only.

    They are overwritten as time moves on, so copy any that you put in `memory`.
    """

    name: str
    """The name of the hedge."""
    time: float
    """Years from the start."""
    years_left: float
    """Years to the last payment."""
    date: datetime.date | None
    """The calendar date, in history."""
    premium: float
    """The size of the business that is hedged."""
    memory: dict[str, Any]
    """Yours to fill. It lasts from one rebalance to the next on the same paths."""
    ratio: float
    """The hedge's `ratio`, by which the units that a strategy asks for are multiplied."""
    rolled: frozenset[str]
    """The instruments that were sold today for a new issue, of which nothing is held yet."""

    @property
    @abstractmethod
    def market(self) -> MarketState:
        """The indices, the funds, the cash account and the models' factors."""

    @property
    @abstractmethod
    def indices(self) -> list[str]:
        """The names of the market's indices."""

    @abstractmethod
    def covariance(self) -> Array:
        """Return the yearly covariance of their returns that the hedger assumes today."""

    @property
    @abstractmethod
    def basis(self) -> Basis:
        """The contract, and the `market`, `mortality` and `behaviour` that are assumed today."""

    @property
    def assumed(self) -> Market:
        """The model that the hedger prices with today."""
        return self.basis.market

    @property
    @abstractmethod
    def policy(self) -> Mapping[str, Array]:
        """`in_force`, and the state per policy in force, such as `account` and `guarantee`."""

    @property
    @abstractmethod
    def held(self) -> Mapping[str, Array]:
        """The units held of each instrument that can be traded today.

        Of a swap, that is the net notional still running. A change in it is a new par swap.
        """

    @property
    @abstractmethod
    def cash(self) -> Array:
        """The desk's own cash after posting margin. It starts at 0, and is negative when drawn."""

    @property
    @abstractmethod
    def initial_margin(self) -> Array:
        """The margin that is on deposit."""

    @abstractmethod
    def period(self, frequency: Frequency) -> int:
        """Return how many dates of a schedule, such as `monthly`, have come so far."""

    @property
    @abstractmethod
    def securities(self) -> Mapping[str, Security]:
        """The current issue of each instrument that can be traded today."""

    @property
    @abstractmethod
    def greeks(self) -> tuple[str, ...]:
        """The names that `liability` can be asked for."""

    @abstractmethod
    def liability(self, *greeks: str, gross: bool = False) -> Greeks:
        """Return figures for the net liability of all policies in force.

        `delta` and `gamma` are per unit of the first index, so holding `delta` units hedges it,
        and `delta.NAME` is per unit of another. With `gross`, fee income is left out.
        """

    @abstractmethod
    def instrument(self, label: str, *greeks: str) -> Greeks:
        """Return figures for one unit of an instrument, under the hedger's assumptions."""

    @abstractmethod
    def holding(self, label: str, *greeks: str) -> Greeks:
        """Return the same for all that is held of it, such as every swap still running."""

    @abstractmethod
    def table(self, labels: Sequence[str], *greeks: str, held: bool = False) -> Array:
        """Return `instrument`, or with `held` `holding`, by (instrument, Greek, path)."""

    @abstractmethod
    def price(self, label: str) -> Array:
        """Return what one unit costs to buy, which for a future or a new swap is nothing."""

    @abstractmethod
    def notional(self, label: str) -> Values:
        """Return the amount that one unit is written on, or else its price."""

    @abstractmethod
    def bond(self, years: float) -> Array:
        """Return the assumed value of 1 paid `years` from now."""

    @abstractmethod
    def cost(self, label: str) -> Values:
        """Return the share of the value traded that an instrument costs."""

    @abstractmethod
    def shifted(self, growth: Values = 1.0, on: str | None = None, **factors: object) -> "View":
        """Return today as it would be with an index times `growth`, and these factors."""

    @abstractmethod
    def show(self, name: str, table: "pd.DataFrame") -> None:
        """Add rows to a table of the result. Only those from the first block of paths are kept."""

    @property
    @abstractmethod
    def is_shown(self) -> bool:
        """Whether this is the block whose tables are kept."""
