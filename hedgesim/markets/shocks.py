"""Shocks to indices, rates and volatility, as a scenario states them."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.core.spec import NonNegative, Rate, Spec
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.rates import ByYears
from hedgesim.markets.shocked_paths import ShockedPaths
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.state.calendar import INSTANT, Calendar, When, union
from hedgesim.state.market import INDEX, MarketState
from hedgesim.state.shift import NOMINAL, REAL, Jump, RateMove, Shift

Change = Annotated[float, Field(gt=-1, le=3)]


def struck_indices(on: str | list[str] | None, default: str, market: MarketState) -> list[str]:
    """Return the indices that a key `on` names, having refused any that the market lacks."""
    names = [default] if on is None else [on] if isinstance(on, str) else on
    if not names or len(set(names)) < len(names):
        raise InputError("name at least one index, and each only once")
    for name in names:
        market.of(name)
    return names


def warn_of_spared_indices(key: str, on: object, market: MarketState) -> None:
    if on is None and len(market.indices) > 1:
        notes.warn(
            f"{key} strikes only {INDEX}, and not {', '.join([*market.indices][1:])}: list those"
            " that it should in its key on"
        )


def rate_moves(time: float, curve: Curve, market: MarketState) -> tuple[RateMove, ...]:
    """Return the same move in each of a market's curves."""
    sides = (NOMINAL, REAL) if "real_curve" in market.factors else (NOMINAL,)
    return tuple(RateMove(time, curve, side) for side in sides)


class Shock(Spec):
    at: When
    """When it strikes: years from the start, or in history a date. 0 is just after the sale."""

    @abstractmethod
    def effect(self, time: float, market: MarketState) -> Shift:
        """Return what it does to a market like this one, if it strikes at `time`."""

    def caution(self, key: str, market: MarketState) -> None:
        """Warn of anything that it may have overlooked."""


class IndexShock(Shock):
    on: str | list[str] | None = None
    """The index that it strikes, or a list of them. The default is `index`."""

    def caution(self, key: str, market: MarketState) -> None:
        warn_of_spared_indices(key, self.on, market)


class EquityShock(IndexShock):
    """An index jumps once, and each fund with it as far as it is exposed."""

    change: Change
    """The jump: −0.3 is a fall of 30%."""

    def effect(self, time: float, market: MarketState) -> Shift:
        jumps = [Jump(time, n, 1 + self.change) for n in struck_indices(self.on, INDEX, market)]
        return Shift(jumps=tuple(jumps) if self.change else ())


class VolatilityShock(IndexShock):
    """Returns over cash are scaled from then on, and implied volatilities with them."""

    scale: NonNegative
    """The multiplier on volatility. Those of several shocks are multiplied."""

    def effect(self, time: float, market: MarketState) -> Shift:
        return Shift(
            scales=dict.fromkeys(struck_indices(self.on, market.first, market), self.scale)
        )


class RateShock(Shock):
    """Interest rates move and stay moved. Each index's expected return moves with them."""

    shift: Rate | ByYears
    """What is added to every zero rate. A table by years, such as `{ 2 = -0.01, 10 = 0.005 }`,
    twists the curve: the move is linear between its tenors, and level beyond them."""
    on: Literal["nominal", "real"] | None = None
    """In a world of inflation: the one curve that moves. The default is both."""

    def effect(self, time: float, market: MarketState) -> Shift:
        curve = self._curve()
        moves = tuple(m for m in rate_moves(time, curve, market) if self.on in (None, m.side))
        if not moves:
            raise InputError("this market has no real curve")
        return Shift(rates=moves if curve.exponents.any() else ())

    def _curve(self) -> Curve:
        table = self.shift if isinstance(self.shift, dict) else {1.0: self.shift}
        tenors, shifts = list(table), list(table.values())
        if len(set(shifts)) == 1:
            return Curve.flat(shifts[0])
        years = union(np.arange(tenors[0], tenors[-1], 1 / 12), np.array(tenors), tenors[-1] + 1)
        return Curve.from_zero_rates(years, np.interp(years, tenors, shifts))


def one_or_more(kind: type[Shock]) -> BeforeValidator:
    """Check a table or a list of tables, so that a fault in one form is not blamed on both."""

    def check(given: Any) -> Any:
        if isinstance(given, list):
            return TypeAdapter(list[kind]).validate_python(given)  # type: ignore[valid-type]
        return given if given is None else kind.model_validate(given)

    return BeforeValidator(check)


def by_key(**tables: Any) -> dict[str, Shock]:
    """Return the shocks of `[stress]` by dotted key. Each argument is a shock, a list or None."""
    found: dict[str, Shock] = {}
    for name, given in tables.items():
        if isinstance(given, list):
            found |= {f"stress.{name}.{number}": shock for number, shock in enumerate(given)}
        elif given is not None:
            found[f"stress.{name}"] = given
    return found


@dataclass(frozen=True)
class Shocks:
    """The shocks of one world."""

    schedule: list[tuple[float, Shift]]
    """Each time at which any strikes, with all that they have done by then."""

    @classmethod
    def of(
        cls, given: Mapping[str, Shock], calendar: Calendar, horizon: float, market: MarketState
    ) -> "Shocks":
        effects = []
        for key, shock in given.items():
            with naming(f"{key}.at"):
                time = calendar.time_of(shock.at)
            if time > horizon + INSTANT:
                raise InputError(f"{key}.at is {shock.at}, after the run has ended")
            with naming(f"{key}.on"):
                effects.append((time, shock.effect(time, market)))
            shock.caution(key, market)
        total, schedule = Shift(), []
        for time, effect in sorted(effects, key=lambda pair: pair[0]):
            schedule.append((time, total := total.then(effect)))
        return cls(schedule)

    @property
    def times(self) -> Array:
        return np.array([time for time, _ in self.schedule])

    @property
    def total(self) -> Shift:
        """All that they have done by the end."""
        return self.schedule[-1][1]

    def wrap(self, paths: MarketPaths) -> ShockedPaths:
        return ShockedPaths(paths, self.schedule)
