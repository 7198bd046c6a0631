"""A delta hedge that trades only to the edge of a no-trade band.

Whalley and Wilmott, "An Asymptotic Analysis of an Optimal Hedging Model for Option Pricing with
Transaction Costs". Use it as `strategy = "../strategies/whalley_wilmott.py:WhalleyWilmott"`.
"""

import numpy as np

from hedgesim import Positions, Strategy, View


class WhalleyWilmott(Strategy):
    """The band's half-width is (1.5 × cost × index × discount × gamma² / aversion)^⅓."""

    aversion: float = 1.0
    """Absolute risk aversion, per unit of money. Lower gives a wider band."""

    def target(self, view: View) -> Positions:
        greeks = view.liability("delta", "gamma")
        scale = 1.5 * view.cost("index") * view.market.index * view.bond(view.years_left)
        width = np.cbrt(scale * greeks["gamma"] ** 2 / self.aversion)
        delta = greeks["delta"]
        return {"index": np.clip(view.held["index"], delta - width, delta + width)}
