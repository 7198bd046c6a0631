"""What a market model must provide."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
from pydantic import PrivateAttr, ValidationError, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.facts import ONLY_PATHS, Facts, idle_if
from hedgesim.core.spec import Spec
from hedgesim.markets import MARKETS
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.surface import Surface
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar
from hedgesim.state.market import EQUITY, IndexState, MarketState
from hedgesim.state.sensitivity import Sensitivity
from hedgesim.state.shift import NOMINAL, Shift
from hedgesim.state.surprises import Probe, Surprises, Undo

_Table = TypeVar("_Table", bound=Spec)

CHOSEN_END = "market.end"
"""A world's `limit` where the user ends it, and not the data."""


@dataclass(frozen=True)
class World:
    """A market that is ready to run."""

    calendar: Calendar
    start: Callable[[Block], MarketPaths]
    paths: int | None = None
    """How many paths there are, if they are replayed instead of simulated."""
    model: "Market | None" = None
    """The model that sets all of its prices, if it has one."""
    has_curve: bool = False
    """Whether, lacking a model, it still sets the prices of bonds."""
    longest_tenor: float = math.inf
    """The years beyond which its curve is extrapolated."""
    limit: str = "the data"
    """What ends a replay, for messages."""

    @property
    def is_history(self) -> bool:
        return self.paths == 1 and self.calendar.start is not None

    def quoted_by(self, assumed: "Market") -> "Market":
        """Return the model that sets prices. Beliefs supply only what the world cannot."""
        model = self.model or (assumed.on_world_curve() if self.has_curve else assumed)
        return assumed if model.prices_like(assumed) else model


class Replay(Protocol):
    """What a study needs to know of a history before it is read."""

    @property
    def start_date(self) -> datetime.date: ...
    @property
    def rolling(self) -> object: ...
    @property
    def has_steady_curve(self) -> bool: ...
    @property
    def has_steady_volatility(self) -> bool: ...
    @property
    def short_dated_volatility(self) -> bool: ...
    @property
    def quoted_volatilities(self) -> list[str]: ...


