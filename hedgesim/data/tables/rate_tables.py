"""The Society of Actuaries' tables, as XTbML or as the CSV that its site exports."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hedgesim.core.errors import InputError
from hedgesim.data.tables.grid import TEXT, Grid
from hedgesim.data.tables.numerals import is_number, matches, parse_numbers
from hedgesim.data.tables.vocabulary import fold
from hedgesim.numerics.arrays import Array

_MARKER = r"(?i)^row ?\\ ?column$"
MAX_XML_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class RateTable:
    """Rates by one axis or two. NaN marks an empty cell."""

    axes: list[str]
    """Their names, in lower case."""
    rows: Array
    columns: Array
    rates: Array
    scaled: bool
    """Whether the file gives a scaling factor other than 0."""
    description: str


@dataclass(frozen=True, eq=False)
class RateFile:
    name: str
    title: str
    content: str
    """What the publisher says the rates are, such as "Projection Scale"."""
    tables: list[RateTable]
    count: int
    """The rates in XTbML, or the rows of rates in CSV."""


def is_xml(content: bytes) -> bool:
    """Tell whether a file starts as XML does, in any Unicode encoding."""
    start = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").lower()
    return start.startswith((b"<?xml", b"<xtbml", b"<!--", b"<!doctype xtbml"))


def read_xtbml(text: str, name: str) -> RateFile:
    """Read XTbML. Entities are refused, not expanded."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, fromstring

    if len(text) > MAX_XML_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_XML_BYTES // 2**20} MiB for XML")
    try:
        root = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))  # it is decoded already
    except DefusedXmlException:
        raise InputError(
            f"{name} declares XML entities, which are not expanded: remove them"
        ) from None
    except ParseError as error:
        raise InputError(f"{name} is not well-formed XML ({error}): get it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    tables = [_xml_table(table, name) for table in root.iter("table") if root.tag == "xtbml"]
    if not tables:
        raise InputError(f"{name} is XML but holds no XTbML table: save it as CSV or xlsx")
    title, content = (
        root.findtext(f".//{tag}", "").strip() for tag in ("tablename", "contenttype")
    )
    count = sum(int(np.isfinite(table.rates).sum()) for table in tables)
    return RateFile(name, title, content, tables, count)


def _xml_table(table: Any, name: str) -> RateTable:
    axes = [fold(axis.findtext("axisname") or axis.get("id", "")) for axis in table.iter("axisdef")]
    cells = [
        (
            outer.get("t", y.get("t", "")),
            y.get("t", "") if "t" in outer.attrib else "1",
            y.text or "",
        )
        for outer in table.iterfind("values/axis")
        for y in outer.iter("y")
    ]
    if not cells or len(axes) > 2:
        raise InputError(f"{name} has a table with no rates, or with more than two axes")
    read = [
        parse_numbers(pa.array([x.strip() for x in part], TEXT))
        for part in zip(*cells, strict=True)
    ]
    bad = np.isnan(read[0].values + read[1].values) | read[2].bad
    if bad.any():
        row, _, text = cells[int(np.argmax(bad))]
        raise InputError(f"{name}: the rate {text!r} at t={row!r} cannot be read. Correct it")
    rows, row = np.unique(read[0].values, return_inverse=True)
    columns, column = np.unique(read[1].values, return_inverse=True)
    if max(rows.size, columns.size) > 1000 or len({*zip(row, column, strict=True)}) < len(cells):
        raise InputError(f"{name} gives a rate twice, or has an axis of over 1,000 steps")
    rates = np.full((rows.size, columns.size), np.nan)
    rates[row, column] = read[2].values
    scaled = _is_scaled(table.findtext(".//scalingfactor", ""))
    return RateTable(axes, rows, columns, rates, scaled, table.findtext(".//tabledescription", ""))


def _is_scaled(factor: str) -> bool:
    return bool(re.search("[1-9]", factor.lower().partition("e")[0]))


def read_export(grid: Grid) -> RateFile | None:
    """Read the CSV form, in which each table follows a row that starts Row\\Column."""
    labels = grid.column(0)
    markers = np.flatnonzero(matches(labels, _MARKER))
    if not markers.size:
        return None
    # Details end in a colon, and the next table starts "Table #".
    details = np.append(matches(labels, r":$|#"), True)
    about: dict[str, list[str]] = {}
    tables, start, count = [], 0, 0
    for marker in markers.tolist():
        for row in map(grid.row, range(start, marker)):
            about[fold(row[0].rpartition(">")[2])] = [*filter(None, row[1:])] or [""]
        start = marker + 1 + int(np.argmax(details[marker + 1 :]))
        numbered = np.flatnonzero(is_number(labels[marker + 1 : start]))
        width = 1 + int(is_number(grid.take([marker]).block(grid.width)).sum())
        if not numbered.size or width == 1:
            raise InputError(f"{grid.name}, row {grid.lines[marker]}: the table has no rates")
        block = grid.take(slice(marker, marker + numbered[-1] + 2))
        cells = _numbers(block, width)
        axes = [fold(axis) for axis in about.get("axisname", ["age"])]
        scaled = _is_scaled(about.get("scaling factor", [""])[0])
        said = about.get("table description", [""])[0]
        tables.append(RateTable(axes, cells[1:, 0], cells[0, 1:], cells[1:, 1:], scaled, said))
        count += len(block) - 1
    title, content = (about.get(key, [""])[0] for key in ("table name", "content type"))
    return RateFile(grid.name, title, content, tables, count)


def _numbers(block: Grid, width: int) -> Array:
    cells = block.block(width + 1)
    read = parse_numbers(pc.replace_substring(cells, ",", "."))  # none is in the thousands
    values, bad = read.values.reshape(len(block), -1), read.bad.reshape(len(block), -1)
    bad[:, 0] |= np.isnan(values[:, 0])
    bad[:, -1] = ~np.isnan(values[:, -1])  # a cell past the header
    bad[0, 0] = False
    if bad.any():
        k = int(np.argmax(bad))
        raise InputError(
            f"{block.name}, row {block.lines[k // (width + 1)]}, column {k % (width + 1) + 1}:"
            f" {cells[k].as_py()!r} is not a number in its place. Correct the cell"
        )
    return np.where(read.percent.reshape(values.shape), values / 100, values)[:, :-1]
