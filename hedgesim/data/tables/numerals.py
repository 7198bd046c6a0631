"""Numbers as people and spreadsheets spell them, a column at a time."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array

Cells: TypeAlias = Any
"""An Arrow array of trimmed text, with no nulls."""
Mask: TypeAlias = NDArray[np.bool_]

_MISSING = (
    r"(?i)^(|[.…:*?/_\-–—−]+|x|n[./]? ?[adcv]\.?|k\.? ?a\.?|s/?d|nan|nat|null|none|nil|<na>"
    r"|missing|no data|(bank )?holiday|#n/a.*|#(nv|n/d|n/b)|#[\pL/0]+[!?])$"
)
_CURRENCY = r"(?:\p{Sc}|[A-Z]{1,2}\$|R|kr\.?|zł|USD|EUR|GBP|CHF|JPY|CAD|AUD|ZAR)"
# A currency, or a footnote mark such as (p) for provisional.
_ORNAMENT = rf"^([-+(]?){_CURRENCY} ?| ?(?:{_CURRENCY}|\*+|[(\[][a-zA-Z][)\]])$"
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _spelling(mark: str) -> str:
    group = "[, '’]" if mark == "." else "[. '’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


class Numbers(NamedTuple):
    values: Array
    """NaN where a cell is missing or bad. A percentage keeps its face value."""
    percent: Mask
    bad: Mask


def matches(cells: Cells, pattern: str) -> Mask:
    """Tell which cells hold a regular expression."""
    found: Mask = pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)
    return found


def is_missing(cells: Cells) -> Mask:
    """Tell which cells are empty or hold a mark for a missing value."""
    return matches(cells, _MISSING)


def is_number(cells: Cells) -> Mask:
    """Tell which cells are a number, under either decimal mark."""
    found = matches(cells, _PLAIN)
    if not found.all():
        found[~found] = matches(_bare(cells.filter(~found)), f"{_spelling('.')}|{_spelling(',')}")
    return found


def decimal_marks(cells: Cells) -> tuple[str | None, str | None]:
    """Return the decimal mark that the cells prove, else the mark that leaves them in doubt."""
    marked = cells.filter(matches(cells, "[.,]"))
    for some in (marked[:200], marked):  # the first few nearly always settle it
        bare = _bare(some)
        point, comma = matches(bare, _spelling(".")), matches(bare, _spelling(","))
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        if points or commas:
            return "." if points >= commas else ",", None
    doubtful = bare.filter(matches(bare, _EITHER))
    if not len(doubtful):
        return None, None
    mark = "," if matches(doubtful, ",").any() else "."
    # Beside 987, a cell such as 1,002 is a thousand and two.
    if matches(cells, r"^[5-9]\d\d$").any() and matches(doubtful, r"^\d[.,]").any():
        return "." if mark == "," else ",", None
    return None, mark


def parse_numbers(cells: Cells, mark: str = ".") -> Numbers:
    """Read cells with the given decimal mark."""
    values = np.full(len(cells), np.nan)
    percent, bad = np.zeros((2, len(cells)), dtype=bool)
    plain = matches(cells, _PLAIN if mark == "." else r"^-?\d+$")
    values[plain] = cells.filter(plain).cast(pa.float64()).to_numpy()
    rest = np.flatnonzero(~plain)
    rest = rest[~is_missing(cells.take(rest))]
    if rest.size:
        bare = _bare(cells.take(rest))
        good = matches(bare, _spelling(mark))
        digits = pc.replace_substring_regex(bare.filter(good), rf"^\+|[^-+\deE{mark}]", "")
        values[rest[good]] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
        percent[rest] = matches(cells.take(rest), "[%％]")
        bad[rest] = ~good
    bad |= np.isinf(values)
    return Numbers(np.where(bad, np.nan, values), percent, bad)


def _bare(cells: Cells) -> Cells:
    """Strip currencies, percent signs and footnote marks, and put any minus in front."""
    if not matches(cells, r"[^\d.,]").any():
        return cells
    cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, plain in (
        ("^[−–] ?", "-"),
        (_ORNAMENT, r"\1"),
        (" ?%$|^%", ""),
        (r"^\(([\d.,]+)%?\)$|^([\d.,]+)-$", r"-\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, plain)
    return cells
