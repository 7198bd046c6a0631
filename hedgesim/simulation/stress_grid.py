"""What instant moves of the market would do to the liability and to each hedge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hedgesim.contracts.base import Stage
from hedgesim.core import notes
from hedgesim.core.errors import naming
from hedgesim.markets.shock_grid import ShockGrid
from hedgesim.markets.shocks import rate_moves, struck_indices, warn_of_spared_indices
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Columns, Piece, columns_of
from hedgesim.simulation.repricing import Models, revalued
from hedgesim.simulation.run import Run
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT
from hedgesim.state.shift import Shift
from hedgesim.strategies.hedge import UNHEDGED

_MOVES = ("equity", "rates", "volatility")
_CHANGES = ("liability", "hedge_gain", "surplus")


class StressGrid:
    """Revalues in full, after the day's trades. It adds no tick, as that would change the paths."""

    def __init__(self, run: Run, grid: ShockGrid) -> None:
        self._run, self._grid, market = run, grid, run.market
        with naming("stress.grid.on"):
            self._on = struck_indices(grid.on, market.first, market)
        warn_of_spared_indices("stress.grid", grid.on, market)
        self._twins: dict[tuple[float, float], tuple[Models, Valuation]] = {}
        self._ticks: list[int] = []
        self._moves: list[tuple[float, float, float]] = []
        self._changes: list[Array] = []
        """For each move, totals over the paths: the liability's change, then each hedge's."""

    def duties(self) -> Iterator[Duty]:
        clock, is_first = self._run.clock, self._run.block.number == 0
        if self._run.plan.world.is_history and not is_first:
            notes.inform("stress.grid is of the first sale only")
            return
        times = self._grid.times(clock.calendar, clock.times[-1])
        for time in times:
            if (next_time := clock.times[clock.ticks(time)[0]]) > time + INSTANT:
                notes.inform(
                    f"the run has no step at year {time:g}, so stress.grid is at year {next_time:g}"
                )
        # All paths start alike, so one block serves for the first day.
        ticks = [tick for tick in clock.ticks(np.array(times)) if tick or is_first]
        yield Duty(Stage.MARK, ticks, self._record, RECORD)

    def _record(self) -> None:
        unmoved = None
        for rates, volatility in self._grid.other_moves:
            with naming("stress.grid"):
                moved = self._moved(rates, volatility)
                if unmoved is None:
                    unmoved = self._values(moved)
                for equity in self._grid.jumps:
                    self._changes.append(self._values(self._jumped(moved, equity)) - unmoved)
                    self._moves.append((equity, rates, volatility))
                    self._ticks.append(self._run.clock.tick)

    def _moved(self, rates: float, volatility: float) -> Valuation:
        """Return today with the rates and volatilities of the market and of both models moved."""
        run, today = self._run, self._run.valuation
        shift = Shift(
            rates=rate_moves(run.market.time, Curve.flat(rates), run.market) if rates else (),
            scales=dict.fromkeys(self._on if volatility else (), 1 + volatility),
        )
        market = run.market.copy()
        shift.show(run.market, market)
        models = Models(today.basis.market, today.quoting.basis.market)
        kept = self._twins.get((rates, volatility))
        if kept and all(old is new for old, new in zip(kept[0], models, strict=True)):
            return kept[1].on(market)
        twin = revalued(today, Models(*(model.shocked(shift) for model in models)), market)
        # A book's engines are too large to keep, and in history a solve soon goes stale.
        if run.plan.business.policies == 1 and not run.plan.world.is_history:
            self._twins[rates, volatility] = models, twin
        return twin

    def _jumped(self, valuation: Valuation, change: float) -> Valuation:
        if not change:
            return valuation
        market = valuation.market
        for name in self._on:
            market = market.jumped(1 + change, name)
        exposed = sum(market.weights.get(name, 0.0) for name in self._on)
        return valuation.on(market, np.maximum(1 + exposed * change, 0.0))

    def _values(self, valuation: Valuation) -> Array:
        """Return the worth to the insurer of the liability and of each hedge, over all paths."""
        worth = [-valuation.liability(("value",))["value"].sum()]
        for desk in self._run.desks:
            # At fair value: a traded price cannot say what a move would do, so its basis is kept.
            held = (position.holding for position in desk.positions.values() if position.is_held)
            fair = (units * (valuation.price(s) - s.basis(valuation.prices)) for units, s in held)
            worth.append(sum(values.sum() for values in fair))
        return np.array(worth)

    def pieces(self) -> Iterator[Piece]:
        if not self._ticks:
            return
        run = self._run
        keys = dated(run.clock, np.array(self._ticks))
        keys |= dict(zip(_MOVES, np.array(self._moves).T, strict=True))
        keys["paths"] = np.full(len(self._ticks), run.block.paths)
        owed, *gains = np.array(self._changes).T + 0.0  # which turns −0 into 0
        names = [UNHEDGED, *(desk.hedge.name for desk in run.desks)]
        for name, gain in zip(names, [np.zeros_like(owed), *gains], strict=True):
            changes = dict(zip(_CHANGES, (owed, gain, owed + gain), strict=True))
            yield Piece("stress_grid", name, keys | changes)


def mean_grid(blocks: list[Columns]) -> Columns:
    """Return the grid with each block's totals turned into means over all paths."""
    rows = pd.concat(map(pd.DataFrame, blocks))
    totals = rows.groupby([key for key in ("time", "date", *_MOVES) if key in rows]).sum()
    return columns_of(totals[list(_CHANGES)].div(totals["paths"], axis=0).reset_index())
