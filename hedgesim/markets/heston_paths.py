"""Paths of the Heston-Hull-White model."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.decay import decay
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.square_root import VarianceStep, longest_step, step_variance
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState

if TYPE_CHECKING:
    from hedgesim.markets.heston_hull_white import HestonHullWhite


class HestonPaths(MarketPaths):
    """The variance takes QE steps and the rate exact ones, as many as a move needs.

    At any step, the discounted index is a martingale and bonds are repriced, both exactly.
    """

    def __init__(self, model: "HestonHullWhite", block: Block) -> None:
        self._model, self._rates, variance = model, model.short_rate.process, model.variance
        self._mean = variance.mean if variance.real_mean is None else variance.real_mean
        speed = variance.reversion if variance.real_reversion is None else variance.real_reversion
        self._speed = speed
        self._longest = longest_step(max(speed, self._rates.reversion), variance.volatility)
        self._streams = [block.stream(name) for name in ("variance", "rate", "equity")]
        self._variance = np.full(block.paths, variance.initial)
        self._deviation = np.zeros(block.paths)
        self._short_rate = np.full(block.paths, self._rates.expected(0.0))
        self._following, self._correlated, self._excess, self._interest = np.empty((4, block.paths))
        self._integral = np.zeros(block.paths)
        """Of the variance over the last move."""
        self._accrued = 0.0
        self._step = math.nan
        self.state = MarketState.at_issue(
            block.paths,
            model.spot,
            dividend_yield=model.dividend_yield,
            factors={"variance": self._variance, "short_rate": self._short_rate},
        )

    def volatility(self, on: str | None = None) -> Values:
        return cast(Values, np.sqrt(self._variance))

    def convexity(self, scale: float, variance: Values) -> Values:
        return super().convexity(scale, self._integral)

    def advance(self, time: float) -> None:
        model, years = self._model, time - self.state.time
        steps = max(math.ceil(years / self._longest - INSTANT), 1)
        if not abs(years / steps - self._step) < 1e-13:
            self._prepare(years / steps)
        accrued = float(self._rates.accrued(time))
        self._interest.fill(accrued - self._accrued)
        self._excess.fill(years * (model.drift or model.equity_premium or 0.0))
        self._integral.fill(0.0)
        self._accrued = accrued
        for _ in range(steps):
            first, second, third = (stream.normals() for stream in self._streams)
            step_variance(self._variance, first, self._qe, self._following, self._correlated)
            _step_rate(first, second, self._deviation, self._interest, *self._rate_terms)
            _step_index(
                self._variance,
                self._following,
                self._correlated,
                second,
                third,
                self._excess,
                self._integral,
                self._step / 2,
                *self._index_terms,
            )
        _compound(self._excess, self._interest, float(model.drift is None), self.state.growth)
        np.add(self._deviation, self._rates.expected(time), out=self._short_rate)
        self.move(time, self._interest)

    def _prepare(self, step: float) -> None:
        model, rates, rho = self._model, self._rates, self._model.correlation
        self._step = step
        self._qe = VarianceStep.over(
            step, self._mean, self._speed, model.variance.volatility, rho.equity_variance
        )
        own = math.sqrt(1 - rho.variance_rate**2)
        shared = (rho.equity_rate - rho.equity_variance * rho.variance_rate) / own if own else 0.0
        self._index_terms = (shared * math.sqrt(step) / 2, (1 - rho.equity_variance**2) * step / 2)
        # The integral of x is taken at its mean given the step's end. The little variance that
        # leaves out is made up in the mean, so that bonds keep their price.
        loading, spread = rates.loading(step), math.sqrt(decay(2 * rates.reversion, step))
        slope = rates.volatility * loading**2 / (2 * spread) if spread else 0.0
        push = model.short_rate.real_drift
        self._rate_terms = (
            (rho.variance_rate, own),
            (math.exp(-rates.reversion * step), rates.volatility * spread, push * loading),
            (
                loading,
                slope,
                float(slope**2 / 2 - rates.convexity(step) + push * loading * step / 2),
            ),
        )


Triple = tuple[float, float, float]


@kernel
def _step_rate(
    first: Array,
    second: Array,
    deviation: Array,
    interest: Array,
    mix: tuple[float, float],
    level: Triple,
    integral: Triple,
) -> None:
    """Move x and add its integral. Each triple weighs the old x, the rate's normal and 1."""
    for i in range(deviation.size):
        normal = mix[0] * first[i] + mix[1] * second[i]
        interest[i] += integral[0] * deviation[i] + integral[1] * normal + integral[2]
        deviation[i] = level[0] * deviation[i] + level[1] * normal + level[2]


@kernel
def _step_index(
    variance: Array,
    following: Array,
    correlated: Array,
    second: Array,
    third: Array,
    excess: Array,
    integral: Array,
    half_step: float,
    shared: float,
    unexplained: float,
) -> None:
    """Add a step's log return above cash. It covaries with the rate through the mean of √v."""
    for i in range(excess.size):
        total = unexplained * (variance[i] + following[i])
        with_rate = shared * (math.sqrt(variance[i]) + math.sqrt(following[i]))
        alone = math.sqrt(max(total - with_rate * with_rate, 0.0))
        excess[i] += correlated[i] + with_rate * second[i] + alone * third[i] - total / 2
        integral[i] += half_step * (variance[i] + following[i])
        variance[i] = following[i]


@kernel
def _compound(excess: Array, interest: Array, earns_interest: float, growth: Array) -> None:
    for i in range(growth.size):
        growth[i] = exp(excess[i] + earns_interest * interest[i])
        interest[i] = exp(interest[i])
