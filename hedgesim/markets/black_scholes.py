"""A lognormal index with a deterministic rate."""

import math
from typing import Any, Literal

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive, Rate, Volatility
from hedgesim.markets.base import Market, MarketPaths
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.state.block import Block
from hedgesim.state.market import MarketState


class BlackScholes(Market):
    """A lognormal index. As an assumption it can follow the world's curve and volatility."""

    model: Literal["black_scholes"] = "black_scholes"
    rate: Rate | None = None
    """The interest rate. A hedger who leaves it out uses each day's curve."""
    volatility: Volatility | None = None
    """The index's volatility. A hedger who leaves it out uses each day's volatility."""
    drift: Rate | None = None
    """The index's expected total return. Without it, paths are risk-neutral."""
    dividend_yield: Rate = 0.0
    """The yield that the index pays out. The policyholders' fund reinvests it."""
    spot: Positive = 100.0
    """The index at the start."""

    def start(self, block: Block) -> MarketPaths:
        if self.rate is None or self.volatility is None:
            missing = "rate" if self.rate is None else "volatility"
            raise InputError(f"market.{missing} is missing: black_scholes paths need it")
        return _Paths(self, self.rate, self.volatility, block)

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": self.model}  # following the world lets the hedger see a shock

    def quoted_by(self, assumed: Market) -> Market:
        return BlackScholes()

    def shocked(self, rate_shift: float, volatility_scale: float) -> Market | None:
        fixed = (rate_shift and self.rate is not None) or (
            volatility_scale != 1 and self.volatility is not None
        )
        return None if fixed else self

    def conditions(self, state: MarketState) -> tuple[Curve, float]:
        """Return the curve and volatility to price with today."""
        curve = state.curve if self.rate is None else Curve.flat(self.rate)
        volatility = state.volatility if self.volatility is None else self.volatility
        if curve is None:
            raise InputError("this world quotes no yield curve: set assumed.market.rate")
        if volatility is None:
            raise InputError(
                "the hedger has no volatility: set assumed.market.volatility,"
                " or in history market.volatility"
            )
        return curve, volatility


class _Paths(MarketPaths):
    def __init__(self, model: BlackScholes, rate: float, volatility: float, block: Block) -> None:
        self.state = MarketState.at_issue(
            block.paths,
            model.spot,
            dividend_yield=model.dividend_yield,
            curve=Curve.flat(rate),
            volatility=volatility,
        )
        self._rate, self._volatility = rate, volatility
        self._drift = (rate if model.drift is None else model.drift) - volatility**2 / 2
        self._equity = block.stream("equity")

    def advance(self, time: float) -> None:
        step = time - self.state.time
        deviation = self._volatility * math.sqrt(step)
        _lognormal(self._equity.normals(out=self.state.growth), self._drift * step, deviation)
        self.move(time, math.exp(self._rate * step))


@kernel
def _lognormal(normals: Array, mean: float, deviation: float) -> None:
    for i in range(normals.size):
        normals[i] = exp(mean + deviation * normals[i])
