"""The drawdown and the cash drawn on the paths of a block that keep no ledger."""

from collections.abc import Iterator

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD
from hedgesim.simulation.output import Piece
from hedgesim.simulation.run import Run
from hedgesim.simulation.totals import new_business, total
from hedgesim.strategies.hedge import UNHEDGED


class PathRisk:
    """The block's ledger has it valued at every step already, so this adds no pricing."""

    def __init__(self, run: Run) -> None:
        self._run, self._names = run, [UNHEDGED, *(desk.hedge.name for desk in run.desks)]
        shape = len(self._names), run.block.paths
        self._peak = np.full(shape, -np.inf)
        self._drawdown, self._peak_cash = np.zeros((2, *shape))

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._run.clock.all, self._record, RECORD)

    def _record(self) -> None:
        run = self._run
        so_far = np.array([total(lines) for lines in run.lines().values()]) - new_business(run)
        np.maximum(self._peak, so_far, out=self._peak)
        np.maximum(self._drawdown, self._peak - so_far, out=self._drawdown)
        for most, desk in zip(self._peak_cash[1:], run.desks, strict=True):
            # An index counts as settled daily, as in `analytics.path_risk.cash_balance`.
            indices = (p.value() for p in desk.positions.values() if p.instrument.is_spot)
            np.maximum(
                most, -sum(indices, desk.account.liquidity()) * run.market.discount, out=most
            )

    def pieces(self) -> Iterator[Piece]:
        block, rest = self._run.block, slice(self._run.kept, None)
        paths = (block.first + np.arange(block.paths))[rest]
        for name, fall, cash in zip(self._names, self._drawdown, self._peak_cash, strict=True):
            figures = {"path": paths, "drawdown": fall[rest], "peak_cash": cash[rest]}
            yield Piece("path_risk", name, figures)
