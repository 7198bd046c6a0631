"""Today's values and Greeks, worked out once however many hedges ask."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.instruments.base import Security
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Basis, Pricer
from hedgesim.pricing.selection import InstrumentPricer
from hedgesim.simulation.business import Liabilities
from hedgesim.state.market import Greeks, MarketState


class Valuation:
    """Values the business and instruments on one market, once the day's events are over.

    Greeks follow the hedger's assumptions. Instruments trade at the prices of `quoting`.
    """

    def __init__(
        self,
        liabilities: Liabilities,
        market: MarketState,
        assumed: Pricer,
        quoting: Pricer,
        growth: Values = None,
    ) -> None:
        self.liabilities, self.market = liabilities, market
        self.assumed, self.quoting = assumed, quoting
        self._growth = growth
        self._known: dict[object, Greeks] = {}

    def forget(self) -> None:
        """Start a new day."""
        self._known.clear()

    def use(self, assumed: Market, quoting: Market) -> None:
        """Price under these models from now on."""
        if assumed is not self.assumed.basis.market:
            self.liabilities.assume(assumed)
            self.assumed = InstrumentPricer(self.assumed.basis.but(market=assumed))
        if quoting is not self.quoting.basis.market:
            self.quoting = InstrumentPricer(self.quoting.basis.but(market=quoting))

    @property
    def basis(self) -> Basis:
        return self.assumed.basis

    def liability(self, greeks: Collection[str], gross: bool = False) -> Greeks:
        """Return figures for all that is in force, with `delta` per unit of the index."""
        known = self._known.setdefault(gross, {})
        if missing := [name for name in greeks if name not in known]:
            offered = self.liabilities.greeks
            if unknown := [name for name in missing if name not in offered]:
                raise InputError(
                    f"the engine has no {unknown[0]!r}; {suggest(unknown[0], offered)}"
                )
            known.update(self.liabilities.value(missing, self.market, gross, self._growth))
        return {name: known[name] for name in greeks}

    def instrument(self, security: Security, greeks: Collection[str]) -> Greeks:
        """Return figures for one unit under the hedger's assumptions."""
        return self._unit(self.assumed, security, greeks)

    def quoted(self, security: Security, greeks: Collection[str]) -> Greeks:
        """Return figures for one unit under the model that sets its price."""
        return self._unit(self.quoting, security, greeks)

    def price(self, security: Security) -> Array:
        if security.instrument.kind == "index":
            return self.market.index
        price: Array = self._unit(self.quoting, security, ("value",))["value"]
        return price

    def _unit(self, pricer: Pricer, security: Security, greeks: Collection[str]) -> Greeks:
        known = self._known.setdefault((pricer, security), {})
        if missing := [name for name in greeks if name not in known]:
            found = dict.fromkeys(missing, 0.0) | pricer.value(security, self.market, missing)
            known.update(found)
        for name in greeks:
            if np.shape(known[name])[-1:] != self.market.index.shape:
                known[name] = np.full(self.market.paths, known[name], float)
        return {name: known[name] for name in greeks}

    def shifted(self, growth: Values = 1.0, **factors: Values) -> "Valuation":
        """Return today as it would be if the index jumped by `growth` and `factors` were set."""
        market = self.market
        market = replace(market, index=market.index * growth, factors=market.factors | factors)
        fund = growth**market.beta * (1.0 if self._growth is None else self._growth)
        return Valuation(self.liabilities, market, self.assumed, self.quoting, fund)