class Market(Spec):
    """A model of the market, which can be the world, the hedger's assumption, or both.

    Unless a subclass says otherwise, it prices with the world's own curve and volatilities.
    """

    model: str = "plug-in"
    """The name of the model, or `file.py:Class`."""

    factors: ClassVar[frozenset[str]] = frozenset({EQUITY})
    """What it has, for contracts and instruments to need."""
    pricer: ClassVar[str | type | None] = "black"
    """Its `Pricer`, by registered name or class. None if it can only be a world."""
    engines: ClassVar[tuple[str | type, ...]] = ("european",)
    """Its engines, likewise. The first that suits a contract is the default."""
    observer: ClassVar[str | type | None] = None
    """The `Observer` that estimates its hidden state in history."""
    has_own_state: ClassVar[bool] = False
    """Whether a hedger prices a simulated sale from this model's start, and not the world's."""
    values_funds: ClassVar[bool] = False
    """Whether its engines can value a guarantee at a fund's own volatility."""
    units: ClassVar[dict[str, str]] = {}
    """What its Greeks are by, where that is not the usual."""

    _bump: Curve | None = PrivateAttr(default=None)
    _volatility_bumps: dict[str, float] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _one_index(cls, given: Any) -> Any:
        if isinstance(given, dict) and "indices" in given and "indices" not in cls.model_fields:
            raise ValueError(
                f"{cls.model_fields['model'].default} has only one index, so it takes no indices:"
                " several need black_scholes, history, block_bootstrap or scenario_set"
            )
        return given

    @property
    def named(self) -> str | type:
        """What a table's `model` must be to get this class again."""
        return self.model if self.model in MARKETS else type(self)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        paths = ("drift", "equity_premium", "real_intensities", "end", "rolling")
        idle = idle_if(facts.only_prices, ONLY_PATHS, *paths)
        reason = "accounts start from the premium, and reinvest dividends"
        idle |= idle_if(facts.is_price, reason, "spot", "dividend_yield")
        return idle | idle_if(facts.is_assumed, "the world sets it", "spot", "dividend_yield")

    # As the world

    def start(self, block: Block) -> MarketPaths:
        """Return a block of simulated paths at time 0."""
        raise InputError(f"{self.model} can be assumed by a hedger, but cannot be the world")

    def worlds(self, term: float) -> list[World]:
        """Return the world, or one for each issue date. The contract lasts `term` years."""
        return [World(Calendar(), self.start, model=self if self.pricer else None)]

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return the `assumed.market` table that goes with this world, given its own table."""
        return table

    @property
    def replay(self) -> "Replay | None":
        """Its dates and data, if it is history."""
        return None

    @property
    def is_random(self) -> bool:
        """Whether its paths are drawn, and not replayed."""
        return self.replay is None

    @property
    def is_real_world(self) -> bool:
        """Whether its paths earn a risk premium."""
        return False

    # As a model to price with

    def as_assumed_in(self, world: "Market") -> "Market":
        """Return the model that engines see when a hedger assumes this one in `world`."""
        return self

    def starting_from(self, state: MarketState, term: float) -> "Market":
        """Return the model as a world whose paths start from this market, for `term` years."""
        if self.follows_curve:
            raise InputError(f"{self.model} takes its rates from the world: give it its own")
        index = state.of()
        today = {"spot": float(index.level[0]), "dividend_yield": index.dividend_yield}
        return self.model_copy(update={k: x for k, x in today.items() if k in dict(self)})

    def on_world_curve(self) -> "Market":
        """Return the model with its own rates replaced by the world's curve."""
        return self

    @property
    def follows_curve(self) -> bool:
        return True

    def prices_like(self, other: "Market") -> bool:
        return self is other or (
            type(self) is type(other)
            and self.__pydantic_private__ == other.__pydantic_private__
            and self.model_dump() == other.model_dump()
        )

    def complete(self, state: MarketState) -> None:
        """Fill in `state.factors` with whatever this model needs and the world does not show."""

    def curve(self, state: MarketState) -> Curve:
        """Return the part of its rates that all paths share, in years from today."""
        return self.with_bump(world_curve(state), state.time)

    def surface_of(self, state: MarketState, on: str | None = None) -> Surface:
        """Return an index's implied volatilities."""
        name, surface = on or state.first, self.own_surface(state, on or state.first)
        bumps = self._volatility_bumps
        return surface.moved(shift=bumps.get("", 0.0) + bumps.get(name, 0.0)) if bumps else surface

    def own_surface(self, state: MarketState, on: str) -> Surface:
        if (surface := state.of(on).surface) is None:
            key = "volatility" if on == state.first else f"indices.{on}.volatility"
            raise InputError(
                f"the hedger has no volatility: set assumed.market.{key}, or in history"
                f" market.{key}"
            )
        return surface

    def covariance(self, state: MarketState, years: float = 0.0) -> Array:
        """Return the yearly covariance of the indices' returns over `years`, or an instant."""
        volatilities = np.array(
            [self.surface_of(state, n).at_the_money(years) for n in state.indices]
        )
        return np.asarray(np.outer(volatilities, volatilities) * self.correlation_matrix(state))

    def correlation_matrix(self, state: MarketState) -> Array:
        if state.correlations is None and len(state.indices) > 1:
            raise InputError(
                "the hedger has no correlations between the indices: set market.correlations,"
                f" over {', '.join(state.indices)} in that order"
            )
        return np.ones((1, 1)) if state.correlations is None else state.correlations

    # Its sensitivities

    @property
    def greeks(self) -> tuple[str, ...]:
        """The Greeks by its own factors, which `bumped` must know."""
        return ("rho", "vega")

    def bumped(self, greek: str, size: float, state: MarketState) -> tuple["Market", MarketState]:
        """Return the model and the market with the factor behind one of `greeks` moved."""
        kind, factor = Sensitivity.of(greek)
        if kind == "rho":
            return self.with_rates_moved(Curve.flat(size)), state
        if kind != "vega":
            raise InputError(f"{self.model} cannot find {greek} by bumping")
        twin = self.model_copy()
        twin._volatility_bumps = self._volatility_bumps | {factor: size}
        return twin, state

    def with_rates_moved(self, bump: Curve) -> Self:
        """Return the model with a curve, in years from the start, added to all its rates."""
        twin = self.model_copy()
        twin._bump = bump if self._bump is None else self._bump.plus(bump)
        return twin

    def with_bump(self, curve: Curve, time: float) -> Curve:
        """Return a curve seen from `time`, plus whatever `with_rates_moved` has added."""
        bump = self._bump
        return curve if bump is None else curve.plus(bump.rolled(time))

    def moves_in_history(self, has_funds: bool) -> bool:
        """Return whether, in history, its rates or volatility can stray from what they foretold."""
        return self.follows_curve

    def frozen(self, state: MarketState) -> "Market":
        """Return the model with whatever it takes from the world fixed as it is today."""
        return self

    def shocked(self, shift: Shift) -> "Market":
        """Return the model with the rates and volatilities that are its own shifted.

        Those that it reads from the market are shifted there.
        """
        model = self.with_volatility_scaled(shift.scales) if shift.scales else self
        curve = shift.curves.get(NOMINAL)
        return model if curve is None or self.follows_curve else model.with_rates_shocked(curve)

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> "Market":
        """Return the model of indices whose log returns over cash are scaled, by name."""
        return self

    def with_rates_shocked(self, shift: Curve) -> "Market":
        """Return `with_rates_moved`, given that the market's own rates have moved too."""
        return self.with_rates_moved(shift)

    @property
    def reads_volatility_flat(self) -> bool:
        """Whether, without a surface, it uses the world's one volatility for every term."""
        return False

    # For attribution

    @property
    def moving_greeks(self) -> tuple[str, ...]:
        """The Greeks that the `Move`s of its surprises multiply."""
        return ()

    def variance_of(self, state: MarketState, step: float, on: str | None = None) -> Values:
        """Return the yearly variance that it expects of an index over the next step."""
        return self.surface_of(state, on).at_the_money(step) ** 2

    def interest(self, state: MarketState, step: float) -> Values:
        """Return the factor by which it expects cash to grow over the next step."""
        return math.exp(self.curve(state).exponent(step))

    def account_variance(self, state: MarketState, step: float) -> Values:
        """Return the same for the policyholders' accounts."""
        return self.variance_of(state, step)

    def surprises(self, before: MarketState, after: MarketState) -> Surprises:
        """Return what it did not expect of a step, apart from the indices' own moves."""
        return Surprises(undos=[*self.curve_undos(before, after), *_surface_undos(before, after)])

    def curve_undos(self, before: MarketState, after: MarketState) -> list[Undo]:
        if not self.follows_curve or before.curve is None or after.curve is None:
            return []
        expected = before.curve.rolled(after.time - before.time)
        return (
            []
            if expected.agrees(after.curve)
            else [Undo("rates", partial(MarketState.but, curve=expected))]
        )

    def probes(self, state: MarketState, is_liability: bool) -> list[Probe]:
        """Return the moves whose expected effect the Greeks do not give."""
        return []

    def rates_alone(self) -> "Market | None":
        """Return a model in which a switch of state moves only rates, unless it moves none."""
        return None


