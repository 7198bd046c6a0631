"""Finds the table in a grid: its rows of data, and the header, titles and notes around them.

One column, the key, is filled in every row of data: the dates if there are any, else the ages or
the first numbers. The table grows outward from the longest run of rows with a key.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.dates import is_date
from hedgesim.data.tables.grid import SPACES, WIDE_SPACES, Grid, check_cells
from hedgesim.data.tables.numerals import Mask, is_missing, is_number, matches
from hedgesim.numerics.arrays import Integers

_SAMPLE = 60
_HEADER_ROWS = 60
_KEY_WORDS = (vocabulary.DATE, vocabulary.YEAR, vocabulary.AGE)
_DATA, _FLAWED, _NOTE, _HEADER, _REPEAT = range(5)


@dataclass(frozen=True, eq=False)
class Layout:
    """A table's rows, and what stands above them."""

    body: Grid
    labels: list[str]
    """The header row as written; empty strings if there is none."""
    above: list[list[str]]
    """The other rows that head the columns: groups, descriptions, units."""
    title: str
    """All the text above the table that heads no column."""


def find_layout(grid: Grid, needs_header: bool) -> Layout:
    """Find the table. With `needs_header` it must be alone, and its header may be numbers."""
    check_cells(len(grid) * grid.width, grid.name)  # short rows cost as much as full ones
    key, valued = _find_columns(grid)
    if grid.header_rows is not None:
        rows = np.arange(grid.header_rows, len(grid))
    elif valued.size:
        rows = _find_body(grid, key, valued, only=needs_header)
    else:
        rows = np.arange(1, len(grid))
    if not rows.size:
        raise InputError(f"{grid.name} has no rows of data")
    top = [grid.row(k) for k in range(max(rows[0] - _HEADER_ROWS, 0), rows[0])]
    spaced = grid.separator in (SPACES, WIDE_SPACES)
    # Split on spaces, any sentence has cells enough to pass for a header.
    fitting = [row if len(row) == grid.widths[rows[0]] or row is top[-1] else [] for row in top]
    header = _find_header(fitting if spaced else top, key, valued)
    if header is None and needs_header and rows.size > 1:
        header, top, rows = len(top), [*top, grid.row(rows[0])], rows[1:]
    body = grid.take(rows)
    labels = [] if header is None else top.pop(header)
    _check_widths(body, labels)
    width = max(body.width, len(labels))
    above = [row for row in top if any(row[1:]) and not spaced]
    title = "\n".join(" ".join(row).strip() for row in top if row not in above)
    labels, *above = [(row + [""] * width)[:width] for row in (labels, *above)]
    return Layout(body, labels, above, title)


def _find_columns(grid: Grid) -> tuple[int, Integers]:
    """Return the key column, and all the columns that hold numbers or dates."""
    count = min(len(grid), _SAMPLE)
    sample = grid.take(np.linspace(0, len(grid) - 1, count).astype(int))
    cells = sample.block(sample.width)
    dated = is_date(cells).reshape(count, -1)
    held = dated | (is_number(cells) | matches(cells, r"^\d+ ?[-–] ?\d+$")).reshape(count, -1)
    counts = held.sum(axis=0)
    valued = np.flatnonzero(counts > counts.max() / 5)
    if not valued.size:
        return 0, valued
    full = np.flatnonzero(counts >= 0.6 * counts.max())
    top = [grid.row(k) for k in range(min(len(grid), _HEADER_ROWS))]

    def rank(column: int) -> tuple[bool, bool]:
        named = any(_names_key(row, column) for row in top)
        return bool(2 * dated[:, column].sum() > counts.max()), named

    return int(max([*full[:50], *full[-5:]], key=rank)), valued


def _names_key(row: list[str], key: int) -> bool:
    return key < len(row) and any(kind.name(row[key]) for kind in _KEY_WORDS)


def _is_total(row: list[str]) -> bool:
    return vocabulary.TOTALS.name(next(filter(None, row)))


