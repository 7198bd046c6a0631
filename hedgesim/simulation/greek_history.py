"""The Greeks of the liability and of each hedge along the first path.

Only those that somebody has asked for that day are kept, so no engine works for this table.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD, Desk
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Piece
from hedgesim.simulation.run import Run
from hedgesim.state.sensitivity import Sensitivity

_KINDS = ("delta", "gamma", "rho", "real_rho", "vega", "dv01")
_LEVEL_POWERS = {"delta": 1, "gamma": 2}
_MOST_DATES = 600


class _Entry(NamedTuple):
    tick: int
    greek: str
    amount: float
    discount: float


class GreekHistory:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._stride = math.ceil(run.clock.times.size / _MOST_DATES)
        self._due: dict[str, int] = {}
        """The first tick on which each Greek is wanted again."""
        self._entries: dict[str | None, list[_Entry]] = defaultdict(list)

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._run.clock.all[:-1], self._record, RECORD + 1)

    def _record(self) -> None:
        run, tick = self._run, self._run.clock.tick
        known = run.valuation.known()
        owed = {
            name: float(figure[0])
            for name, figure in known.items()
            if self._due.get(name, 0) <= tick
            and figure.ndim == 1
            and Sensitivity.of(name).kind in _KINDS
        }
        if not owed:
            return
        self._due |= dict.fromkeys(owed, tick + self._stride)
        sides = {None: owed} | {desk.hedge.name: self._held(desk, [*owed]) for desk in run.desks}
        discount = float(run.market.discount[0])
        for name in owed:
            scale = self._into_money(name)
            for side, greeks in sides.items():
                self._entries[side].append(_Entry(tick, name, scale * greeks[name], discount))

    def _held(self, desk: Desk, names: list[str]) -> dict[str, float]:
        total = dict.fromkeys(names, 0.0)
        for position in desk.positions.values():
            if position.is_held:
                units, security = position.holding
                each, first = self._run.valuation.instrument(security, names), np.ravel(units)[0]
                for name in names:
                    total[name] += float(first * each[name][0])
        return total

    def _into_money(self, name: str) -> float:
        """Return what turns a Greek per unit of an index into one for a move of 100%."""
        kind, index = Sensitivity.of(name)
        if kind not in _LEVEL_POWERS:
            return 1.0
        market = self._run.market
        return float(market.of(index or market.first).level[0] ** _LEVEL_POWERS[kind])

    def pieces(self) -> Iterator[Piece]:
        for side, entries in self._entries.items():
            ticks, greeks, amounts, discounts = map(np.array, zip(*entries, strict=True))
            figures = {"greek": greeks, "amount": amounts, "discount": discounts}
            yield Piece("greeks_through_time", side, dated(self._run.clock, ticks) | figures)
