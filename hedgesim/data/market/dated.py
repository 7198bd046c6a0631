"""A table with a row for each date: which dates, in what order, and when each row was known."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import checks
from hedgesim.data.market.embedded import CPI_LAG_DAYS, month_ends
from hedgesim.data.market.tenors import read_tenor
from hedgesim.data.sources import DatedSource, SeriesKind
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.date_text import month_number
from hedgesim.data.tables.dates import Stamps, in_order, is_date, parse_dates
from hedgesim.data.tables.grid import Grid, from_rows
from hedgesim.data.tables.numerals import Mask, is_number, matches
from hedgesim.data.tables.table import Table, listed
from hedgesim.numerics.arrays import Array, Dates, Integers

_PERIODS = {1: "month", 3: "quarter", 12: "year"}


@dataclass(frozen=True, eq=False)
class DatedTable:
    """A table's rows in order of date and time."""

    table: Table
    source: DatedSource
    date_column: str
    columns: list[str]
    """Those that hold numbers."""
    days: Dates
    """NaT, at the end, for rows without a date."""
    seconds: Integers
    months: int
    """The length of the periods, where rows name a month, quarter or year; else 0."""

    @property
    def has_bars(self) -> bool:
        """Whether the columns are the open, high, low and so on of one series."""
        return any(vocabulary.BAR.name(name) for name in self.columns)

    @property
    def title(self) -> str:
        """The table's title, if it has only one series for that to describe."""
        return self.table.caption if len(self.columns) == 1 or self.has_bars else ""

    def take(self, rows: Mask) -> "DatedTable":
        """Return the table with only the masked rows."""
        table = self.table.take(rows)
        return replace(self, table=table, days=self.days[rows], seconds=self.seconds[rows])

    def describe(self, column: str) -> str:
        """Return all that the file says of a column, with any cells that every row repeats."""
        texts = self.table.headings(column)
        if len(self.columns) == 1 or vocabulary.VALUE.name(column):
            for other in self.table.names[:60]:
                cells = self.table.distinct(other)
                texts += cells if other not in self.columns and len(cells) == 1 else []
        return " | ".join(texts)

    def values(self, column: str) -> tuple[Dates, Array, Mask]:
        """Return the dates that have a value, the values as written, and which carry a %."""
        read = self.table.face_values(column)
        has = ~np.isnan(read.values)
        self.table.reject(has & np.isnat(self.days), self.date_column, "is missing")
        rows = np.flatnonzero(has)
        if not rows.size:
            raise InputError(f"{self.table.name}: column {column!r} has no values")
        days, seconds, values = self.days[rows], self.seconds[rows], read.values[rows]
        repeated = days[1:] == days[:-1]
        same_time = repeated & (seconds[1:] == seconds[:-1])
        conflicts = np.flatnonzero(same_time & ~np.isclose(values[1:], values[:-1], 1e-6, 0))
        if conflicts.size:
            raise self._conflict(rows[conflicts[0] : conflicts[0] + 2], column, conflicts.size)
        if same_time.any():
            notes.inform(f"{self.table.name}: repeated rows are used once: {same_time.sum()}")
        if (repeated & ~same_time).any():
            notes.warn(f"{self.table.name} has several times on some dates: the last is used")
        last = np.append(~repeated, True)
        return days[last], values[last], read.percent[rows][last]

    def _conflict(self, pair: Integers, column: str, count: int) -> InputError:
        both = self.table.take(pair)
        remedy = "Remove the wrong row"
        for name in both.names:
            if name != column and len(both.distinct(name)) == 2:
                series = self.table.distinct(name)
                if len(series) <= len(self.table) / 2 and count > len(self.table) / 4:
                    remedy = f"It holds several series. {_pick_one(name, series)}"
                    break
        return InputError(
            f"{both.name}: conflicting duplicates of {self.days[pair[0]]} in column {column!r}:"
            f" rows {both.rows[0]} and {both.rows[1]} give {' and '.join(both.text(column))}"
            f"{f' ({count} conflicts in all)' if count > 1 else ''}. {remedy}"
        )

    def known(self, dates: Dates, kind: SeriesKind = "rate") -> Dates:
        """Return the date on which the row of each date was published."""
        name, lag, is_cpi = self.table.name, self.source.lag_days, kind == "cpi"
        ends = self._period_ends(dates, kind)
        if lag is not None:
            if is_cpi and (dates + lag <= ends).any():
                notes.warn(f"{name}: `lag_days` makes an index known before its period is over")
            return dates + lag
        if is_cpi:
            notes.inform(f"{name}: each index is used {CPI_LAG_DAYS} days after its period ends")
            return (ends if checks.spacing(dates) < 27 else month_ends(ends)) + CPI_LAG_DAYS
        if (ends != dates).any() and not (self.months or self.has_bars):
            notes.warn(
                f"{name}: weekly rows dated Sunday or Monday usually hold Friday's close, so each"
                " is used from that Friday. If each was known on its date, set `lag_days` to 0"
            )
        elif (ends != dates).any():
            notes.inform(
                f"{name}: a row dated at the start of a {_PERIODS.get(self.months, 'week')} is used"
                " from its end, as it may hold an average or a close. `lag_days` changes that"
            )
        return ends

    def _period_ends(self, dates: Dates, kind: SeriesKind) -> Dates:
        if self.months:
            return month_ends(dates, self.months)
        weekdays = (dates.astype(np.int64) + 3) % 7
        closes = self.has_bars or any(map(vocabulary.CLOSE.within, self.columns))
        weekly = checks.frequency(dates) == "weekly" and np.isin(weekdays, (0, 6)).mean() > 0.8
        if weekly and (closes or kind in ("price", "volatility")):
            fridays: Dates = dates + (4 - weekdays) % 7
            return fridays
        return dates