def _find_body(grid: Grid, key: int, valued: Integers, only: bool) -> Integers:
    keys = grid.column(key)
    # The first test is quick, and passes most dates, ages and numbers.
    keyed = matches(keys, r"^(\d+([-/.]\d+){0,2}|\d{1,3} ?(\+|[-–] ?\d+))$")
    for test in (is_number, is_date):
        keyed[~keyed] = test(keys.filter(~keyed))
    roles = _roles(grid, keyed, key, valued, only)
    # Tables are parted by headers; the one with the most rows is the one meant.
    part = np.cumsum(roles == _HEADER)
    sizes = np.bincount(part, weights=keyed)
    sizes[0] /= 3  # lines of a title can pass for data, but have no header
    longest = np.flatnonzero(sizes >= 0.9 * sizes.max())
    chosen = part == longest[0 if sizes.max() > 2 else -1]
    first, last = np.flatnonzero(chosen & keyed)[[0, -1]]
    edge = first
    while edge > 0 and _is_flawed_data(grid, roles, edge - 1, key):
        edge -= 1
    if edge > 0 and roles[edge - 1] == _HEADER:  # else they are a header of numbers
        first = edge
    while last + 1 < len(grid) and _is_flawed_data(grid, roles, last + 1, key):
        last += 1
    if last > first and _is_total(grid.row(last)) and not _is_total(grid.row(last - 1)):
        roles[last], last = _FLAWED, last - 1
    headed = first > 1 and roles[first - 2] == _HEADER and roles[first - 1] == _FLAWED
    if headed and (valued.size > 2 or _names_key(grid.row(first - 2), key)):
        _warn_unread(grid, np.arange(len(grid)) == first - 1, "have numbers but no date or age")
    inside = np.zeros(len(grid), dtype=bool)
    inside[first : last + 1] = True
    after = np.arange(len(grid)) > last
    others = keyed & ~chosen & (after | (sizes[part] > 2))
    if only and (others & (sizes[part] > 2)).any():
        row = grid.lines[np.argmax(others)]
        raise InputError(f"{grid.name} holds another table at row {row}: keep one to a file")
    _warn_unread(grid, others, "belong to another table")
    _warn_unread(grid, inside & (roles == _NOTE), "hold only text")
    _warn_unread(grid, after & chosen & (roles == _FLAWED), "follow the table, as totals do")
    return np.flatnonzero(inside & (roles <= _FLAWED))


def _roles(grid: Grid, keyed: Mask, key: int, valued: Integers, only: bool) -> Integers:
    """Tell data from data with a flawed key, notes, headers and repeats of a header."""
    roles = np.full(len(grid), _DATA)
    rest = np.flatnonzero(~keyed)
    unkeyed = grid.take(rest)
    numbers, texts = np.zeros((2, rest.size), dtype=int)
    for column in {key, *valued[:30].tolist()}:
        cells = unkeyed.column(column)
        numeric = is_number(cells)
        numbers += numeric
        texts += ~numeric & ~is_missing(cells)
    heads = texts >= min(2, valued.size)
    roles[rest] = np.select([numbers >= np.maximum(texts - 1, 1), heads], [_FLAWED, _HEADER], _NOTE)
    roles[_spoilt_data(grid, roles, valued, only)] = _FLAWED
    seen: list[list[str]] = []
    for k in rest[np.append(keyed[1:], False)[rest]][:1000]:  # the rows just above data
        row = grid.row(k)
        if row in seen or _names_key(row, key):
            roles[k] = _HEADER
        if roles[k] == _HEADER and row in seen and keyed[k - 1]:
            roles[k] = _REPEAT  # files joined end to end
        elif row[0].startswith("#") and keyed[k - 1] and k > 0:
            roles[k] = _NOTE
        if roles[k] == _HEADER:
            seen.append(row)
    return roles


