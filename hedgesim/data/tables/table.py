"""Any table with a header: from CSV, text, Excel, Parquet or a DataFrame.

table = read_table(source)
with table.checking():              # one error for the bad cells of all the columns
    age = table.numbers("age")
    fee = table.rates("fee")        # 1.5% and 0.015 are the same
    sold = table.dates("issue date")
    table.reject(age < 0, "age", "is negative")
"""

import difflib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import Source
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.dates import LATEST_YEAR, Stamps, parse_dates
from hedgesim.data.tables.files import open_grid
from hedgesim.data.tables.grid import Grid, Rows
from hedgesim.data.tables.layout import find_layout
from hedgesim.data.tables.numerals import (
    Cells,
    Mask,
    Numbers,
    decimal_marks,
    is_missing,
    is_number,
    parse_numbers,
)
from hedgesim.data.tables.vocabulary import Words, fold
from hedgesim.numerics.arrays import Array, Dates, Integers

_LISTED = 20


class BadCells(NamedTuple):
    """The cells of one column that share a fault."""

    column: str
    rows: Integers
    texts: Cells
    fault: str


class BadCellsError(InputError):
    """Cells that cannot be used. The message lists the first few, and `found` holds them all."""

    def __init__(self, message: str, found: list[BadCells] | None = None) -> None:
        super().__init__(message)
        self.found = found or []


def read_table(source: Any, needs_header: bool = True) -> "Table":
    """Read a Source, a path or a DataFrame. Titles, footers and blank rows are passed over."""
    source = source if isinstance(source, Source) else Source.model_validate(source)
    return Table(open_grid(source), source, needs_header)


