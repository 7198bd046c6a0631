"""What shocks have done to a market so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

from hedgesim.numerics.curve import Curve
from hedgesim.state.calendar import INSTANT

if TYPE_CHECKING:
    from hedgesim.state.market import MarketState

NOMINAL, REAL = "nominal", "real"


class Jump(NamedTuple):
    time: float
    on: str
    growth: float


class RateMove(NamedTuple):
    """A curve that is added to the market's at `time`, and whose forward rates then come true."""

    time: float
    curve: Curve
    side: str = NOMINAL


@dataclass(frozen=True, eq=False)
class Shift:
    """`show` puts it on a market's state, and `Market.shocked` on what a model does not read there.

    Between them they move every rate and every volatility exactly once.
    """

    jumps: tuple[Jump, ...] = ()
    rates: tuple[RateMove, ...] = ()
    scales: Mapping[str, float] = field(default_factory=dict)
    """The multiplier on volatility, for each index whose multiplier is not 1."""

    def then(self, later: "Shift") -> "Shift":
        scales = {
            name: self.scale(name) * later.scale(name) for name in (*self.scales, *later.scales)
        }
        scales = {name: scale for name, scale in scales.items() if scale != 1}
        return Shift(self.jumps + later.jumps, self.rates + later.rates, scales)

    def scale(self, index: str) -> float:
        return self.scales.get(index, 1.0)

    def prices_like(self, other: "Shift") -> bool:
        """Return whether the two differ only by jumps, which change no model."""
        return self.rates == other.rates and self.scales == other.scales

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """What is added to each side's rates from now on, in years from the start."""
        parts: dict[str, list[Curve]] = {}
        for time, curve, side in self.rates:  # a flat curve stays flat, which engines solve faster
            parts.setdefault(side, []).append(curve if curve.is_flat else curve.after(time))
        return {side: reduce(Curve.plus, curves) for side, curves in parts.items()}

    def accrued(self, side: str, time: float) -> float:
        """Return the extra interest from the start to `time`, as an exponent."""
        moves = (move for move in self.rates if move.side == side)
        return sum(float(move.curve.exponent(max(time - move.time, 0.0))) for move in moves)

    def growth(self, index: str, time: float) -> float:
        """Return the factor by which jumps and moved rates have raised an index by `time`."""
        jumps = (j.growth for j in self.jumps if j.on == index and j.time < time + INSTANT)
        return math.prod(jumps) * math.exp(self.accrued(NOMINAL, time) - self.accrued(REAL, time))

    def show(self, plain: "MarketState", state: "MarketState") -> None:
        """Give `state` the rates and volatilities of `plain`, shifted."""
        today = {side: curve.rolled(plain.time) for side, curve in self.curves.items()}
        nominal, factors = today.get(NOMINAL), dict(plain.factors)
        state.curve = plain.curve.plus(nominal) if plain.curve and nominal else plain.curve
        for name, index in state.indices.items():
            old, scale = plain.indices[name], self.scale(name)
            index.smile = old.smile and old.smile.moved(scale)
            index.volatility = old.volatility and old.volatility * scale
        if "variance" in factors and plain.first in self.scales:
            factors["variance"] = factors["variance"] * self.scale(plain.first) ** 2
        if "short_rate" in factors and nominal:
            factors["short_rate"] = factors["short_rate"] + nominal.short_rate
        for side, curve in today.items():
            if seen := factors.get(f"{side}_curve"):
                shift = seen.shift.plus(curve) if seen.shift else curve
                factors[f"{side}_curve"] = replace(seen, shift=shift)
        if plain.first in factors:  # the CPI is both an index and a factor
            factors[plain.first] = state.index
        state.factors.update(factors)


NO_SHIFT = Shift()
