"""The cells of a file as text, before anything is known of their meaning."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hedgesim.core.errors import InputError
from hedgesim.data.tables.dates import is_date
from hedgesim.data.tables.numerals import Cells, Mask, is_number, matches
from hedgesim.numerics.arrays import Integers

Rows: TypeAlias = slice | Mask | Integers | list[int]

MAX_CELLS = 30_000_000
MAX_COLUMNS = 20_000

TEXT = pa.large_string()
SPACES, WIDE_SPACES = " ", "  "
_SEPARATORS = ("\t", ";", "|", ",", SPACES, WIDE_SPACES)
_GAPS = {SPACES: r"[ \t]+", WIDE_SPACES: r"[ \t]{2,}|\t"}
_BLANKS = " \t\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff"


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not blank. Cell j of row i is `cells[starts[i] + j * stride]`."""

    name: str
    cells: Cells
    """Ends with an empty cell, which stands for any beyond the end of a row."""
    starts: Integers
    widths: Integers
    lines: Integers
    """Each row's number, as an editor or a spreadsheet shows it."""
    separator: str = ""
    stride: int = 1
    header_rows: int | None = None
    """Known for a DataFrame."""
    sheet: str = ""
    """The name of the sheet, in a workbook."""
    cover: str = ""
    """The text of a workbook's first sheet, if that holds no data."""
    headings: str = ""
    """What headed the rows before they were turned from columns."""

    def __len__(self) -> int:
        return self.starts.size

    @property
    def width(self) -> int:
        return int(self.widths.max(initial=0))

    def row(self, index: int) -> list[str]:
        places = self.starts[index] + self.stride * np.arange(self.widths[index])
        texts: list[str] = self.cells.take(places).to_pylist()
        return texts

    def column(self, index: int) -> Cells:
        places = np.where(index < self.widths, self.starts + index * self.stride, -1)
        return self.cells.take(places % len(self.cells))

    def block(self, width: int) -> Cells:
        """Return the first `width` cells of each row, one row after another."""
        return self.cells.take(self._places(width).ravel())

    def take(self, rows: Rows) -> Self:
        """Return the rows picked by a slice, a mask or positions."""
        picked = {key: getattr(self, key)[rows] for key in ("starts", "widths", "lines")}
        return replace(self, **picked)

    def transposed(self) -> "Grid":
        """Return the grid with its columns as rows."""
        check_cells(len(self) * self.width, self.name, len(self))
        order = np.arange(self.width)
        cells = self.cells.take(np.append(self._places(self.width).T, len(self.cells) - 1))
        widths = np.full(self.width, len(self))
        name = f"{self.name} (columns read as rows)"
        turned = Grid(name, cells, order * len(self), widths, order + 1, self.separator)
        return replace(turned, sheet=self.sheet, cover=self.cover)

    def _places(self, width: int) -> Integers:
        across = np.arange(width)
        places = self.starts[:, None] + across * self.stride
        return np.where(across < self.widths[:, None], places, len(self.cells) - 1)


def check_cells(count: int, name: str, columns: int = 0) -> None:
    """Refuse a table past the size limit."""
    if count > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"{name} holds more than the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns:"
            " keep only the rows and columns you need"
        )


def trimmed(cells: list[Cells]) -> Cells:
    """Join arrays of text into the cells of a grid."""
    return pc.utf8_trim(pa.concat_arrays([*cells, pa.array([""], TEXT)]), _BLANKS)


def from_rows(rows: Iterable[list[str]], name: str) -> Grid:
    """Return the grid of rows numbered from 1."""
    rows = iter(rows)
    chunks, count = [pa.array([], pa.large_list(TEXT))], 0
    while chunk := list(islice(rows, 2000)):  # Python's strings are large, so hold few at once
        chunks.append(pa.array(chunk, pa.large_list(TEXT)))
        count += len(chunks[-1].values) + len(chunk)
        check_cells(count, name)
    return _from_lists(pa.concat_arrays(chunks), name)


