"""The holdings of the index and a bond that leave the least variance under Heston-Hull-White.

Kang and Ziveyi, "Optimal Surrender of Guaranteed Minimum Maturity Benefits under Stochastic
Volatility and Interest Rates", section 4.2. The variance cannot be traded, so its shock is
regressed on those of the index and the rate, and the part that they explain is hedged with them.
"""

from collections.abc import Collection
from typing import Literal

import numpy as np

from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.pricing.basis import Basis
from hedgesim.state.market import EQUITY
from hedgesim.strategies.base import Positions, needs_equity
from hedgesim.strategies.delta import DeltaRho
from hedgesim.strategies.view import View


class RiskMinimising(DeltaRho):
    """Hedge delta and rho, and as much of vega as moves with the index and the short rate."""

    positions: Literal["exact", "published"] = "exact"
    """`published` is Proposition 4.1, which regresses the variance on the index alone."""

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        if EQUITY in basis.market.factors and not isinstance(basis.market, HestonHullWhite):
            return "it needs the assumed market heston_hull_white; under any other use delta_rho"
        return needs_equity(basis, greeks, "delta", "rho", "vega")

    def target(self, view: View) -> Positions:
        model, label = view.assumed, self.bond.label
        assert isinstance(model, HestonHullWhite)
        vega = view.liability("delta", "rho", "vega", gross=self.liability == "gross")["vega"]
        held, exposure = dict(super().target(view)), model.variance.volatility * vega
        rho, rate_volatility = model.correlation, model.short_rate.volatility
        on_index, own = rho.equity_variance, 1 - rho.equity_rate**2
        if self.positions == "exact" and rate_volatility and own:
            on_index = (rho.equity_variance - rho.equity_rate * rho.variance_rate) / own
            on_rate = (rho.variance_rate - rho.equity_variance * rho.equity_rate) / own
            extra = on_rate * exposure * np.sqrt(view.market.factors["variance"]) / rate_volatility
            held[label] = held[label] + extra / view.instrument(label, "rho")["rho"]
        return held | {"index": held["index"] + on_index * exposure / view.market.index}
