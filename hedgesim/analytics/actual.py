"""A company's own hedge P&L, read for comparison with the modelled one."""

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import Source
from hedgesim.numerics.arrays import Dates

_MONTHLY_GAP, _LONGEST_CLOSURE = 25, 10


class ActualPnl(Source):
    """A file of hedge gains after costs, a row for each day, week, month or quarter."""

    column: str | None = None
    """The column of gains, where there are several columns of numbers."""
    date_column: str | None = None
    """The column of the dates on which periods end. The default is `date`, or else the first."""
    cumulative: bool = False
    """Whether each row is the total so far. The first row then only sets the starting level."""
    scale: float = 1.0
    """What turns the file's amounts into the scenario's, such as 1000, or −1 for losses."""

    def for_run(self, is_history: bool, paths: int) -> pd.DataFrame:
        """Return `load`, having refused a run that has no one hedge P&L to compare it with."""
        if not is_history or paths > 1:
            raise InputError("report.actual_pnl needs one path of history, with no market.rolling")
        return self.load()

    def load(self) -> pd.DataFrame:
        """Return `pnl` in each period, which runs from the close of `since` to that of `date`."""
        from hedgesim.data.tables.table import read_table

        table = read_table(self)
        dated = table.column(self.date_column) if self.date_column else table.find("date", "month")
        dated = dated or table.names[0]
        numeric = [name for name in table.names if name != dated and table.is_numeric(name)]
        if self.column is None and len(numeric) != 1:
            raise InputError(
                "report.actual_pnl needs one column of gains: set `column` to one of "
                + ", ".join(table.names)
            )
        column = table.column(self.column or numeric[0])
        with table.checking():
            dates, amounts = table.dates(dated), table.numbers(column)
            table.reject(pd.Series(dates).duplicated().to_numpy(), dated, "is there twice")
        if dates.size < 3:
            raise InputError("report.actual_pnl has under three rows: a backtest needs a year's")
        order = np.argsort(dates)
        since, dates = _periods(dates[order])
        pnl = self.scale * amounts[order]
        if self.cumulative:
            since, dates, pnl = dates[:-1], dates[1:], np.diff(pnl)
        notes.inform(
            f"the company's hedge P&L is column {column!r}, from {since[0] + 1} to {dates[-1]}"
        )
        return pd.DataFrame({"since": since, "date": dates, "pnl": pnl})


def _periods(dates: Dates) -> tuple[Dates, Dates]:
    """Return when each row's period began and ended."""
    gaps = np.diff(dates).astype(int)
    usual = int(np.median(gaps))
    if usual < _MONTHLY_GAP:
        if (holes := np.flatnonzero(gaps > usual + _LONGEST_CLOSURE)).size:
            raise InputError(
                f"report.actual_pnl has no rows from {dates[holes[0]]} to {dates[holes[0] + 1]}:"
                " fill the hole, or keep only the rows on one side of it"
            )
        return np.append(dates[0] - usual, dates[:-1]), dates
    length, months = max(round(gaps.min() / 30.4), 1), dates.astype("datetime64[M]")
    days = (dates - months).astype(int)
    if not days.any():  # a row dated the 1st stands for the period that begins then
        months = months + length - 1
    elif days.min() < _MONTHLY_GAP - 1:
        return np.append(dates[0] - usual, dates[:-1]), dates
    since, until = ((months + 1 - back).astype("datetime64[D]") - 1 for back in (length, 0))
    return since, until
