"""A claim on the survival of the policyholders' cohort."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal, cast

import numpy as np

from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices, combine
from hedgesim.state.sensitivity import Greeks


@dataclass(frozen=True, eq=False)
class SurvivorClaim(Security):
    alive_at_issue: Values

    def figures(self, prices: Prices, greeks: Collection[str]) -> Greeks:
        """Mortality is independent of the market, so the value is survival times a bond's."""
        survival, so_far = prices.survival(self.expiry, greeks), self.payoff(prices.market)
        bond = prices.cash_flows(np.array([self.expiry]), np.ones(1), greeks)
        by_mortality = combine((so_far * bond["value"], survival))
        return by_mortality | combine((so_far * survival["value"], bond))

    def payoff(self, market: MarketState) -> Values:
        """Return the share of those alive at purchase who are alive today."""
        return cast(Values, market.factors.get("survival", 1.0) / self.alive_at_issue)


class QForward(Instrument):
    """Pays the share of the cohort, alive at purchase, that survives to expiry.

    This is Hu's q-forward, paid for at purchase. The fixed leg of a traded one is a `bond`.
    """

    kind: Literal["q_forward"] = "q_forward"

    follows_survival: ClassVar[bool] = True

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        alive = np.maximum(market.factors.get("survival", 1.0), 1e-300)
        return SurvivorClaim(self, expiry, coupon_times, alive)
