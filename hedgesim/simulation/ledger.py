"""The full ledger: every line on every date, in the money of that date."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.numerics.arrays import Array
from hedgesim.simulation.business import EXPERIENCE
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD, Desk
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Piece
from hedgesim.simulation.position import Statement
from hedgesim.simulation.run import Run
from hedgesim.strategies.hedge import UNHEDGED

_Tables = dict[str, Array]
"""Arrays over (date, path)."""


class _History:
    """Named figures on each date, for the paths that are kept."""

    def __init__(self, run: Run) -> None:
        self._clock, self._kept = run.clock, run.kept
        self.tables: _Tables = defaultdict(partial(np.empty, (run.clock.times.size, run.kept)))

    def record(self, today: dict[str, Array]) -> None:
        for name, values in today.items():
            self.tables[name][self._clock.tick] = values[: self._kept]


class _DeskHistory:
    def __init__(self, run: Run, desk: Desk) -> None:
        self._clock, self._kept, self._desk = run.clock, run.kept, desk
        shape = run.clock.times.size, run.kept
        self.statements = np.empty((len(desk.positions), len(Statement._fields), *shape))
        self.prices = np.empty((len(desk.positions), *shape))
        self.funding, self.margin = np.zeros((2, *shape))

    def record(self) -> None:
        tick, kept, account = self._clock.tick, self._kept, self._desk.account
        for k, position in enumerate(self._desk.positions.values()):
            self.statements[k, :, tick] = position.statement()[:, :kept]
            self.prices[k, tick] = position.quote()[:kept]
        self.funding[tick], self.margin[tick] = (
            account.funding[:kept],
            account.initial_margin()[:kept],
        )


class Ledger:
    """Each flow is entered twice: in its own line, and in cash or the value of a holding."""

    def __init__(self, run: Run) -> None:
        self._run, self._kept = run, run.kept
        self._state, self._flows = _History(run), _History(run)
        self._desks = {desk.hedge.name: _DeskHistory(run, desk) for desk in run.desks}

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._run.clock.all, self._record, RECORD)

    def _record(self) -> None:
        run, market = self._run, self._run.market
        state = {"index": market.index, "discount": market.discount, **run.liabilities.describe()}
        state |= {f"index_{name}": market.of(name).level for name in [*market.indices][1:]}
        state["liability"] = run.valuation.liability(("value",))["value"]
        self._state.record(state)
        self._flows.record(run.liabilities.flows())
        for desk in self._desks.values():
            desk.record()

    def pieces(self) -> Iterator[Piece]:
        run = self._run
        state = dict(self._state.tables)
        dates = len(state["index"])
        keys = {"path": np.repeat(run.block.first + np.arange(self._kept), dates)}
        keys |= dated(run.clock, np.tile(np.arange(dates), self._kept))
        totals = run.lines()
        for name, desk in [(UNHEDGED, None), *((desk.hedge.name, desk) for desk in run.desks)]:
            tables = self._tables(state, desk)
            self._reconcile(name, tables, np.sum(list(totals[name].values()), axis=0))
            yield Piece("ledger", name, keys | {key: t.T.ravel() for key, t in tables.items()})

    def _tables(self, state: _Tables, desk: Desk | None) -> _Tables:
        discount, flows = state["discount"], self._flows.tables

        def change(levels: Array) -> Array:
            return np.asarray(np.diff(levels, axis=0, prepend=0.0))

        def paid(present_values: Array) -> Array:
            return change(present_values) / discount

        lines = {name: paid(flows[name]) for name in ("fees", "charges")}
        lines["claims"] = 0.0 - paid(flows["claims"])
        dividends, costs, funding, traded, hedge_value, margin = np.zeros((6, *discount.shape))
        gains: _Tables = {}
        holdings: _Tables = {}
        if desk:
            history = self._desks[desk.hedge.name]
            funding -= paid(history.funding)
            margin += history.margin
            for label, rows, price in zip(
                desk.positions, history.statements, history.prices, strict=True
            ):
                statement = Statement(*rows)
                cash = paid(statement.cash)
                holdings |= {f"units_{label}": statement.units, f"price_{label}": price}
                gains[f"gain_{label}"] = change(statement.asset) + cash
                hedge_value += statement.asset
                traded += cash
                dividends += paid(statement.dividends)
                costs -= paid(statement.costs)
        lines |= {"dividends": dividends, "costs": costs, "funding": funding}
        cash = np.cumsum((sum(lines.values()) + traded) * discount, axis=0) / discount
        interest = np.zeros_like(cash)
        interest[1:] = cash[:-1] * (discount[:-1] / discount[1:] - 1)
        lines |= gains | {
            "interest": interest,
            "liability_change": 0.0 - change(state["liability"]),
        }
        balances = {"cash": cash, "hedge_value": hedge_value}
        balances["surplus"] = cash + hedge_value - state["liability"]
        balances["change"] = np.sum(list(lines.values()), axis=0)
        own = np.cumsum((traded + dividends + costs + funding) * discount, axis=0) / discount
        balances |= {"initial_margin": margin, "liquidity": own - margin}
        memos = {name: paid(flows[name]) for name in EXPERIENCE}
        if "sale" in flows:
            memos["new_business"] = paid(flows["sale"])
        return state | balances | lines | memos | holdings

    def _reconcile(self, hedge: str, tables: _Tables, pnl: Array) -> None:
        """Check the lines against the balances, and the closing surplus against the P&L."""
        surplus = tables["surplus"]
        scale = self._run.plan.business.premium + np.abs([tables["cash"], surplus]).max(axis=(0, 1))
        breaks = np.abs(np.cumsum(tables["change"], axis=0) - surplus).max(axis=0)
        breaks += np.abs(surplus[-1] * tables["discount"][-1] - pnl[: self._kept])
        if not (breaks <= 1e-7 * scale).all():
            raise ArithmeticError(f"the ledger of {hedge!r} does not reconcile: {breaks.max():g}")
