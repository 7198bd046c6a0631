"""The market's state as the regression sees it: basis functions, and simulated moves between them.

Each basis function is 1 at its own node and 0 at the others, so a coefficient is also a value.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hedgesim.markets.heston_hull_white import Correlations, HestonHullWhite, Variance
from hedgesim.markets.hull_white import ShortRate
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.decay import decay
from hedgesim.state.block import Block

_TRUSTED = 1.25
"""How far out a polynomial is used, as a multiple of its range. A straight line goes on."""


class Moves(NamedTuple):
    """Risk-neutral moves from one state, apart from the interest that is the same on all paths."""

    start: Array
    """The basis functions there."""
    discount: Array
    growth: Array
    end: Array
    """The basis functions at each path's end, as (paths, functions)."""


class Factors(ABC):
    paths: int
    """The moves from each state that give a good fit."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of basis functions."""

    @abstractmethod
    def moves(self, step: float, block: Block) -> Iterator[Moves]:
        """Simulate a step from each of enough states to fit the basis, on the same numbers."""


def _again(block: Block) -> Block:
    return type(block)(block.seed, block.number, block.paths)


@dataclass(frozen=True)
class Regimes(Factors):
    """An indicator for each regime. Black-Scholes has one regime."""

    rates: tuple[float, ...]
    volatilities: tuple[float, ...]
    intensities: tuple[tuple[float, ...], ...] = ((0.0,),)
    jumps: tuple[tuple[float, ...], ...] | None = None

    @property
    def paths(self) -> int:  # type: ignore[override]
        return 2**16 if self.size == 1 else 2**19  # few paths switch within a step

    @property
    def size(self) -> int:
        return len(self.rates)

    def moves(self, step: float, block: Block) -> Iterator[Moves]:
        indicators = np.eye(self.size)
        for regime in range(self.size):
            model = RegimeSwitching.model_validate(vars(self) | {"regime": regime + 1})
            paths = model.start(_again(block))
            paths.advance(step)
            state = paths.state
            end = indicators[state.factors["regime"]]
            yield Moves(indicators[regime], state.discount, state.growth, end)


@dataclass(frozen=True)
class Polynomials:
    """Lagrange's polynomials on the Chebyshev nodes of a range."""

    low: float
    high: float
    size: int

    def points(self, count: int) -> Array:
        """Return `count` points across the range, the ends among them."""
        return np.asarray(self.low + (self.high - self.low) * (chebyshev.chebpts2(count) + 1) / 2)

    @cached_property
    def _coefficients(self) -> Array:
        nodes = chebyshev.chebpts2(self.size)
        return np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, self.size - 1)), float)

    def at(self, values: Values, slope: bool = False) -> Array:
        """Return the polynomials, or their slopes, with a row for each value."""
        scale = 2 / (self.high - self.low)
        place = (np.atleast_1d(values) - self.low) * scale - 1
        inside = np.clip(place, -_TRUSTED, _TRUSTED)
        terms = chebyshev.chebvander(inside, self.size - 1)
        found: Array = terms @ self._coefficients
        if slope or (place != inside).any():
            slopes: Array = terms[:, :-1] @ chebyshev.chebder(self._coefficients)
            return slopes * scale if slope else found + (place - inside)[:, None] * slopes
        return found


@dataclass(frozen=True)
class VarianceAndRate(Factors):
    """Products of polynomials in √(variance + offset) and in the short rate's deviation."""

    variance: Variance
    rate: ShortRate
    """With a mean of zero, so that it is its own deviation."""
    correlation: Correlations
    offset: float
    roots: Polynomials
    deviations: Polynomials

    paths = 2**15

    @classmethod
    def of(cls, model: HestonHullWhite, today: float, term: float, level: int) -> "VarianceAndRate":
        """Cover the states that paths reach in `term` years from a variance of `today`."""
        variance = model.risk_neutral().variance.model_copy(update={"initial": None})
        rate = model.short_rate
        # The range moves in jumps, so that fits on nearby days share their simulated moves.
        usual = max(variance.mean, 1e-4)
        usual *= 2 ** math.ceil(math.log2(max(today / usual, 1.0)))
        highest = 3 * usual + 3.5 * variance.volatility**2 * decay(variance.reversion, term)
        reach = max(3.5 * rate.volatility * math.sqrt(decay(2 * rate.reversion, term)), 0.01)
        # Value goes roughly as a bond's price, the exponential of this, across the range.
        swing = reach * decay(rate.reversion, term)
        offset, more = usual / 4, max(level, 0)
        return cls(
            variance,
            ShortRate(initial=0, mean=0, reversion=rate.reversion, volatility=rate.volatility),
            model.correlation,
            offset,
            Polynomials(math.sqrt(offset), math.sqrt(offset + highest), 7 + more),
            Polynomials(-reach, reach, min(3 + round(3 * math.sqrt(swing)), 9) + more),
        )

    @property
    def size(self) -> int:
        return self.roots.size * self.deviations.size

    def at(self, variance: Values, deviation: Values, by: str = "value") -> Array:
        """Return the basis functions, or for `vega` and `rho` their derivatives."""
        root = np.sqrt(np.atleast_1d(variance) + self.offset)
        first = self.roots.at(root, by == "vega")
        if by == "vega":
            first /= 2 * root[:, None]
        second = self.deviations.at(deviation, by == "rho")
        return np.asarray(np.einsum("pi,pj->pij", first, second).reshape(root.size, -1))

    def moves(self, step: float, block: Block) -> Iterator[Moves]:
        speed = self.rate.reversion
        for root in self.roots.points(self.roots.size + 4):
            variance = max(root**2 - self.offset, 0.0)
            paths = HestonHullWhite(
                variance=self.variance.model_copy(update={"initial": variance}),
                short_rate=self.rate,
                correlation=self.correlation,
            ).start(_again(block))
            paths.advance(step)
            state = paths.state
            # The rate is linear in where it starts, so one simulation serves every start.
            for deviation in self.deviations.points(self.deviations.size + 1):
                interest = math.exp(deviation * decay(speed, step))
                later = state.factors["short_rate"] + deviation * math.exp(-speed * step)
                yield Moves(
                    self.at(variance, deviation)[0],
                    state.discount / interest,
                    state.growth * interest,
                    self.at(state.factors["variance"], later),
                )
