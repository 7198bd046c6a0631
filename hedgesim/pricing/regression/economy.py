"""An assumed market on the day of a fit: its random factors, and all paths' common interest."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.markets.hull_white import HullWhite
from hedgesim.markets.lognormal import Conditions, LognormalMarket
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.decay import decay_squared
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.regression.factors import Factors, Regimes, VarianceAndRate
from hedgesim.state.market import MarketState

_MATCHED_YEARS = 10.0


class Economy(ABC):
    factors: Factors
    since: float = 0.0
    """How far back the fit goes."""

    @abstractmethod
    def accrued(self, time: float) -> float:
        """Return the common interest from `since` to `time`."""

    @abstractmethod
    def likeness(self) -> Dynamics:
        """Return lognormal regimes that spread about as widely, from which to size the grid."""

    @abstractmethod
    def covers(self, market: MarketState) -> bool:
        """Return whether the fit still serves on this market."""

    @abstractmethod
    def functions(self, market: MarketState, by: str = "value") -> Array | Integers | None:
        """Return the basis functions on each path, as `Lattice.read` takes them."""


def economy_of(model: Market, market: MarketState, term: float, level: int) -> Economy:
    if isinstance(model, HestonHullWhite):
        today = model.variance.initial or float(market.factors["variance"].mean())
        factors = VarianceAndRate.of(model, today, term, level)
        return Stochastic(factors, model, model.rates(market)[0], term)
    assert isinstance(model, LognormalMarket)
    conditions = model.conditions(market)
    dynamics = Dynamics.of(model.regimes, conditions)
    levels = (tuple(row.tolist()) for row in (dynamics.rates, dynamics.volatilities))
    rows = (tuple(map(tuple, rows.tolist())) for rows in (dynamics.intensities, dynamics.jumps))
    since = 0.0 if conditions.is_flat else market.time
    return Lognormal(Regimes(*levels, *rows), model, conditions, since)


@dataclass
class Lognormal(Economy):
    factors: Regimes
    model: LognormalMarket
    conditions: Conditions
    since: float

    def accrued(self, time: float) -> float:
        return float(self.conditions.curve.exponent(time - self.since))

    def likeness(self) -> Dynamics:
        """It leaves out any bump, as bumped fits must share a grid."""
        return Dynamics.of(self.model.regimes, self.conditions)

    def covers(self, market: MarketState) -> bool:
        foretold = self.conditions.rolled(market.time - self.since)
        return market.time >= self.since and foretold.agrees(self.model.conditions(market))

    def functions(self, market: MarketState, by: str = "value") -> Integers | None:
        return self.model.regime_of(market)

    def bumped(self, greek: str, bump: float) -> Self:
        """Return the economy with `rho` or `vega`'s parameter moved, in one regime for `rho_2`."""
        name, _, regime = greek.partition("_")
        key = "rates" if name == "rho" else "volatilities"
        levels = enumerate(getattr(self.factors, key), 1)
        moved = tuple(level + bump * (regime in ("", str(k))) for k, level in levels)
        if name == "rho":
            return replace(self, factors=replace(self.factors, rates=moved))
        return replace(self, factors=replace(self.factors, volatilities=tuple(map(abs, moved))))


@dataclass
class Stochastic(Economy):
    factors: VarianceAndRate
    model: HestonHullWhite
    process: HullWhite
    term: float

    def __post_init__(self) -> None:
        self.since = self.process.since

    def accrued(self, time: float) -> float:
        return float(self.process.accrued(time))

    def likeness(self) -> Dynamics:
        variance, rate, term = self.model.variance, self.model.short_rate, self.term
        usual = variance.integral(term, 4 * self.factors.offset) / term
        from_rates = rate.volatility**2 * decay_squared(rate.reversion, term) / term
        average = self.accrued(self.since + term) / term
        return Dynamics.lognormal(Curve.flat(average), 1.15 * math.sqrt(usual + from_rates))

    def covers(self, market: MarketState) -> bool:
        """A hedger who fits each day's curve fits afresh yearly, and when rates have moved far."""
        if not self.model.short_rate.follows_curve:
            return True
        moved = abs(self._deviation(market)[0]) > self.factors.deviations.high / 2
        return 0 <= market.time - self.since < 1 and not moved

    def _deviation(self, market: MarketState) -> Array:
        if not self.model.short_rate.follows_curve:
            return self.model.rates(market)[1]
        # Between fits, the short rate is the one at which a long bond has today's price.
        years = min(max(self.term - market.time, 0.25), _MATCHED_YEARS)
        fitted = self.process.bond(market.time, market.time + years, 0.0)
        return np.log(fitted / self.model.bond(market, market.time + years)) / self.process.loading(
            years
        )

    def functions(self, market: MarketState, by: str = "value") -> Array:
        return self.factors.at(market.factors["variance"], self._deviation(market), by)
