"""Curves with their tenors down the rows: a column for each date, currency or scenario.

The chosen columns are turned into the usual table, with a row for each date.
"""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import option_labels, tenors
from hedgesim.data.market.dated import runs_down
from hedgesim.data.sources import CurveSource
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.date_text import read_date
from hedgesim.data.tables.dates import is_date, parse_dates
from hedgesim.data.tables.grid import TEXT, Grid, from_rows
from hedgesim.data.tables.numerals import is_missing, is_number, matches, parse_numbers
from hedgesim.data.tables.table import listed

UNDATED = "1700-01-01"
"""Stands for the date of a curve that has none."""

_MOST_ROWS = 2000
_LONGEST_BARE = 1500  # months; anything above could be a calendar year
_FEWEST_UNLABELLED = 20
_NUMERIC_DATE = r"(19|20)\d{6}|[345]\d{4}"  # 20240131, or a spreadsheet's serial day
_DATE = re.compile(
    r"(?<!\d)(?:\d{4}([-_/.])\d\d?\1\d\d?|\d\d?([-_/.])\d\d?\2\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?[ -][^\W\d_]{3,}[ -]\d{4}|[^\W\d_]{3,} \d\d?, \d{4})(?!\d)"
)


class Turned(NamedTuple):
    """Curves with a row for each date, and the source with which to read them."""

    grid: Grid
    source: CurveSource


