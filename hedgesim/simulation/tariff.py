"""What it costs today to trade one unit of a security."""

import numpy as np

from hedgesim.core import notes
from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.sensitivity import BASIS_POINT
from hedgesim.strategies.costs import Cost
from hedgesim.strategies.hedge import Hedge

_MONTH = 1 / 12


class Tariff:
    def __init__(self, hedge: Hedge, instrument: Instrument, valuation: Valuation) -> None:
        self.fixed, self._calm, self._valuation = hedge.fixed_cost, hedge.calm_volatility, valuation
        cost = hedge.cost_of(instrument.label)
        self._quote = cost if isinstance(cost, Cost) else None
        self.share = 0.0 if isinstance(cost, Cost) else cost
        """The share of the value traded, before any widening."""
        self.is_plain = self._quote is None and (self._calm is None or not self.share)
        """Whether `share` is all that there is to it."""
        self._on, self._who = instrument.underlying, f"hedge {hedge.name!r}: {instrument.label}"

    def per_unit(self, security: Security, notional: Values, principal: Values) -> Values:
        cost = self.share * notional
        if quote := self._quote:
            cost = quote.bp * BASIS_POINT * principal
            if quote.rate_bp:
                cost = cost + quote.rate_bp * np.abs(self._dv01(security))
            if quote.vol_points:
                cost = cost + quote.vol_points * security.volatility_point(self._valuation.prices)
            is_quoted = quote.rate_bp or quote.vol_points
            if is_quoted and not self._valuation.market.time and not np.any(cost):
                notes.warn(f"{self._who} trades free, as it has no DV01 or vega to charge: give bp")
        return cost * self._widening()

    def per_roll(self, principal: Values) -> Values | None:
        """Return the cost of a calendar spread, if one is quoted."""
        if self._quote is None or self._quote.roll_bp is None:
            return None
        return self._quote.roll_bp * BASIS_POINT * principal * self._widening()

    def _dv01(self, security: Security) -> Array:
        """Key rates add up to a parallel shift of zero rates, whatever a model means by rho."""
        keys = self._valuation.basis.key_rates.names
        return np.asarray(np.sum([*self._valuation.quoted(security, keys).values()], axis=0))

    def _widening(self) -> Values:
        if self._calm is None:
            return 1.0
        market = self._valuation.market
        volatility: Values | None = market.of(self._on).volatility
        if volatility is None:
            prices, expiry = self._valuation.prices, market.time + _MONTH
            volatility = prices.volatility(prices.forward(expiry, self._on), expiry, self._on)
        return np.maximum(volatility / self._calm, 1.0)