class Table:
    """Named columns of text, parsed on request. Names match in any case, spacing or accents."""

    def __init__(self, grid: Grid, source: Source, needs_header: bool = True) -> None:
        layout = find_layout(grid, needs_header)
        self.name, self.source, self.title = grid.name, source, layout.title
        self.sheet, self.cover, self.row_headings = grid.sheet, grid.cover, grid.headings
        self._body, self._above = layout.body, layout.above
        self._faults: list[BadCells] | None = None
        names = _distinct_names(layout.labels, layout.above)
        self._places = {
            name: k
            for k, name in enumerate(names)
            if layout.labels[k] or not is_missing(self._body.column(k)).all()
        }
        self.labels = {name: layout.labels[k] for name, k in self._places.items()}
        """Each column's header as written, which need not be unique."""
        for column, wanted in source.where.items():
            self._body = self._body.take(self._rows_with(column, str(wanted)))

    def __len__(self) -> int:
        return len(self._body)

    @property
    def names(self) -> list[str]:
        return list(self._places)

    @property
    def gaps(self) -> list[int]:
        """The numbers of the columns between others that have neither header nor values."""
        used = set(self._places.values())
        return [k + 1 for k in range(min(used), max(used)) if k not in used]

    @property
    def rows(self) -> Integers:
        """The number of each row in the file."""
        return self._body.lines

    def take(self, rows: Rows) -> Self:
        """Return the table with only the rows picked by a mask or by positions."""
        table = copy(self)
        table._body = self._body.take(rows)
        return table

    def find(self, *names: str) -> str | None:
        """Return the column that has one of these names, if any."""
        for spell in (str, _squeezed):
            for name in names:
                found = [own for own in self._places if spell(own) == spell(name)]
                found = found or [
                    n for n, label in self.labels.items() if spell(label) == spell(name)
                ]
                if len(found) > 1:
                    raise InputError(f"{self.name} has several columns called {name!r}: {found}")
                if found:
                    return found[0]
        return None

    def column(self, name: str) -> str:
        """Return the column with this name, or raise with the nearest one."""
        if found := self.find(name):
            return found
        near = difflib.get_close_matches(name, self.names, n=1)
        hint = f"did you mean {near[0]!r}? It" if near else "it"
        raise InputError(f"{self.name} has no column {name!r}; {hint} has {listed(self.names)}")

    def called(self, kind: Words) -> list[str]:
        """Return the columns whose header is one of these words."""
        return [name for name, label in self.labels.items() if kind.name(label or name)]

    def headings(self, column: str) -> list[str]:
        """Return a column's name and whatever else stands above it."""
        return [column, *filter(None, (row[self._places[column]] for row in self._above))]

    def groups(self, column: str) -> list[str]:
        """Return the headings that span a column and its neighbours, the nearest first."""
        place, first = self._places[column], next(iter(self.labels.values()))
        starts = [self._places[name] for name, label in self.labels.items() if label == first]
        if first and len(starts) > 1:  # tables side by side, each with a heading anywhere above it
            start = max(k for k in starts if k <= place)
            end = next((k for k in starts if k > place), None)
            return [" ".join(filter(None, row[start:end])) for row in reversed(self._above)]
        # A merged cell is filled only at its left. The first cell is a title or labels the row.
        return [next(filter(None, row[place:0:-1]), "") for row in self._above[-1:]]

    @property
    def caption(self) -> str:
        """The title, and the name of the sheet."""
        return " | ".join(filter(None, (self.sheet, self.title)))

    @property
    def preamble(self) -> str:
        """All the text above the data but the header row."""
        return "\n".join([self.title, *(",".join(row).rstrip(",") for row in self._above)])

    def cells(self, column: str) -> Cells:
        """Return a column as an Arrow array of text."""
        return self._body.column(
            self._places[column if column in self._places else self.column(column)]
        )

    def text(self, column: str) -> NDArray[np.object_]:
        """Return a column as written."""
        texts: NDArray[np.object_] = self.cells(column).to_numpy(zero_copy_only=False)
        return texts

    def distinct(self, column: str) -> list[str]:
        """Return the different cells of a column, in order of appearance."""
        texts: list[str] = pc.unique(self.cells(column)).to_pylist()
        return texts

    def is_numeric(self, column: str) -> bool:
        """Tell whether most of a column's cells that are not missing are numbers."""
        cells = self.cells(column)
        given = cells.filter(~is_missing(cells))
        sample = given.take(np.arange(0, len(given), len(given) // 200 + 1))
        return bool(2 * is_number(sample).sum() > len(sample))

    def face_values(self, column: str, required: bool = False) -> Numbers:
        """Return a column's numbers as written, and which of them carry a percent sign."""
        cells = self.cells(column)
        mark = self.source.decimal or self._decimal_mark(cells, column)
        read = parse_numbers(cells, mark)
        spelling = "" if mark == "." else " with a decimal comma"
        self.reject(read.bad, column, f"is not a number{spelling}")
        self.reject(np.isnan(read.values) & ~read.bad & required, column, "is missing")
        return read

    def numbers(self, column: str, required: bool = True) -> Array:
        """Return a column of numbers, with 5% as 0.05. Unless `required`, missing ones are NaN."""
        read = self.face_values(column, required)
        return np.where(read.percent, read.values / 100, read.values)

    def rates(self, column: str, required: bool = True) -> Array:
        """Return decimals. Cells are percentages if they, or their header, carry the sign."""
        read = self.face_values(column, required)
        heading = " ".join(self.headings(self.column(column)))
        bare = 100 if vocabulary.PERCENT.within(heading) else 1
        bare = 1000 if vocabulary.PER_MILLE.within(heading) else bare
        bare = 10_000 if vocabulary.BASIS_POINTS.within(heading) else bare
        return read.values / np.where(read.percent, 100, bare)

    def stamps(self, column: str, latest_year: int = LATEST_YEAR) -> Stamps:
        """Return a column of dates with their times and periods, and no complaint of bad cells."""
        place = f"{self.name}, column {column!r}"
        return parse_dates(self.cells(column), place, self.source.day_first, latest_year)

    def dates(self, column: str, required: bool = True, latest_year: int = LATEST_YEAR) -> Dates:
        """Return a column of dates. Two-digit years fall in the century up to `latest_year`."""
        read = self.stamps(column, latest_year)
        self.reject(read.bad, column, "is not a date")
        self.reject(np.isnat(read.days) & ~read.bad & required, column, "is missing")
        return read.days

    def reject(self, rows: Mask, column: str, fault: str) -> None:
        """Report the cells of a column in the masked rows; `fault` completes "the cell ..."."""
        if rows.any():
            with self.checking() as faults:
                faults.append(
                    BadCells(column, self.rows[rows], self.cells(column).filter(rows), fault)
                )

    @contextmanager
    def checking(self) -> Iterator[list[BadCells]]:
        """Hold back bad cells until the block ends, then raise one error for them all."""
        if self._faults is not None:
            yield self._faults
            return
        faults: list[BadCells] = []
        self._faults = faults
        try:
            yield faults
        finally:
            self._faults = None
        if faults:
            raise BadCellsError(self._describe(faults), faults)

    def _describe(self, faults: list[BadCells]) -> str:
        first = sorted(
            (row, f"row {row}, column {bad.column!r}: {text[:40]!r} {bad.fault}")
            for bad in faults
            for row, text in zip(bad.rows, bad.texts[:_LISTED].to_pylist(), strict=False)
        )
        lines = [line for _, line in first[:_LISTED]]
        count = sum(bad.rows.size for bad in faults)
        if count == 1:
            return f"{self.name}, {lines[0]}. Correct the cell"
        if count > _LISTED:
            lines.append(f"and {count - _LISTED:,} more")
        return "\n  ".join([f"{self.name} has {count:,} bad cells to correct:", *lines])

    def _rows_with(self, column: str, wanted: str) -> Mask:
        present = self.distinct(column)
        same = [text for text in present if text.casefold() == wanted.strip().casefold()]
        if not same:
            raise InputError(
                f"{self.name} has no row with {wanted!r} in column {column!r}:"
                f" `where` can pick {listed(present)}"
            )
        return np.isin(self.text(column), same)

    def _decimal_mark(self, cells: Cells, column: str) -> str:
        proved, doubtful = decimal_marks(cells)
        if not doubtful:
            return proved or "."
        if self._table_mark:
            return self._table_mark
        separator = self._body.separator
        if doubtful == "." and separator != ";":
            return "."
        example = next(text for text in cells.to_pylist() if doubtful in text)
        doubt = f"{self.name}, column {column!r}: the mark in {example} may set off"
        if separator != ";":
            raise InputError(f'{doubt} decimals or thousands. Set `decimal` to "," or "."')
        notes.warn(f"{doubt} thousands, but is read as the decimal mark; `decimal` settles it")
        return doubtful

    @cached_property
    def _table_mark(self) -> str | None:
        """The decimal mark that the other columns prove, if they agree."""
        sample = self._body.take(slice(None, None, len(self) // 500 + 1))
        places = [k for name, k in self._places.items() if not vocabulary.DATE.name(name)]
        marks = {decimal_marks(sample.column(k))[0] for k in places[:50]} - {None}
        return marks.pop() if len(marks) == 1 else None


def listed(names: list[str], most: int = 15) -> str:
    """Return names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more


def _squeezed(name: str) -> str:
    return fold(name.replace(".", "p") if name[:1].isdigit() else name).replace(" ", "")


def _distinct_names(labels: list[str], above: list[list[str]]) -> list[str]:
    """Name each column, telling repeated names apart by the rows above them."""
    names = [" ".join(label.split()) for label in labels]
    own = [[row[k] for row in above[-4:]] for k in range(len(names))]
    own[0] = [
        text for text in own[0] if vocabulary.DATE.name(text) or vocabulary.AGE.name(text)
    ]  # no title
    spanning = [[""] * len(above[-4:])]  # a merged cell is filled only at its left
    for cells in own[1:]:
        spanning.append([a or b for a, b in zip(cells, spanning[-1], strict=True)])
    repeated = {name for name, count in Counter(names).items() if count > 1 or not name}
    for name in repeated:
        places = [k for k, other in enumerate(names) if other == name]
        for groups in (own, spanning) if name else (own,):
            longer = [" ".join(" ".join([*groups[k], name]).split()) for k in places]
            if not name or (len(set(longer)) == len(places) and name not in longer):
                for k, full in zip(places, longer, strict=True):
                    names[k] = full or f"column {k + 1}"
                break
    seen: Counter[str] = Counter()
    for k, name in enumerate(names):
        seen[name] += 1
        names[k] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return names