def _spoilt_data(grid: Grid, roles: Integers, valued: Integers, to_end: bool) -> Mask:
    """Find rows of text that look like the data, or follow it unbroken and are no header."""
    keyed = roles == _DATA
    model = _shapes(grid.row(np.flatnonzero(keyed)[-1])) if keyed.any() else set()
    model = {shape for shape in model if shape[0] not in valued}
    follows = np.append(False, keyed[:-1] & (np.diff(grid.lines) == 1))
    follows &= to_end | np.append(keyed[1:], False)  # publishers' tables end in footers
    spoilt = roles > _FLAWED  # where there are thousands, they are not headers
    for k in np.flatnonzero(spoilt)[:1000]:
        row = grid.row(k)
        filled = [cell for cell in row if cell]
        heads = len(filled) > 2 and not re.search(r"\d", "".join(row))
        prose = filled[0].endswith(":") or filled[0].count(" ") > 1
        stray = len(filled) > 1 and len(row) == grid.widths[k - 1] and not prose
        spoilt[k] = bool(_shapes(row) & model) or (follows[k] and stray and not heads)
    return spoilt


def _shapes(row: list[str]) -> set[tuple[int, str]]:
    """Return each cell that has letters, by its column, with any number in it made alike."""
    return {(k, re.sub(r"\d+", "0", x)) for k, x in enumerate(row) if re.search(r"[^\W\d]", x)}


def _is_flawed_data(grid: Grid, roles: Integers, index: int, key: int) -> bool:
    """Tell whether a row at the table's edge is data with a bad key, to be reported as such."""
    row = grid.row(index)
    if roles[index] != _FLAWED or key >= len(row):
        return False
    blank = is_missing(grid.take([index]).column(key))[0]
    return any(row[:key]) or blank or any(map(str.isdigit, row[key]))


def _warn_unread(grid: Grid, rows: Mask, reason: str) -> None:
    if rows.any():
        first = int(np.argmax(rows))
        start = " ".join(grid.row(first)).strip()[:40]
        notes.warn(
            f"{grid.name}: rows that {reason} were not read: {rows.sum()}, from row"
            f" {grid.lines[first]} ({start!r})"
        )


def _find_header(top: list[list[str]], key: int, valued: Integers) -> int | None:
    """Choose the row that names the columns best; the lowest, among equals."""
    others = [column for column in valued[:200] if column != key]

    def rank(index: int) -> tuple[float, ...]:
        row = top[index] + [""] * (max([key, *others]) + 1)
        cells = [row[column] for column in others if row[column]] if others else row[key : key + 1]
        filled = len(cells) / max(len(others), 1)
        named = [vocabulary.CLOSE, vocabulary.PRICE, vocabulary.DEATH_PROBABILITY]
        return (
            filled >= 0.5,
            min(filled, 0.7),
            not all(vocabulary.PERCENT.name(cell) for cell in cells),
            _names_key(row, key),
            any(kind.name(cell) for kind in named for cell in cells),
            not all(re.fullmatch(r"[-\d.,]+", cell) for cell in cells),
            sum(map(bool, row)),
            len(set(cells)),
            not row[key],
            index,
        )

    best = max(range(len(top)), key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def _check_widths(body: Grid, labels: list[str]) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if not body.separator:
        return
    usual = Counter(body.widths[:1000].tolist()).most_common(1)[0][0]
    expected = len(labels) or usual
    if body.separator in (SPACES, WIDE_SPACES):
        wrong, remedy = body.widths != expected, "mark missing values, or save the file as CSV"
    else:
        wrong, remedy = body.widths > expected, "put quotes around cells that hold the separator"
        long = body.take(wrong)
        empty = [
            matches(long.column(k), "^$") for k in range(expected, min(long.width, expected + 9))
        ]
        wrong[wrong] = ~np.all(empty, axis=0)
        # Where every line ends with a separator, a split cell pushes no text past the header.
        if labels and not labels[-1] and usual == expected:
            wrong |= body.widths > expected
    if wrong.any():
        k = int(np.argmax(wrong))
        raise InputError(
            f"{body.name}, row {body.lines[k]} has {body.widths[k]} cells where"
            f" {'the header has' if labels else 'most have'} {expected}: {remedy}"
        )
    # Some publishers end each row at its last value; then many rows are short.
    short = body.widths < min(body.width, len([*filter(None, labels)]) or usual)
    if 0 < short.sum() <= max(len(body) / 50, 1):
        notes.warn(
            f"{body.name}: rows with fewer cells than the rest may be cut short or shifted:"
            f" {short.sum()}, from row {body.lines[np.argmax(short)]}"
        )
