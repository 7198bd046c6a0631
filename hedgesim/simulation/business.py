"""What the loop needs from the business that is hedged, be it one contract or a book."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.output import Columns
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

Log: TypeAlias = Callable[..., None]
"""Takes an event's name, and its `amount` or `units` on each path."""

EXPERIENCE = ("mortality_experience", "behaviour_experience")


@dataclass
class Valued:
    """The valuations of one history, made ahead of its run so that cores can share them."""

    figures: dict[str, Greeks] | None = None
    """By a hash of all that each depends on. Any that is missing is made when it is needed."""
    ticks: range | None = None
    """While they are being made: the only ticks that are wanted."""
    asked: set[tuple[frozenset[str], bool]] = field(default_factory=set)
    """The Greeks that have been asked for on the real market, and whether gross."""


class Liabilities(ABC):
    """The business on one block of paths. Every array runs over paths."""

    greeks: tuple[str, ...]
    """The names that `value` can be asked for. Any other Greek is found by bumping."""
    by_account: bool
    """Whether its delta, gamma and vega are as if every account were all in the first index."""
    end: float
    """The time of its last payment."""

    @abstractmethod
    def duties(self) -> Iterator[Duty]:
        """Return its events."""

    @abstractmethod
    def value(
        self,
        greeks: Collection[str],
        market: MarketState,
        gross: bool,
        growth: Values | None = None,
    ) -> Greeks:
        """Return at least `greeks` for all that is in force, its fund scaled by `growth`."""

    @abstractmethod
    def assume(self, model: Market) -> None:
        """Price under another model from now on."""

    @abstractmethod
    def flows(self) -> dict[str, Array]:
        """Return the present values so far of `CASH_FLOWS` and of `EXPERIENCE`."""

    @abstractmethod
    def describe(self) -> dict[str, Array]:
        """Return `in_force`, and the mean state of a policy in force."""

    @abstractmethod
    def under(self, model: Market, coarser: bool = False) -> "Liabilities":
        """Return a twin that follows the same policies, with engines for `model`.

        `coarser` engines trade a level of refinement for speed.
        """

    def show_holders(self, old: Market, new: Market) -> None:
        """Have any policyholders who weigh their actions under `old` use `new` from now on."""
        return

    def exhibits(self) -> dict[str, pd.DataFrame]:
        """Return tables about how it is priced, on the first day of one path."""
        return {}

    def tables(self) -> dict[str, Columns]:
        """Return any tables of its own, once the run is over."""
        return {}


class Business(ABC):
    """Policies with their engines, ready to be run on any block."""

    years: float
    """The years to the last payment."""
    premium: float
    """Its size, against which bands and errors are measured."""
    greeks: tuple[str, ...]
    """What its engines can give."""
    policies: int = 1
    """The rows of state on each path."""

    @abstractmethod
    def times(self, calendar: Calendar, horizon: float) -> Array:
        """Return the times at which it needs the clock to tick."""

    @property
    @abstractmethod
    def engines(self) -> list[Engine]:
        """The hedger's."""

    def size(self) -> float:
        """Return an estimate of the bytes that its engines take, if that can be large."""
        return 0.0

    def seconds_a_tick(self, market: MarketState, years: float) -> float:
        """Return about how long a path's tick takes, `years` into the run, if that can be long."""
        return 0.0

    def with_valued(self, valued: Valued) -> "Business | None":
        """Return it with valuations made ahead, unless they depend on the days before."""
        return None

    @abstractmethod
    def open(self, block: Block, market: MarketState, clock: Clock, log: Log | None) -> Liabilities:
        """Return the business on a block of paths, before the first day's events."""