def read_dated(grid: Grid, source: DatedSource) -> DatedTable:
    """Find the dates of a table, whether they run down it or across it."""
    return date_table(Table(runs_down(grid), source, needs_header=False), source)


def runs_down(grid: Grid) -> Grid:
    """Turn a grid that has a few series in rows, and a column for each date."""
    top = grid.take(slice(0, 12))
    across = is_date(top.block(top.width)) | matches(top.block(top.width), r"^(19|20)\d\d$")
    wide = across.reshape(len(top), -1).sum(axis=1).max() >= max(5, top.width / 2)
    if not wide or top.width <= len(grid):
        return grid
    labels = grid.column(0)  # dates, ages or strikes here make it another kind of table
    return grid.transposed() if np.mean(is_date(labels) | is_number(labels)) < 0.3 else grid


def date_table(table: Table, source: DatedSource) -> DatedTable:
    """Find the dates that run down a table."""
    table = _months_down(table)
    used, stamps = _find_dates(table, source)
    _reject_dates(table, stamps.bad, used[0], "is not a date")
    columns = [name for name in _beside(table, used[0]) if name not in used]
    columns = [
        name for name in columns if _holds_values(table, name) and not vocabulary.DATE.name(name)
    ]
    columns = columns or [n for n in table.names if n not in used and table.is_numeric(n)]
    if not columns or np.isnat(stamps.days).all():
        raise InputError(f"{table.name} has no numbers by date; its columns: {listed(table.names)}")
    periods = stamps.months[~np.isnat(stamps.days)]
    months = int(periods.min())
    coarse = stamps.months > months
    if months == 0:
        table.reject(coarse, used[0], "is not a whole date")
    elif coarse.any():
        notes.inform(f"{table.name}: only the rows for a {_PERIODS[months]} are used")
    rows = np.flatnonzero(~coarse)
    if not in_order(stamps.days[rows]) and np.unique(stamps.days).size > 0.9 * rows.size:
        notes.warn(f"{table.name}: the rows are not in order of date. They are sorted; check them")
    rows = rows[np.lexsort((stamps.seconds[rows], stamps.days[rows]))]
    days = stamps.days[rows]
    months = _period(np.unique(days[~np.isnat(days)]), months)
    return DatedTable(
        table.take(rows), source, used[0], columns, days, stamps.seconds[rows], months
    )


def _reject_dates(table: Table, bad: Mask, column: str, fault: str) -> None:
    """Report bad dates, unless they are just those of other series in the same file."""
    for name in table.names[:20] if bad.any() else []:
        labels = table.cells(name).dictionary_encode()
        if (
            name == column
            or table.is_numeric(name)
            or not 1 < len(labels.dictionary) < len(table) / 2
        ):
            continue
        codes = labels.indices.to_numpy()
        shares = np.bincount(codes, bad) / np.bincount(codes)
        if shares.min() == 0 and shares[codes[bad]].min() > 0.5:
            advice = _pick_one(name, table.distinct(name))
            raise InputError(f"{table.name} holds several series. {advice}")
    table.reject(bad, column, fault)


def _pick_one(column: str, series: list[str]) -> str:
    return f"Pick one series with `where`: {column!r} is one of {listed(series)}"


def _period(days: Dates, named: int) -> int:
    """Return the months in each period, where dates name periods or fall at their starts."""
    months = days.astype("datetime64[M]")
    steps = np.diff(months).astype(int)
    # The last row of a monthly download is often today's.
    at_start = ((days - months).astype(int)[:-1] < 5).all() and (steps[:-1] > 0).all()
    if named or not steps.size or not at_start or checks.spacing(days) < 27:
        return named
    step = int(np.median(steps))
    return step if step in (3, 12) and not (months.astype(int) % step).any() else 1


