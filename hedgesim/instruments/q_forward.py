"""A claim on the survival of the policyholders' cohort."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


@dataclass(frozen=True, eq=False)
class SurvivorClaim(Security):
    alive_at_issue: Values

    def payoff(self, market: MarketState) -> Values:
        """Return the share of those alive at purchase who are alive today."""
        return market.factors.get("survival", 1.0) / self.alive_at_issue


class QForward(Instrument):
    """Pays the share of the cohort, alive at purchase, that survives to expiry.

    This is Hu's q-forward, paid for at purchase. The fixed leg of a traded one is a `bond`.
    """

    kind: Literal["q_forward"] = "q_forward"

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        alive = np.maximum(market.factors.get("survival", 1.0), 1e-300)
        return SurvivorClaim(self, expiry, coupon_times, alive)
