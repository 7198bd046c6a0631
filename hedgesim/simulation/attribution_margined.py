"""What attribution needs of a desk's futures and swaps, whose terms change from step to step."""

from collections.abc import Collection

import numpy as np

from hedgesim.instruments.base import Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.simulation.attribution_step import Exposure, Lines, Opening, add
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.prices import combine
from hedgesim.state.sensitivity import Greeks


class MarginedHoldings:
    """The holdings as a step begins. Securities are immutable, so they can be valued after it."""

    def __init__(self, holdings: list[tuple[Values, Security]], valuation: Valuation) -> None:
        market = valuation.market
        self._holdings = [(np.array(units), security) for units, security in holdings]
        self._time, self._basis = market.time, self._total_basis(valuation) * market.discount
        self._cash = self._total([s.cash_leg(market) for _, s in holdings]) * market.discount
        self._financing = self._total([s.financing(market) for _, s in holdings]) * market.discount

    def _total(self, figures: list[Values]) -> Values:
        pairs = zip(self._holdings, figures, strict=True)
        return sum(u * x for (u, _), x in pairs if isinstance(x, np.ndarray) or x)

    def _total_basis(self, valuation: Valuation) -> Values:
        prices = valuation.prices
        return self._total([security.basis(prices) for _, security in self._holdings])

    def ask(self, valuation: Valuation, greeks: Collection[str]) -> Greeks:
        """Return their figures at fair value."""
        found = combine(*((units, valuation.quoted(s, greeks)) for units, s in self._holdings))
        return found | {"value": found["value"] - self._total_basis(valuation)}

    def value(self, valuation: Valuation) -> Array:
        return self.ask(valuation, ("value",))["value"]

    def exposure(self, opening: Opening) -> Exposure:
        """A floating leg earns the cash rate itself, so it gains nothing from a surprise in it."""
        found = opening.exposure(self.ask)
        found.greeks["value"] = found.greeks["value"] - self._cash
        return found

    def explain_carry(self, lines: Lines, valuation: Valuation) -> None:
        """Add the financing spreads, and the move of traded prices against fair value."""
        market = valuation.market
        add(lines, "time_decay", self._financing * (self._time - market.time))
        add(lines, "basis", self._total_basis(valuation) * market.discount - self._basis)
