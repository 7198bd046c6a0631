"""An index with Heston's variance, and jumps that come more often when the variance is high.

    dS/S = (μ − λ k̄) dt + √v dW₁ + k dN      dv = κ(θ − v) dt + η √v dW₂      λ = λ₀ + λ₁ v

where ln(1 + k) is normal. Feng and Jin, "Managing Investment Risks of Insurance Contractual
Designs", section 5.6. The defaults are their Table 27, read as daily percentages and annualised.
Tested against the exact moments, and QuantLib's Bates prices.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from hedgesim.core.spec import Correlation, Positive, Rate, Spec, Volatility
from hedgesim.markets.base import Market, World, scaled_variance, world_curve
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.rates import KnownRates
from hedgesim.numerics.arrays import Values
from hedgesim.numerics.square_root import VarianceStep, longest_step, step_variance
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, Calendar
from hedgesim.state.market import INDEX, MarketState
from hedgesim.state.surprises import Move, Surprises


class Diffusion(Spec):
    """The variance of the index between jumps."""

    initial: float | None = Field(default=None, ge=0, le=4)
    """The variance at the start. The default is `mean`."""
    mean: float = Field(default=0.01344, ge=0, le=4)
    """The level to which it reverts: 0.04 is 20% volatility."""
    reversion: float = Field(default=3.024, ge=0, le=100)
    """The speed of mean reversion."""
    volatility: float = Field(default=0.1792, ge=0, le=5)
    """The volatility of variance."""


class Jumps(Spec):
    """Lognormal jumps in the index."""

    intensity: float = Field(default=5.09, ge=0, le=1000)
    """Jumps a year, at a variance of 0."""
    intensity_per_variance: float = Field(default=0.2, ge=0, le=10_000)
    """Further jumps a year for each unit of variance."""
    mean: Rate = 0.0
    """The mean jump: −0.1 is a fall of 10%."""
    volatility: Volatility = 0.0134
    """The standard deviation of a jump's logarithm."""

    @property
    def log_mean(self) -> float:
        return math.log1p(self.mean) - self.volatility**2 / 2

    def rate(self, variance: Values) -> Values:
        return self.intensity + self.intensity_per_variance * variance

    def scaled(self, scale: float) -> Self:
        """Return jumps as frequent as these, when their logarithms and √v are scaled."""
        volatility = self.volatility * scale
        changes = {
            "mean": math.expm1(scale * self.log_mean + volatility**2 / 2),
            "volatility": volatility,
            "intensity_per_variance": self.intensity_per_variance / scale**2 if scale else 0.0,
        }
        return self.model_copy(update=changes)


class StochasticVolatilityJump(Market, KnownRates):
    """A world only. By default the hedger assumes Black-Scholes at its long-run volatility."""

    model: Literal["stochastic_volatility_jump"] = "stochastic_volatility_jump"
    drift: Rate | None = None
    """The index's expected total return. Without it, paths are risk-neutral."""
    variance: Diffusion = Diffusion()
    """The variance."""
    correlation: Correlation = -0.6219
    """Between the index and its variance."""
    jumps: Jumps = Jumps()
    """The jumps."""
    dividend_yield: Rate = 0.0
    """The yield that the index pays out. The policyholders' fund reinvests it."""
    spot: Positive = 100.0
    """The index at the start."""

    pricer: ClassVar = "jumps"
    engines: ClassVar = ()

    def total_volatility(self, variance: Values) -> Values:
        """Return the volatility of log returns, jumps included, at a level of the variance."""
        jumps = self.jumps
        return np.sqrt(variance + jumps.rate(variance) * (jumps.log_mean**2 + jumps.volatility**2))

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        volatility = float(self.total_volatility(self.variance.mean))
        return {"model": "black_scholes", "volatility": volatility}

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self, block)

    def worlds(self, term: float) -> list[World]:
        return [World(Calendar(), self.start, model=self, longest_tenor=self.longest_tenor)]

    @property
    def is_real_world(self) -> bool:
        return self.drift is not None

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> Market:
        scale = scales.get(INDEX, 1.0)
        scaled = {
            "variance": scaled_variance(self.variance, scale),
            "jumps": self.jumps.scaled(scale),
        }
        return self.model_copy(update=scaled)

    def bumped(self, greek: str, size: float, state: MarketState) -> tuple[Market, MarketState]:
        if greek == "rho":
            return super().bumped(greek, size, state)
        variance = np.abs(state.factors["variance"] + size)
        return self, replace(state, factors=state.factors | {"variance": variance})

    @property
    def moving_greeks(self) -> tuple[str, ...]:
        return ("vega",)

    def variance_of(self, state: MarketState, step: float, on: str | None = None) -> Values:
        return self.total_volatility(state.factors["variance"]) ** 2

    def surprises(self, before: MarketState, after: MarketState) -> Surprises:
        process, step = self.variance, after.time - before.time
        gap = (before.factors["variance"] - process.mean) * math.exp(-process.reversion * step)
        move = Move("volatility", "vega", after.factors["variance"] - process.mean - gap)
        return Surprises([move], self.curve_undos(before, after))


class _Paths(MarketPaths):
    def __init__(self, model: StochasticVolatilityJump, block: Block) -> None:
        self._model, process = model, model.variance
        self._longest = longest_step(process.reversion, process.volatility)
        self._shocks, self._equity = block.stream("variance"), block.stream("equity")
        self._jumps, self._sizes = block.stream("jumps").generator, block.stream("sizes").generator
        opening = process.mean if process.initial is None else process.initial
        self._variance = np.full(block.paths, opening)
        self._curve = model.opening_curve()
        self._last: tuple[Values, Values] = 0.0, 0.0
        """Over the last step: the integral of the variance, and the expected count of jumps."""
        self.state = MarketState.at_issue(
            block.paths,
            model.spot,
            dividend_yield=model.dividend_yield,
            curve=self._curve,
            factors={"variance": self._variance},
        )

    def volatility(self, on: str | None = None) -> Values:
        return self._model.total_volatility(self._variance)

    def convexity(self, scale: float, variance: Values) -> Values:
        jumps, (integral, expected) = self._model.jumps, self._last
        compensation = expected * (scale * jumps.mean - jumps.scaled(scale).mean)
        return super().convexity(scale, integral) + compensation

    def advance(self, time: float) -> None:
        model, years, variance = self._model, time - self.state.time, self._variance
        process, jumps, rho = model.variance, model.jumps, model.correlation
        steps = max(math.ceil(years / self._longest - INSTANT), 1)
        terms = VarianceStep.over(
            years / steps, process.mean, process.reversion, process.volatility, rho
        )
        following, correlated, mean, returns = np.zeros((4, variance.size))
        for _ in range(steps):
            step_variance(variance, self._shocks.normals(), terms, following, correlated)
            mean += (variance + following) / (2 * steps)
            returns += correlated
            variance[:] = following
        # Given the path of the variance, all else can be drawn for the whole move at once.
        own, expected = (1 - rho**2) * years * mean, jumps.rate(mean) * years
        returns += np.sqrt(own) * self._equity.normals() - own / 2 - expected * jumps.mean
        self._last = years * mean, expected
        counts = self._jumps.poisson(expected)
        hit = np.flatnonzero(counts)
        spread = jumps.volatility * np.sqrt(counts[hit])
        returns[hit] += self._sizes.normal(counts[hit] * jumps.log_mean, spread)
        interest = float(world_curve(self.state).exponent(years))
        returns += interest if model.drift is None else model.drift * years
        np.exp(returns, out=self.state.growth)
        self.move(time, math.exp(interest))
        self.state.curve = self._curve.rolled(time)
