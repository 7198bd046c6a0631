"""An instrument: a forward purchase of the index, struck at its level on the day."""

from dataclasses import dataclass

import numpy as np

import hedgesim


@dataclass(frozen=True, eq=False)
class Purchase(hedgesim.Security):
    strike: np.ndarray

    def value(self, prices):
        return prices.discount(self.expiry) * (prices.forward(self.expiry) - self.strike)

    def payoff(self, market):
        return market.index - self.strike


class Forward(hedgesim.Instrument):
    needs = frozenset({"equity"})

    def issue(self, market, expiry, coupon_times):
        return Purchase(self, expiry, coupon_times, market.index.copy())
