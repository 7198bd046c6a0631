"""What attribution needs of a desk's futures and swaps, whose terms change from step to step."""

from collections.abc import Collection

import numpy as np

from hedgesim.numerics.arrays import Array, Values
from hedgesim.simulation.attribution_step import Exposure, Lines, Opening, add
from hedgesim.simulation.position import Position, holdings
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.sensitivity import Greeks


class MarginedHoldings:
    """The holdings as a step begins. Securities are immutable, so they can be valued after it."""

    def __init__(self, positions: list[Position], valuation: Valuation) -> None:
        market = valuation.market
        self._units, self._securities = holdings(positions)
        self._time, self._basis = market.time, self._total_basis(valuation) * market.discount
        self._cash = self._total([s.cash_leg(market) for s in self._securities]) * market.discount
        financing = self._total([s.financing(market) for s in self._securities])
        self._financing = financing * market.discount

    def _total(self, figures: list[Values]) -> Values:
        total: Values = 0.0
        for row, figure in enumerate(figures):
            if isinstance(figure, np.ndarray) or figure:
                total = total + self._units[row] * figure
        return total

    def _by_year(self, valuation: Valuation, greek: str) -> Array:
        """Return a Greek by a model's own factor, which may have a row for each year."""
        figures = [valuation.quoted(security, (greek,))[greek] for security in self._securities]
        ladders = [np.atleast_2d(figure) for figure in figures]
        total = np.zeros((max(map(len, ladders)), self._units.shape[1]))
        for units, ladder in zip(self._units, ladders, strict=True):
            total[: len(ladder)] += units * ladder
        return total if any(figure.ndim > 1 for figure in figures) else total[0]

    def _total_basis(self, valuation: Valuation) -> Values:
        prices = valuation.prices
        return self._total([security.basis(prices) for security in self._securities])

    def ask(self, valuation: Valuation, greeks: Collection[str]) -> Greeks:
        """Return their figures at fair value."""
        own = valuation.quoting.model.moving_greeks
        names = [name for name in greeks if name not in own]
        table = valuation.table(self._securities, names, quoted=True)
        sums = np.add.reduce(table * self._units[:, None])
        found = {name: sums[row] for row, name in enumerate(names)}
        found |= {name: self._by_year(valuation, name) for name in own if name in greeks}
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
