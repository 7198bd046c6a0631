"""Opens text, Excel, Parquet and DataFrames as a grid, by their content and not their names."""

import datetime
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import Source
from hedgesim.data.tables import grid as grids
from hedgesim.data.tables.grid import TEXT, Grid
from hedgesim.data.tables.numerals import Cells, is_number
from hedgesim.data.tables.rate_tables import RateFile, is_xml, read_export, read_xtbml
from hedgesim.data.tables.text import check_size, decode, read_bytes

# A typed 1.234 is written 1.2340, which nobody could take for a thousand.
_THOUSAND_LIKE = r"^(-?[1-9]\d{0,2}\.\d{3})(%?)$", r"\10\2"
_EXCEL_ROWS = 2**20
_COVER_NUMBERS = 20  # a cover sheet has a few numbers too


def name_of(source: Source) -> str:
    """Return what messages call a source."""
    return source.file.name if source.file else f"the {type(source.frame).__name__}"


def open_source(source: Source) -> Grid | RateFile:
    """Return the tables of a file in one of the SOA's formats, or the cells of any other."""
    content = read_bytes(source.file) if source.file else b""
    if is_xml(content):
        return read_xtbml(decode(content, name_of(source), source.encoding), name_of(source))
    grid = _grid(content, source)
    return read_export(grid) or grid


def open_grid(source: Source) -> Grid:
    """Return the cells of a source's file or frame."""
    opened = open_source(source)
    if isinstance(opened, RateFile):
        raise InputError(f"{opened.name} is a table of rates by age, which is not needed here")
    return opened


def _grid(content: bytes, source: Source) -> Grid:
    name = name_of(source)
    workbook = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    if source.sheet is not None and not workbook:
        raise InputError(f"{name} is not a workbook: remove `sheet`")
    if source.file is None:
        grid = _from_frame(source.frame, name)
    elif workbook or content.startswith(b"PAR1"):
        try:
            grid = _from_workbook(content, source) if workbook else _from_parquet(content, name)
        except InputError:
            raise
        except Exception as error:  # each library has many errors of its own for a broken file
            raise InputError(
                f"{name} cannot be read as {'an xlsx or xls workbook' if workbook else 'Parquet'}"
                f" ({error}): get it again, or save it as CSV"
            ) from None
    else:
        grid = grids.from_text(decode(content, name, source.encoding), name)
    if not len(grid):
        raise InputError(f"{name} is empty")
    return grid


def _from_parquet(content: bytes, name: str) -> Grid:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    grids.check_cells(about.num_rows * about.num_columns, name)
    check_size(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)), name)
    return _from_frame(file.read().to_pandas(), name)


def _from_frame(frame: Any, name: str) -> Grid:
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    grids.check_cells(frame.size, name, frame.shape[1])
    index, depth = frame.index, frame.columns.nlevels
    labels = [label if depth > 1 else (label,) for label in frame.columns]
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    counts_rows = index.name is None and index.dtype.kind in "iu"
    if not counts_rows or (
        frame.shape[1] == 1 and not index.equals(type(index)(range(len(index))))
    ):
        labels = [(label or "",) + ("",) * (depth - 1) for label in index.names] + labels
        columns = [index.get_level_values(k) for k in range(index.nlevels)] + columns
    parts = []
    for label, column in zip(labels, columns, strict=True):
        parts += [pa.array([_spell(part) for part in label], TEXT), _spell_column(column)]
    rows = np.arange(len(frame) + depth)
    widths = np.full(rows.size, len(columns))
    cells = grids.trimmed(parts)
    return Grid(name, cells, rows, widths, rows - depth + 1, stride=rows.size, header_rows=depth)


def _spell_column(column: Any) -> Cells:
    if column.dtype.kind in "iuf":
        text = pa.array(column, from_pandas=True).cast(TEXT).fill_null("")
        return pc.replace_substring_regex(text, *_THOUSAND_LIKE)
    codes, distinct = column.factorize()
    spelled = pa.array([*map(_spell, distinct), ""], TEXT)
    return spelled.take(codes % len(spelled))


def _spell(value: object, percent: bool = False) -> str:
    if isinstance(value, datetime.datetime):
        return str(value.date() if value.time() == datetime.time() else value)
    if isinstance(value, bool) or not isinstance(value, float | int):
        return "" if value is None else str(value)
    text = f"{value * 100:.15g}" if percent else str(value).removesuffix(".0")
    return text + "0" * (text[-4:-3] == ".") + "%" * percent


def _from_workbook(content: bytes, source: Source) -> Grid:
    name = name_of(source)
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not used
        sheets = _xlsx(content) if content.startswith(b"PK") else _xls(content)
        titles = list(sheets)
        if source.sheet is not None:
            titles = [title for title in titles if title.casefold() == source.sheet.casefold()]
        if not titles:
            raise InputError(f"{name} has no sheet {source.sheet!r}; `sheet` is one of {[*sheets]}")
        read = {title: grids.resplit(grids.from_rows(sheets[title], name)) for title in titles}
        front = next(iter(sheets))
        cover = read[front] if front in read else _top(sheets[front], name)
    sizes = {title: is_number(grid.cells).sum() for title, grid in read.items()}
    largest = max(sizes, key=sizes.__getitem__)
    rivals = [
        title for title, size in sizes.items() if size > min(_COVER_NUMBERS, sizes[largest] / 3)
    ]
    if len(rivals) > 1:
        raise InputError(f"{name} has data on several sheets: set `sheet` to one of {rivals}")
    if len(sheets) > 1:
        notes.inform(f"{name}: read the sheet {largest!r}")
    is_cover = front != largest and is_number(cover.cells).sum() <= _COVER_NUMBERS
    text = " | ".join(filter(None, cover.cells.to_pylist())) if is_cover else ""
    return replace(read[largest], sheet=largest, cover=text)


def _top(rows: Iterator[list[str]], name: str) -> Grid:
    return grids.from_rows(islice(rows, 60), name)


def _xlsx(content: bytes) -> dict[str, Iterator[list[str]]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(sheet.iter_rows()):
            if number > _EXCEL_ROWS:
                raise ValueError("it has more rows than Excel allows")
            yield [_spell(cell.value, _shows_percent(cell.number_format)) for cell in row]

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _xls(content: bytes) -> dict[str, Iterator[list[str]]]:
    import xlrd

    def spell(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _spell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _spell(cell.value, _shows_percent(style and style.format_str))

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([spell(cell) for cell in row] for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return {sheet.name: rows(sheet) for sheet in book.sheets()}


def _shows_percent(style: str | None) -> bool:
    """Tell whether a number format multiplies by 100; a quoted or escaped % does not."""
    return bool(style and "%" in style and '%"' not in style and "\\%" not in style)