def _find_dates(table: Table, source: DatedSource) -> tuple[list[str], Stamps]:
    """Return the columns that give the date, the main one first, and the dates."""
    if source.date_column:
        return [table.column(source.date_column)], table.stamps(source.date_column)
    sample = table.take(slice(None, None, len(table) // 50 + 1))
    written = [name for name in table.names if _holds_dates(sample, name)]
    if written:
        chosen = _choose(table, written, source)
        return [chosen, *written], table.stamps(chosen)
    parts = [
        names[0] for kind in (vocabulary.YEAR, vocabulary.MONTH) if (names := table.called(kind))
    ]
    if len(parts) == 2:
        return _from_parts(table, parts + table.called(vocabulary.DAY)[:1])
    named = table.called(vocabulary.DATE) + table.called(vocabulary.YEAR)
    unnamed = [name for name, label in table.labels.items() if not label][:3]
    for name in [*named, table.names[0], *unnamed]:
        stamps = table.stamps(name)
        dated = np.mean(~np.isnat(stamps.days)) > 0.5
        whole = matches(table.cells(name), r"^\d+(\.0)?$|^\d{4}[.,](0\d|1[012]?)$").mean() > 0.9
        if dated and (name in named or (whole and in_order(stamps.days))):
            if name not in named and not stamps.months.any():
                notes.warn(f"{table.name}: the numbers in {name!r} are taken for dates")
            return [name], stamps
    raise InputError(
        f"{table.name}: no column of dates was found among {listed(table.names)}."
        " Name it with `date_column`, and write dates as 2024-01-31"
    )


def _holds_dates(sample: Table, column: str) -> bool:
    cells = sample.cells(column)
    return bool(2 * is_date(cells).sum() > matches(cells, r"\d").sum())


def _choose(table: Table, written: list[str], source: DatedSource) -> str:
    named = [name for name in written if vocabulary.DATE.name(table.labels[name])] or written
    if len(named) == 1:
        return named[0]
    read = [table.stamps(name) for name in named]
    exact = [stamps.days for stamps in read if not stamps.months.any()]
    if not any(((days < exact[0]) | (days > exact[0])).any() for days in exact):
        return named[int(np.argmin([stamps.months.max() for stamps in read]))]
    if source.column and len({table.labels[name] for name in named}) == 1:
        wanted = table.column(source.column)
        return next((name for name in named if wanted in _beside(table, name)), named[0])
    raise InputError(
        f"{table.name} has several kinds of date: set `date_column` to {listed(named)}"
    )


def _beside(table: Table, date_column: str) -> list[str]:
    """Return the columns that go with these dates, where series stand side by side."""
    names = table.names
    twins = [k for k, n in enumerate(names) if table.labels[n] == table.labels[date_column]]
    twins = [k for k in twins if k == names.index(date_column) or _holds_dates(table, names[k])]
    if len(twins) == 1:
        return names
    start = names.index(date_column)
    return names[start : next((k for k in twins if k > start), None)]


def _from_parts(table: Table, columns: list[str]) -> tuple[list[str], Stamps]:
    """Join columns of year, month and perhaps day."""
    texts = ["-".join(parts) for parts in zip(*map(table.text, columns), strict=True)]
    # US statistics give the year's average as a thirteenth month.
    cells = pa.array([text.removesuffix("-M13") for text in texts], pa.large_string())
    stamps = parse_dates(cells, table.name)
    _reject_dates(table, stamps.bad, columns[1], "makes no date with the rest of its row")
    return columns, stamps


def _months_down(table: Table) -> Table:
    """Lay out a table of years by months with a row for each month."""
    months = {month_number(vocabulary.fold(name)): name for name in table.names}
    if not all(month in months for month in range(1, 13)):
        return table
    years = table.text((table.called(vocabulary.YEAR) or table.names)[0])
    cells = {month: table.text(months[month]) for month in range(1, 13)}
    rows = [[f"{year}-{m:02}", cells[m][k]] for k, year in enumerate(years) for m in cells]
    grid = from_rows([["month", " ".join(table.preamble.split()) or "value"], *rows], table.name)
    lines = np.append(0, np.repeat(table.rows, 12))
    source = table.source.model_copy(update={"where": {}})
    return Table(replace(grid, lines=lines, header_rows=1, sheet=table.sheet), source)


def _holds_values(table: Table, column: str) -> bool:
    """A close or a tenor counts however many of its cells are bad, so that they are refused."""
    if table.is_numeric(column):
        return True
    is_wanted = vocabulary.CLOSE.name(column) or read_tenor(column)
    return bool(is_wanted and is_number(table.cells(column)).any())
