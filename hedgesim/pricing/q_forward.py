"""A q-forward under any market model, of which mortality is independent.

    value = survival so far × expected survival to expiry × zero-coupon bond

Tested against Hu's prices, bumps, and the mean of its simulated payoff.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.bond import Bond
from hedgesim.mortality.stochastic import greek_names, multipliers
from hedgesim.pricing import PRICERS
from hedgesim.pricing.base import Basis, Pricer
from hedgesim.state.market import Greeks, MarketState


class QForwardPricer(Pricer):
    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        if not basis.has_deaths:
            raise InputError("a q_forward needs deaths: set mortality.model or assumed.mortality")
        self._market: Pricer = PRICERS.choose(basis.market.model)(basis)
        self._bond = Bond()

    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        mortality, age, expiry = self.basis.mortality, self.basis.contract.age, security.expiry
        own = [name for name in greek_names(mortality) if name in greeks]
        bond = self._bond.issue(market, expiry, security.coupon_times)
        figures = self._market.value(bond, market, {"value", *greeks} - set(own))
        to_expiry = mortality.survival_from(age, market.time, expiry, market.factors)
        alive = security.payoff(market) * to_expiry
        found = {name: alive * figure for name, figure in figures.items()}
        if own:
            factors = multipliers(mortality, age, market.time, np.array([expiry]))
            found |= {name: found["value"] * factors[name][0] for name in own}
        return found
