"""The questions that an instrument or an engine can put to the market, under one model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection

import numpy as np

from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks, by_index
from hedgesim.state.shift import NOMINAL as NOMINAL
from hedgesim.state.shift import REAL as REAL


class Prices(ABC):
    """Today's prices on a block of paths. Times are years from the start of the run.

    Methods that take `greeks` return `value`, and each of those that is not zero. An array has an
    entry for each path, or one entry that they all share.
    """

    market: MarketState

    def level(self, on: str | None = None) -> Array:
        """Return an index by name, or the first."""
        return self.market.of(on).level

    def discount(self, time: float, curve: str = NOMINAL) -> Array:
        """Return the value today of 1 at `time`."""
        return self.cash_flows(np.array([time]), np.ones(1), (), curve)["value"]

    def forward(self, time: float, on: str | None = None) -> Array:
        """Return an equity index's forward price."""
        return self.delivery(time, (), on)["value"] / self.discount(time)

    def delivery(self, time: float, greeks: Collection[str], on: str | None = None) -> Greeks:
        """Value one unit of an equity index at `time`, without the dividends until then."""
        index = self.market.of(on)
        kept = math.exp(-index.dividend_yield * (time - self.market.time))
        return {"value": kept * index.level, self.name("delta", on): np.full(1, kept)}

    def name(self, kind: str, on: str | None) -> str:
        """Return the name of the `delta`, `gamma` or `vega` by one index."""
        return by_index(kind, on or self.market.first, list(self.market.indices))

    @abstractmethod
    def discounts(self, times: Array) -> Array:
        """Return the value today of 1 at each time, by (date, path) or (date, 1)."""

    @abstractmethod
    def cash_flows(
        self, times: Array, amounts: Array, greeks: Collection[str], curve: str = NOMINAL
    ) -> Greeks:
        """Value known amounts. They are by date, or by (date, path)."""

    @abstractmethod
    def put(
        self, strike: Values, expiry: float, greeks: Collection[str], on: str | None = None
    ) -> Greeks:
        """Value a European put on one unit of an index."""

    @abstractmethod
    def volatility(self, strike: Values, expiry: float, on: str | None = None) -> Array:
        """Return the implied volatility of that put."""

    @abstractmethod
    def survival(self, time: float, greeks: Collection[str]) -> Greeks:
        """Return the chance that a policyholder alive today is alive at `time`."""

    @abstractmethod
    def by_bumping(self, value: Callable[["Prices"], Values], greeks: Collection[str]) -> Greeks:
        """Return any function of prices, with `greeks` found by bumping the market."""


def combine(*legs: tuple[Values, Greeks]) -> Greeks:
    """Return the figures of a portfolio, given the units and figures of each leg."""
    total: Greeks = {}
    for units, figures in legs:
        for name, figure in figures.items():
            total[name] = total[name] + units * figure if name in total else units * figure
    return total
