"""What every path reports: its closing totals, and for the first paths its P&L along the way."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.numerics.arrays import Array
from hedgesim.simulation.business import EXPERIENCE
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD
from hedgesim.simulation.journal import dated
from hedgesim.simulation.output import Columns, Piece
from hedgesim.simulation.run import Run
from hedgesim.state.calendar import multiples
from hedgesim.strategies.hedge import UNHEDGED

PROFILE_PATHS = 10_000
_QUARTERLY_UP_TO = 10


def total(lines: dict[str, Array]) -> Array:
    return reduce(np.add, lines.values())


def new_business(run: Run) -> Array:
    """Return the value so far of what a book has sold since it opened, each on its own day."""
    return run.liabilities.flows().get("sale", np.zeros(run.block.paths))


class Totals:
    """A row for each path and hedge, in present values."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.day_one: Array = np.zeros(run.block.paths)
        """The P&L booked at the sale or opening, before any hedge."""

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, [0], self._open, RECORD)

    def _open(self) -> None:
        self.day_one = total(self._run.lines()[UNHEDGED])

    def pieces(self) -> Iterator[Piece]:
        run = self._run
        block, flows = run.block, run.liabilities.flows()
        keys: Columns = {"path": block.first + np.arange(block.paths)}
        if (start := run.clock.calendar.start) is not None:
            keys["start"] = np.full(block.paths, np.datetime64(start, "D"))
            keys["years"] = np.full(block.paths, run.clock.time)
        memos = {name: flows[name] for name in (*EXPERIENCE, "payouts")}
        memos |= {"index": run.market.index, "discount": run.market.discount}
        memos |= {"day_one": self.day_one, "new_business": new_business(run)}
        desks = {desk.hedge.name: desk.positions.values() for desk in run.desks}
        for name, lines in run.lines().items():
            pnl = total(lines)
            if not np.isfinite(pnl).all():
                raise ArithmeticError(f"the P&L of {name!r} is not a number on some paths")
            trading = {
                figure: sum(
                    (getattr(p, figure) for p in desks.get(name, ())), np.zeros(block.paths)
                )
                for figure in ("turnover", "trades")
            }
            figures = {"pnl": pnl} | lines | trading | memos
            yield Piece("paths", name, keys | {key: _short(row) for key, row in figures.items()})


class MonthEnds:
    """The course of a single path that keeps no ledger, by which its hedges are still judged."""

    def __init__(self, run: Run, totals: Totals) -> None:
        self._run, self._totals = run, totals
        when = dated(run.clock, np.arange(run.clock.times.size))
        months = (
            when["date"].astype("M8[M]") if "date" in when else np.ceil(12 * when["time"] - 1e-6)
        )
        self._ticks = np.union1d([0, run.clock.last], np.flatnonzero(months[1:] != months[:-1]))
        self._rows: dict[str, list[tuple[float, float, float]]] = defaultdict(list)

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._ticks.tolist(), self._record, RECORD)

    def _record(self) -> None:
        sold = new_business(self._run)[0]
        for name, lines in self._run.lines().items():
            costs = sum(lines[key][0] for key in ("costs", "funding") if key in lines)
            self._rows[name].append((total(lines)[0], costs, sold))

    def pieces(self) -> Iterator[Piece]:
        for name, rows in self._rows.items():
            pnl, costs, sold = np.array(rows).T
            figures = {"breakage": pnl - self._totals.day_one - sold, "costs": costs}
            when = dated(self._run.clock, self._ticks)
            yield Piece("month_ends", name, when | figures | {"new_business": sold})


def _short(values: Array) -> Array:
    """Return one entry for all if they are equal, which is less to send and to save."""
    return values[:1].copy() if (values == values[0]).all() else values


class Profile:
    """The P&L so far, each quarter of a short run and each year of a long one."""

    def __init__(self, run: Run) -> None:
        self._run, clock = run, run.clock
        self._paths = min(PROFILE_PATHS - run.block.first, run.block.paths)
        horizon = run.plan.horizon
        years = multiples(4 if horizon < _QUARTERLY_UP_TO + 0.1 else 1, horizon + 0.01)
        self._ticks = clock.ticks(np.append(clock.calendar.times(years), horizon))
        times = clock.times[self._ticks]
        if clock.calendar.start is not None:  # so that the paths of different starts line up
            near = years[np.abs(times[:, None] - years).argmin(axis=1)]
            times = np.where(np.abs(times - near) < 0.03, near, times)
        self._times = times
        self._rows: dict[str, list[Array]] = defaultdict(list)

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARK, self._ticks, self._record, RECORD)

    def _record(self) -> None:
        for name, lines in self._run.lines().items():
            self._rows[name].append(reduce(np.add, (row[: self._paths] for row in lines.values())))

    def pieces(self) -> Iterator[Piece]:
        for name, rows in self._rows.items():
            yield Piece("profile", name, {"time": self._times, "pnl": np.array(rows)})