def from_text(text: str, name: str) -> Grid:
    """Split text on whichever separator yields the most numbers and dates."""
    if text.lstrip()[:1] in ("{", "[") and re.match(r'\s*[\[{]\s*["\[{]', text):
        raise InputError(f"{name} is JSON: download the CSV or Excel form instead")
    if re.match(r"\s*<(!doctype|html|head|body|table|meta|\?xml)", text[:500], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table: download it again as CSV")
    check_cells(text.count("\n"), name)
    separator = _find_separator(text)
    if separator not in _GAPS:
        check_cells(text.count(separator), name)
    grid = replace(_split(text, separator, name), separator=separator)
    # A spreadsheet that did not know the separator saves each line as one quoted cell.
    return resplit(grid) if '"' in text else grid


def resplit(grid: Grid) -> Grid:
    """Split again a grid that holds a whole line of CSV in each row's only cell."""
    if len(grid) < 2 or grid.width > 1:
        return grid
    lines = grid.column(0).to_pylist()
    if not re.search("[,;\t]", lines[0]):
        return grid
    text = "\n".join(line.replace("\n", " ") for line in lines)
    separator = _find_separator(text)
    again = _split(text, separator, grid.name)
    return replace(again, separator=separator, lines=grid.lines[again.lines - 1])


def _split(text: str, separator: str, name: str) -> Grid:
    if '"' in text and separator not in _GAPS:
        return _split_quoted(text, separator, name)
    lines = pc.split_pattern(pa.array([text], TEXT), "\n").flatten()
    if separator not in _GAPS:
        return _from_lists(pc.split_pattern(lines, separator), name)
    lines = pc.utf8_trim(pc.replace_substring(lines, '"', ""), _BLANKS + "#")
    if separator == SPACES:
        return _from_lists(pc.ascii_split_whitespace(lines), name)
    return _from_lists(pc.split_pattern_regex(lines, _GAPS[separator]), name)


def _split_quoted(text: str, separator: str, name: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    swallowed = re.compile(rf"\n\S*\d[^\n]*{re.escape(separator)} ?-?\d")
    ends = [0]

    def records() -> Iterable[list[str]]:
        for record in reader:
            if reader.line_num > ends[-1] + 1 and any(map(swallowed.search, record)):
                raise csv.Error
            ends.append(reader.line_num)
            yield record

    try:
        grid = from_rows(records(), name)
    except csv.Error:
        raise InputError(f"{name}, row {ends[-1] + 1}: a quotation mark is never closed") from None
    return replace(grid, lines=np.array(ends)[grid.lines - 1] + 1)


def _from_lists(rows: Cells, name: str) -> Grid:
    offsets = rows.offsets.to_numpy().astype(np.int64)
    cells = trimmed([rows.values])
    check_cells(len(cells), name, np.diff(offsets).max(initial=0))
    letters = np.frombuffer(cells.buffers()[1], dtype=np.int64)[offsets]  # before each row
    grid = Grid(name, cells, offsets[:-1], np.diff(offsets), np.arange(1, offsets.size))
    return grid.take(np.diff(letters) > 0)


def _find_separator(text: str) -> str:
    middle = len(text) // 2
    lines = text[:20_000].split("\n")[:40] + text[middle : middle + 20_000].split("\n")[1:30]
    lines = [line[:2000] for line in lines + text[-20_000:].split("\n")[-20:] if line.strip()]

    def score(separator: str) -> tuple[int, int]:
        if separator in _GAPS:
            rows = [re.split(_GAPS[separator], line.strip().replace('"', "")) for line in lines]
        else:
            rows = [
                next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in lines
            ]
        split = [row for row in rows if len(row) > 1]
        cells = pa.array([cell.strip() for row in split for cell in row], TEXT)
        held = is_number(cells) & ~matches(cells, ",$") | is_date(cells)
        values = cells.filter(held).to_pylist()
        if separator in _GAPS and 2 * len(split) < len(rows):
            return 0, 0
        # Counting digits, a date is worth the same whole or in pieces.
        return len(re.findall(r"\d", "".join(values))), 0 if separator in _GAPS else len(split)

    scores = {s: score(s) for s in _SEPARATORS if s in _GAPS or any(s in line for line in lines)}
    best = max(digits for digits, _ in scores.values())
    close = [s for s, (digits, split) in scores.items() if digits >= 0.9 * best and digits + split]
    if SPACES in close and WIDE_SPACES in close and re.search(r"\d [^\W\d]{3,}\.? \d", lines[-1]):
        close.remove(SPACES)  # within a date
    return max(close, key=lambda s: scores[s][1] >= len(lines) / 2, default=",")