@dataclass(frozen=True, eq=False)
class CurveColumns:
    """A block of yields, and the rows above it."""

    head: Grid
    body: Grid
    key: int | None
    """The column of tenors, if there is one."""
    strays: list[int]
    """The numbers of the rows among the yields that have no tenor."""

    @cached_property
    def places(self) -> list[int]:
        """The columns that hold yields."""
        count = is_number(self.body.block(self.body.width)).reshape(len(self.body), -1).sum(axis=0)
        key = -1 if self.key is None else self.key
        places = [k for k in range(self.body.width) if 2 * count[k] >= len(self.body) and k != key]
        # What stands before the tenors with no heading only numbers the rows.
        return [k for k in places if k > key or self.headings(k)]

    def headings(self, place: int) -> list[str]:
        """Return the words and dates above a column. Bare numbers there are parameters."""
        cells = self.head.column(place)
        wanted = ~is_number(cells) | matches(cells, f"^({_NUMERIC_DATE})$")
        return [text for text in cells.filter(wanted).to_pylist() if text]

    @property
    def title(self) -> str:
        """The text above the block that heads no curve."""
        places, rows = set(self.places), map(self.head.row, range(len(self.head)))
        spare = [
            [x for k, x in enumerate(row) if k not in places or sum(map(bool, row)) == 1]
            for row in rows
        ]
        return " ".join(text for row in spare for text in row if text)

    def describes_curves(self) -> bool:
        """Tell whether the file says enough to be taken for curves unasked."""
        above = " | ".join(filter(None, self.head.block(self.head.width).to_pylist()))
        said = f"{self.body.sheet} | {above}"
        others = (vocabulary.VOLATILITY, option_labels.STRIKE, option_labels.MONEYNESS)
        if any(kind.within(said) for kind in (*others, vocabulary.ABOUT_DEATH)):
            return False
        if self.key is None or vocabulary.CURVE.within(said):
            return bool(vocabulary.CURVE.within(said))
        named = any(map(vocabulary.TENOR.name, self.headings(self.key)))
        termed = named or not is_number(self.body.column(self.key)).all()
        levels = self.head.row(len(self.head) - 1)[self.key + 1 :] if len(self.head) else []
        return termed and not any(map(option_labels.read_level, filter(None, levels)))

    def turned(self, source: CurveSource) -> Turned:
        """Return the curves that `column` picks, or all of them if each has a date of its own."""
        name = self.body.name
        if source.where or source.date_column:
            raise InputError(f"{name} has a column for each curve: pick one with `column`")
        places = self._named(source.column) if source.column else self.places
        if source.column and places:
            source = source.model_copy(update={"column": None})
        elif source.column and not _is_tenor(source.column):
            raise InputError(f"{name} has no curve {source.column!r}; it has {self._listed()}")
        places = places or self.places
        dates = self._dates(places, source.day_first)
        if len(places) > 1 and (UNDATED in dates or 2 * len(set(dates)) <= len(dates)):
            raise InputError(f"{name} holds several curves: set `column` to {self._listed()}")
        said = dict.fromkeys(text for place in places for text in self.headings(place))
        # The curves' own headings stand over every tenor, as the title does not.
        words = " | ".join(text for text in said if not read_date(text))
        labels = self._labels()
        rows = [[self.title], ["Date", *labels]]
        rows += [
            [day, *self.body.column(k).to_pylist()] for day, k in zip(dates, places, strict=True)
        ]
        rows[2:] = sorted(rows[2:])
        notes.inform(f"{name}: the tenors run down the rows, from row {self.body.lines[0]}")
        grid = replace(
            from_rows(rows, name),
            separator=self.body.separator if self.body.separator == ";" else "",
            sheet=self.body.sheet,
            cover=self.body.cover,
            headings=words,
        )
        self._check_cells(places)
        return Turned(grid, source)

    def _check_cells(self, places: list[int]) -> None:
        """Report a bad cell by its place in the file, which turning would lose."""
        if self.strays and self.key is not None:
            raise InputError(
                f"{self.body.name}, row {self.strays[0]}: column {self.key + 1} holds no tenor."
                " Correct the cell"
            )
        for place in places:
            cells = self.body.column(place)
            if (bad := ~is_number(cells) & ~is_missing(cells)).any():
                k = int(bad.argmax())
                raise InputError(
                    f"{self.body.name}, row {self.body.lines[k]}, column {place + 1}:"
                    f" {cells[k].as_py()!r} is not a number. Correct the cell"
                )

    def _named(self, wanted: str) -> list[int]:
        headings = {place: self.headings(place) for place in self.places}
        return [
            place
            for place, texts in headings.items()
            if any(
                vocabulary.fold(text) == vocabulary.fold(wanted)
                or ("*" in wanted and fnmatch(text.lower(), wanted.lower()))
                for text in texts
            )
        ]

    def _listed(self) -> str:
        """Name each curve by the first row that tells them apart."""
        columns = [self.head.column(place).to_pylist() for place in self.places]
        rows = [list(row) for row in zip(*columns, strict=True) if all(row)]
        return listed(max(rows, key=lambda row: len(set(row)), default=[]))

    def _labels(self) -> list[str]:
        """Return each row's tenor, with its unit."""
        name, count = self.body.name, len(self.body)
        if self.key is None:
            notes.warn(
                f"{name} names no tenors: its last {count} rows, from row {self.body.lines[0]}, are"
                f" taken as 1 to {count} years. If they are not, add a column of tenors"
            )
            return [f"{k + 1}Y" for k in range(count)]
        texts: list[str] = self.body.column(self.key).to_pylist()
        bare = {text: n for text in texts if (n := tenors.as_number(text)) is not None}
        context = " ".join(self.headings(self.key)[-2:])
        unit = tenors.bare_unit([*bare.values()], context, name) if bare else 1.0
        return [f"{bare[text] * unit:.10g}Y" if text in bare else text for text in texts]

    def _dates(self, places: list[int], day_first: bool | None) -> list[str]:
        """Return each column's date: from a row above it, or else from the title or sheet."""
        name = self.body.name
        everywhere = self.places
        chosen = [everywhere.index(place) for place in places]
        rows = list(zip(*(self.head.column(k).to_pylist() for k in everywhere), strict=True))
        rows = [row for row in rows if any(_date_in(row[k]) for k in chosen)] or [
            (text,) * len(everywhere) for text in (self.title, self.body.sheet) if _date_in(text)
        ][:1]
        # A spreadsheet may swap the day and month of a date, but not of one within a code.
        rows.sort(key=lambda row: all(_date_in(text) in ("", text) for text in row))
        dates = [UNDATED] * len(places)
        for row in rows:
            days = parse_dates(pa.array([*map(_date_in, row)], TEXT), name, day_first).days[chosen]
            wrong = []
            for k in np.flatnonzero(~np.isnat(days)):
                if dates[k] == UNDATED:
                    dates[k] = str(days[k])
                elif dates[k] != str(days[k]):
                    wrong.append(f"{dates[k]} for {days[k]}")
            if wrong:
                notes.warn(f"{name}: two rows give different dates. Read {', '.join(wrong[:5])}")
        return dates


