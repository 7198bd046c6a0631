"""The full ledger: every line on every date, in the money of that date."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.numerics.arrays import Array
from hedgesim.simulation.business import EXPERIENCE
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD, Desk
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Piece
from hedgesim.simulation.run import Run
from hedgesim.strategies.hedge import UNHEDGED

_Tables = dict[str, Array]
"""Arrays over (date, path)."""


class Ledger:
    """Each flow is entered twice: in its own line, and in cash or the value of a holding."""

    def __init__(self, run: Run) -> None:
        self._run, self._kept = run, run.kept
        self._state: dict[str, list[Array]] = defaultdict(list)
        self._flows: dict[str, list[Array]] = defaultdict(list)
        self._holdings: dict[tuple[str, str], dict[str, list[Array]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._accounts: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._run.clock.all, self._record, RECORD)

    def _record(self) -> None:
        run, market = self._run, self._run.market
        state = {"index": market.index, "discount": market.discount, **run.liabilities.describe()}
        state |= {f"index_{name}": market.of(name).level for name in [*market.indices][1:]}
        state["liability"] = run.valuation.liability(("value",))["value"]
        self._keep(self._state, state)
        self._keep(self._flows, run.liabilities.flows())
        for desk in run.desks:
            for label, position in desk.positions.items():
                holding = {
                    "units": position.held,
                    "price": position.quote(),
                    "value": position.asset(),
                    "cash": position.cash(),
                    "dividends": position.dividends(),
                    "costs": position.costs,
                }
                self._keep(self._holdings[desk.hedge.name, label], holding)
            balances = {"funding": desk.account.funding, "margin": desk.account.initial_margin()}
            self._keep(self._accounts[desk.hedge.name], balances)

    def _keep(self, rows: dict[str, list[Array]], today: dict[str, Array]) -> None:
        for name, values in today.items():
            rows[name].append(values[: self._kept].copy())

    def pieces(self) -> Iterator[Piece]:
        run = self._run
        state = {name: np.array(rows) for name, rows in self._state.items()}
        dates = len(state["index"])
        keys = {"path": np.repeat(run.block.first + np.arange(self._kept), dates)}
        keys |= dated(run.clock, np.tile(np.arange(dates), self._kept))
        totals = run.lines()
        for name, desk in [(UNHEDGED, None), *((desk.hedge.name, desk) for desk in run.desks)]:
            tables = self._tables(state, desk)
            self._reconcile(name, tables, np.sum(list(totals[name].values()), axis=0))
            yield Piece("ledger", name, keys | {key: t.T.ravel() for key, t in tables.items()})

    def _tables(self, state: _Tables, desk: Desk | None) -> _Tables:
        discount = state["discount"]

        def change(levels: Array | list[Array]) -> Array:
            return np.asarray(np.diff(levels, axis=0, prepend=0.0))

        def paid(present_values: list[Array]) -> Array:
            return change(present_values) / discount

        lines = {name: paid(self._flows[name]) for name in ("fees", "charges")}
        lines["claims"] = 0.0 - paid(self._flows["claims"])
        dividends, costs, funding, traded, hedge_value, margin = np.zeros((6, *discount.shape))
        if desk:
            funding -= paid(self._accounts[desk.hedge.name]["funding"])
            margin += self._accounts[desk.hedge.name]["margin"]
        gains: _Tables = {}
        holdings: _Tables = {}
        for label in desk.positions if desk else ():
            assert desk is not None
            rows = self._holdings[desk.hedge.name, label]
            units, price, value = (np.array(rows[name]) for name in ("units", "price", "value"))
            cash = paid(rows["cash"])
            holdings |= {f"units_{label}": units, f"price_{label}": price}
            gains[f"gain_{label}"] = change(value) + cash
            hedge_value += value
            traded += cash
            dividends += paid(rows["dividends"])
            costs -= paid(rows["costs"])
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
        memos = {name: paid(self._flows[name]) for name in EXPERIENCE}
        if "sale" in self._flows:
            memos["new_business"] = paid(self._flows["sale"])
        return state | balances | lines | memos | holdings

    def _reconcile(self, hedge: str, tables: _Tables, pnl: Array) -> None:
        """Check the lines against the balances, and the closing surplus against the P&L."""
        surplus = tables["surplus"]
        scale = self._run.plan.business.premium + np.abs([tables["cash"], surplus]).max(axis=(0, 1))
        breaks = np.abs(np.cumsum(tables["change"], axis=0) - surplus).max(axis=0)
        breaks += np.abs(surplus[-1] * tables["discount"][-1] - pnl[: self._kept])
        if not (breaks <= 1e-7 * scale).all():
            raise ArithmeticError(f"the ledger of {hedge!r} does not reconcile: {breaks.max():g}")