def rescaled(table: _Table, **changes: object) -> _Table:
    """Return part of a model after a shock to volatility, if its keys stay within their limits."""
    try:
        type(table).model_validate(table.model_dump(by_alias=True) | changes)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"volatility is scaled beyond what the model takes: its key {fault['loc'][0]} would be"
            f" {fault['input']:.3g}, but {fault['msg'].removeprefix('Input ')}"
        ) from None
    return table.model_copy(update=changes)


def scaled_variance(process: _Table, scale: float) -> _Table:
    """Return a square-root variance times `scale`², which is one again."""
    powers, keys = {"initial": 2, "mean": 2, "volatility": 1}, dict(process)
    return rescaled(
        process, **{key: keys[key] and keys[key] * scale**n for key, n in powers.items()}
    )


def world_curve(state: MarketState) -> Curve:
    if state.curve is None:
        raise InputError("this world quotes no yield curve: set assumed.market.rate")
    return state.curve


def _surface_undos(before: MarketState, after: MarketState) -> list[Undo]:
    """Put back the volatilities that were foretold, with the correlations and the fund's mix."""

    def foretold(old: IndexState, new: IndexState) -> IndexState:
        smile = old.smile and old.smile.rolled(after.time - before.time)
        smile = smile and smile.by_strike(new.level / old.level)
        return replace(new, volatility=old.volatility, smile=smile)

    def change(market: MarketState) -> MarketState:
        indices = {n: foretold(before.indices[n], new) for n, new in market.indices.items()}
        account = market.account and replace(market.account, mix=mixes[0])
        return market.but(indices=indices, correlations=before.correlations, account=account)

    mixes = [market.account.mix if market.account else None for market in (before, after)]
    pairs = zip(before.indices.values(), after.indices.values(), strict=True)
    moved = any(old.smile or old.volatility != new.volatility for old, new in pairs)
    if moved or mixes[0] != mixes[1] or before.correlations is not after.correlations:
        return [Undo("volatility", change)]
    return []