def find_curve_columns(grid: Grid) -> CurveColumns | None:
    """Return the block of a grid whose rows are tenors, if it is laid out so."""
    if not 1 < len(grid) <= _MOST_ROWS or runs_down(grid) is not grid:
        return None
    top = [grid.row(k) for k in range(min(len(grid), 20))]
    named = [k for row in top for k, text in enumerate(row[:50]) if vocabulary.TENOR.name(text)]
    for key in dict.fromkeys([*named, *range(min(grid.width - 1, 3))]):
        if found := _beside_tenors(grid, key, is_named=key in named):
            aged = any(map(vocabulary.AGE.within, found.headings(key)))
            return None if aged or _has_dates(found.body) else found
    return _unlabelled(grid)


def _beside_tenors(grid: Grid, key: int, is_named: bool) -> CurveColumns | None:
    """Return the rows in which a column holds tenors, if it holds them in order."""
    keys: list[str] = grid.column(key).to_pylist()
    terms = np.array([_term(text) for text in keys])
    rows = np.flatnonzero(~np.isnan(terms))
    steps = np.diff(terms[rows])
    if rows.size < 2 or abs(np.sign(steps).sum()) < steps.size:
        return None
    # Yields may rise in order too, but not by whole months.
    months = 12 * terms[rows][is_number(grid.take(rows).column(key))]
    if not is_named and (np.abs(months - np.rint(months)) > 0.05).any():
        return None
    numeric = is_number(grid.block(grid.width)).reshape(len(grid), -1)
    valued = np.delete(numeric, key, axis=1).sum(axis=1) > 0
    strays = rows[0] + np.flatnonzero((valued & np.isnan(terms))[rows[0] :])
    if valued[rows].mean() < 0.5 or strays.size > max(rows.size / 5, 1):
        return None
    # Under the header, a row of parameters has a name, and a row of yields should have a tenor.
    above = int(rows[0]) - 1
    unnamed = is_missing(grid.column(key))[above] or re.search(r"\d", keys[above])
    unnamed = unnamed or (above > 0 and vocabulary.TENOR.name(keys[above - 1]))
    if above > 0 and unnamed and (numeric[above] == numeric[rows[0]]).sum() >= grid.width - 1:
        strays = np.append(above, strays) if "." in "".join(grid.row(above)) else strays
    body = grid.take(rows[terms[rows] > 0])  # a rate for no time at all adds nothing to a curve
    found = CurveColumns(grid.take(slice(rows[0])), body, key, grid.lines[strays].tolist())
    return found if found.places else None


def _unlabelled(grid: Grid) -> CurveColumns | None:
    """Find curves under a row of dates with no tenors: the last rows that are all alike."""
    if len(grid) <= _FEWEST_UNLABELLED:
        return None
    cells = grid.block(grid.width)
    filled = ~is_missing(cells).reshape(len(grid), -1)
    used = filled[-1]
    dated = is_date(grid.take(slice(12)).block(grid.width)).reshape(12, -1)
    if used.sum() < 2 or not dated[:, used].all(axis=1).any():
        return None
    values = parse_numbers(pc.replace_substring(cells, ",", ".")).values
    values = values.reshape(len(grid), -1)[:, used]
    size = np.abs(values[-_FEWEST_UNLABELLED:]).max()
    steps = np.abs(np.diff(values, axis=0)).max(axis=1)
    alike = (steps < size) & (values[:-1] % 1 != 0).any(axis=1)
    first = len(grid) - 1 - int(np.argmin(alike[::-1]))
    if len(grid) - first < _FEWEST_UNLABELLED:
        return None
    return CurveColumns(grid.take(slice(first)), grid.take(slice(first, None)), None, [])


def _term(text: str) -> float:
    """Return a number by which a tenor can be put in order, or NaN."""
    number = tenors.as_number(text)
    if number is not None:
        return number if number <= _LONGEST_BARE else np.nan
    return (tenors.read_tenor(text) if len(text) < 12 and not read_date(text) else None) or np.nan


def _is_tenor(text: str) -> bool:
    return not np.isnan(_term(text))


def _has_dates(body: Grid) -> bool:
    """Tell whether rows have dates of their own, written out or as large numbers."""
    cells = body.block(body.width)
    dated = is_date(cells) | matches(cells, r"^(1[6-9]\d\d|[2-9]\d{3}|\d{5,})(\.\d+)?$")
    return bool((dated.reshape(len(body), -1).mean(axis=0) >= 0.3).any())


def _date_in(text: str) -> str:
    """Return the date that a cell is or holds, or nothing."""
    if re.fullmatch(_NUMERIC_DATE, text) or ((written := read_date(text)) and not written.months):
        return text
    found = _DATE.search(text)
    return found[0].replace("_", "-") if found else ""
