"""A desk's own cash account: its margin, the cost of drawing on it, and the limit to that.

The account starts at 0, earns the cash rate, and takes every flow of the hedge and none of the
policies'. Liquidity is what is left in it once initial margin is posted.
"""

import math
from collections.abc import Mapping

import numpy as np

from hedgesim.numerics.arrays import Array, Flags
from hedgesim.simulation.position import CASH, COSTS, DIVIDENDS, Position
from hedgesim.state.market import MarketState
from hedgesim.strategies.hedge import Hedge


class CashAccount:
    def __init__(self, hedge: Hedge, positions: dict[str, Position], market: MarketState) -> None:
        self._positions, self._market, self._spread = positions, market, hedge.funding_spread
        self._limit = math.inf if hedge.liquidity_limit is None else hedge.liquidity_limit
        self._usable = self._limit * (1 - hedge.liquidity_buffer) if hedge.liquidity_limit else 0.0
        self._margined = [p for p in positions.values() if p.instrument.initial_margin]
        self.funding = np.zeros(market.paths)
        """The present value of the funding spread paid so far."""
        self._drawn, self._since = np.zeros(market.paths), 0.0

    def initial_margin(self) -> Array:
        return sum((p.margin(p.held) for p in self._margined), np.zeros(self._market.paths))

    def liquidity(self) -> Array:
        """Return the cash in the money of today. It is negative when drawn."""
        statements = (position.statement() for position in self._positions.values())
        flows = (each[CASH] + each[DIVIDENDS] - each[COSTS] for each in statements)
        return sum(flows, -self.funding) / self._market.discount - self.initial_margin()

    def note_drawing(self) -> None:
        """Record what is drawn once the day's trading is done."""
        market = self._market
        self._drawn, self._since = np.maximum(-self.liquidity(), 0) * market.discount, market.time

    def accrue(self) -> None:
        """Pay the spread on what has been drawn since then."""
        self.funding += self._drawn * math.expm1(self._spread * (self._market.time - self._since))

    def shortfall(self) -> Array:
        """Return the cash drawn beyond the limit."""
        return np.asarray(np.maximum(-self._limit - self.liquidity(), 0.0))

    def uses_cash(self, label: str, units: Array) -> Flags:
        """Return where a position is margined or paid for. A short sale brings cash in."""
        position = self._positions[label]
        return position.instrument.is_margined | (units * position.price() > 0)

    def affordable(self, targets: Mapping[str, Array], is_call: bool) -> Array:
        """Return the share of the `targets` that use cash which leaves the buffer free.

        A rebalance may go on using what is in use already. Only a margin call must give some back.
        """
        liquidity = self.liquidity()
        wanted, in_use, raised = np.zeros((3, self._market.paths))
        for label, target in targets.items():
            position = self._positions[label]
            price = 0.0 if position.instrument.is_margined else position.price()
            new, old = target * price, position.held * price
            wanted += position.margin(target) + np.maximum(new, 0)
            in_use += position.margin(position.held) + np.maximum(old, 0)
            raised += np.minimum(old, 0) - np.minimum(new, 0)
        spare = self._usable + liquidity + raised
        if not is_call:
            spare = np.where(liquidity + raised < -self._limit, spare, np.maximum(spare, 0))
        free = spare + in_use
        return np.where(free >= wanted, 1.0, np.maximum(free, 0) / np.maximum(wanted, 1e-300))
