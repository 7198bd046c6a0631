"""An index with Heston's stochastic variance and a Hull-White short rate, all three correlated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import ONLY_PATHS, Facts, idle_if
from hedgesim.core.spec import Correlation, Positive, Rate, Spec
from hedgesim.data.sources import OptionSource
from hedgesim.markets.base import Market, scaled_variance
from hedgesim.markets.heston_paths import HestonPaths
from hedgesim.markets.hull_white import HullWhite, ShortRate
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.decay import decay
from hedgesim.state.block import Block
from hedgesim.state.calendar import Period
from hedgesim.state.market import INDEX, MarketState
from hedgesim.state.surprises import Move, Surprises

_NO_CURVE = (
    "this world quotes no yield curve: set assumed.market.short_rate.initial and mean, or curve"
)
Level = Annotated[float, Field(ge=0, le=3)]
Speed = Annotated[float, Field(ge=0, le=50)]


class Variance(Spec):
    """dv = reversion × (mean − v) dt + volatility × √v dW. Feller's condition need not hold."""

    initial: Level | None = None
    """The variance at the start: 0.04 is 20% volatility. A hedger in history leaves it out."""
    mean: Level
    """The level to which it reverts."""
    reversion: Speed
    """The speed of mean reversion."""
    volatility: Annotated[float, Field(ge=0, le=5)]
    """The volatility of variance."""
    real_mean: Level | None = None
    """`mean` on real-world paths, if it differs."""
    real_reversion: Speed | None = None
    """`reversion` on real-world paths, if it differs."""
    index_days: Annotated[float, Field(ge=0, le=366)] = 0.0
    """The calendar days that the world's volatility looks ahead, if followed: 30 for the VIX."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        follows = facts.is_assumed and self.initial is None
        idle = idle_if(not follows, "it is for a hedger who leaves out initial", "index_days")
        return idle | idle_if(facts.only_prices, ONLY_PATHS, "real_mean", "real_reversion")

    def integral(self, years: Values, variance: Values) -> Values:
        """Return the expected variance of returns over `years`, from today's `variance`."""
        return self.mean * years + (variance - self.mean) * decay(self.reversion, years)

    def implied_by(self, volatility: float) -> float:
        """Return the variance at which the model's volatility index is `volatility`."""
        if not (years := self.index_days / 365):
            return volatility**2
        variance = (volatility**2 * years - self.integral(years, 0.0)) / decay(
            self.reversion, years
        )
        if variance < 0:
            notes.warn(
                "on some days the volatility index is below the least that the hedger's"
                " variance.mean and reversion allow, so the variance is taken as 0"
            )
        return max(float(variance), 0.0)


class Correlations(Spec):
    """The correlations of the three Brownian motions."""

    equity_variance: Correlation = 0.0
    """Between the index and its variance."""
    equity_rate: Correlation = 0.0
    """Between the index and the short rate."""
    variance_rate: Correlation = 0.0
    """Between the variance and the short rate."""

    @model_validator(mode="after")
    def _positive_semidefinite(self) -> Self:
        centre = self.equity_variance * self.variance_rate
        reach = math.sqrt((1 - self.equity_variance**2) * (1 - self.variance_rate**2))
        if abs(self.equity_rate - centre) > reach + 1e-12:
            raise ValueError(
                "this is not a valid correlation matrix: with equity_variance"
                f" {self.equity_variance:g} and variance_rate {self.variance_rate:g}, equity_rate"
                f" must be from {centre - reach:.4f} to {centre + reach:.4f},"
                f" not {self.equity_rate:g}"
            )
        return self


Fitted = Literal["mean", "reversion", "volatility", "equity_variance"]


class Recalibration(OptionSource):
    """Dated option quotes or volatility surfaces, to which a hedger refits the variance."""

    every: Period = "monthly"
    """How often the parameters are refitted. In between, each new surface sets the variance."""
    fixed: list[Fitted] = Field(default_factory=list)
    """The parameters that keep their given values, such as `["reversion"]`."""
    by_forward: bool = False
    """Whether a surface's moneyness is the strike over the forward, instead of over the spot."""


class HestonHullWhite(Market):
    """Stochastic variance and interest rates. Either volatility can be 0, for the simpler model."""

    model: Literal["heston_hull_white"] = "heston_hull_white"
    variance: Variance
    """The index's variance."""
    short_rate: ShortRate
    """The short rate."""
    correlation: Correlations = Correlations()
    """The correlations between the index, its variance and the short rate."""
    drift: Rate | None = None
    """The index's expected total return. Without it or `equity_premium`, paths are risk-neutral."""
    equity_premium: Rate | None = None
    """In place of `drift`: the index's expected total return above the short rate."""
    dividend_yield: Rate = 0.0
    """The yield that the index pays out. The policyholders' fund reinvests it."""
    spot: Positive = 100.0
    """The index at the start."""
    recalibration: Recalibration | None = None
    """For a hedger in history: the quotes to refit to as they become known."""

    pricer: ClassVar = "heston"
    engines: ClassVar = (
        "heston_fourier",
        "heston_pde",
        "method_of_lines",
        "regression",
        "seriatim",
    )
    observer: ClassVar = "heston_recalibration"
    has_own_state: ClassVar[bool] = True
    units: ClassVar = {"rho": "per unit of the short rate", "vega": "per unit of variance"}

    _shock: Curve | None = PrivateAttr(default=None)
    """The part of its bump that the market's short rate already shows."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.drift is not None and self.equity_premium is not None:
            raise ValueError("give drift or equity_premium, not both")
        real = (self.variance.real_mean, self.variance.real_reversion)
        if not self.is_real_world and (real != (None, None) or self.short_rate.real_drift):
            raise ValueError(
                "real_mean, real_reversion and real_drift are for real-world paths:"
                " give drift or equity_premium too"
            )
        return self

    @property
    def is_real_world(self) -> bool:
        return self.drift is not None or self.equity_premium is not None

    def risk_neutral(self) -> Self:
        """Return the model whose paths are those of the pricing measure."""
        variance = self.variance.model_copy(update={"real_mean": None, "real_reversion": None})
        rate = self.short_rate.model_copy(update={"real_drift": 0.0})
        premiums = {"drift": None, "equity_premium": None}
        return self.model_copy(update=premiums | {"variance": variance, "short_rate": rate})

    def start(self, block: Block) -> MarketPaths:
        if self.variance.initial is None:
            raise InputError(
                "variance.initial is missing: only a hedger in history can leave it out"
            )
        if self.recalibration:
            raise InputError("recalibration is for a hedger in history: put it in assumed.market")
        if self.short_rate.follows_curve:
            raise InputError(
                "short_rate needs initial and mean, or curve, except for a hedger in history"
            )
        return HestonPaths(self, block)

    def complete(self, state: MarketState) -> None:
        factors = state.factors
        unseen = factors.get("unseen", ())
        for name, estimate in ("variance", self._variance), ("short_rate", self._short_rate):
            if name in unseen or name not in factors:
                factors[name] = np.full(state.paths, estimate(state))
                if name not in unseen:
                    unseen = factors["unseen"] = (*unseen, name)

    @property
    def process(self) -> HullWhite:
        """The short rate from time 0, unless it follows the world's curve."""
        process, bump = self.short_rate.process, self._bump
        return process if bump is None else replace(process, bump=bump)

    @property
    def follows_curve(self) -> bool:
        return self.short_rate.follows_curve

    def on_world_curve(self) -> Market:
        rate = ShortRate(reversion=self.short_rate.reversion, volatility=self.short_rate.volatility)
        return self if self.follows_curve else self.model_copy(update={"short_rate": rate})

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> Market:
        variance = scaled_variance(self.variance, scales.get(INDEX, 1.0))
        return self.model_copy(update={"variance": variance})

    def with_rates_shocked(self, shift: Curve) -> Market:
        twin = self.with_rates_moved(shift)
        twin._shock = self._shock.plus(shift) if self._shock else shift
        return twin

    def _expected_rate(self, time: float) -> float:
        shocked = self._shock.rolled(time).short_rate if self._shock else 0.0
        return self.short_rate.process.expected(time) + shocked

    def bumped(self, greek: str, size: float, state: MarketState) -> tuple[Market, MarketState]:
        if greek == "rho":  # as a move in the short rate would move each bond
            years = np.arange(1, 1600) / 12
            zeros = size * decay(self.short_rate.reversion, years) / years
            return self.with_rates_moved(
                Curve.from_zero_rates(years, zeros).after(state.time)
            ), state
        variance = np.abs(state.factors["variance"] + size)
        return self, replace(state, factors=state.factors | {"variance": variance})

    @property
    def moving_greeks(self) -> tuple[str, ...]:
        return ("vega",) if self.follows_curve else ("vega", "rho")

    def variance_of(self, state: MarketState, step: float, on: str | None = None) -> Values:
        variance: Array = state.factors["variance"]
        return variance

    def interest(self, state: MarketState, step: float) -> Values:
        return 1 / self.bond(state, state.time + step)

    def surprises(self, before: MarketState, after: MarketState) -> Surprises:
        step, process, rate = after.time - before.time, self.variance, self.short_rate
        gap = (before.factors["variance"] - process.mean) * math.exp(-process.reversion * step)
        moves = [Move("volatility", "vega", after.factors["variance"] - process.mean - gap)]
        if not self.follows_curve:
            kept = math.exp(-rate.reversion * step)
            surprise = self.rates(after)[1] - kept * self.rates(before)[1]
            if rate.volatility or np.abs(surprise).max() > 1e-12:
                moves.append(Move("rates", "rho", surprise))
        return Surprises(moves, self.curve_undos(before, after))

    def rates(self, state: MarketState) -> tuple[HullWhite, Array]:
        """Return the short rate's process, and its deviation from its expected path today."""
        rate = self.short_rate
        if not rate.follows_curve:
            return self.process, state.factors["short_rate"] - self._expected_rate(state.time)
        if state.curve is None:
            raise InputError(_NO_CURVE)
        process = HullWhite(rate.reversion, rate.volatility, state.curve, state.time)
        return replace(process, bump=self._bump), np.zeros(state.paths)

    def bond(self, state: MarketState, expiry: Values) -> Array:
        """Return today's price, on each path, of 1 at the time `expiry`."""
        process, deviation = self.rates(state)
        return process.bond(state.time, expiry, deviation)

    def _variance(self, state: MarketState) -> float:
        if (initial := self.variance.initial) is not None:
            notes.warn(
                f"the world shows no variance, so the hedger keeps it at {initial:g}; in history,"
                " leave out assumed.market.variance.initial to follow market.volatility"
            )
            return initial
        if state.volatility is None:
            raise InputError(
                "the hedger has no variance: set assumed.market.variance.initial,"
                " or in history market.volatility"
            )
        return self.variance.implied_by(state.volatility)

    def _short_rate(self, state: MarketState) -> float:
        if state.curve is not None:
            return state.curve.short_rate
        if self.follows_curve:
            raise InputError(_NO_CURVE)
        notes.warn("the world shows no short rate, so the hedger keeps it on its expected path")
        return self._expected_rate(state.time)
