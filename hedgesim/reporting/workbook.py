"""A report's tables as an Excel workbook: numbers as numbers, and text that stays text."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.reporting.parts import Column, Kind, Table
from hedgesim.reporting.subject import Subject

_MOST_ROWS, _LONGEST_NAME = 1_048_575, 31
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_CONTENTS = "verdict and contents"


def write_workbook(subject: Subject, lead: str, tables: list[Table], path: Path) -> None:
    """Write a sheet for each table, whole and unrounded, with the page's headings and signs."""
    for table in tables:
        if len(table.frame) > _MOST_ROWS:
            raise InputError(f"the table {table.name!r} has more rows than an Excel sheet holds")
    book, names = Workbook(write_only=True), _sheet_names(table.name for table in tables)
    said = [("Title", subject.result.title), ("Basis", lead)]
    said += [("Verdict", text) for text in subject.verdict.sentences]
    said += [("Warning", note.text) for note in subject.result.notes if note.level == "warning"]
    said += [
        (name, f"{table.title}. {table.note}".strip())
        for name, table in zip(names, tables, strict=True)
    ]
    items, texts = zip(*said, strict=True)
    _add_sheet(book, _CONTENTS, [("Item", "General", items), ("Text", "General", texts)])
    for name, table in zip(names, tables, strict=True):
        _add_sheet(book, name, list(_columns(subject, table)))
    with drafting(path) as draft:
        book.save(draft)


def _sheet_names(wanted: Iterable[str]) -> list[str]:
    taken, names = {"history"}, []  # Excel keeps that name for itself
    for text in wanted:
        name = stem = re.sub(r"\W", "_", text)[:_LONGEST_NAME]
        while name.lower() in taken:
            name = f"{stem[: _LONGEST_NAME - 5]}_{len(taken)}"
            stem = f"_{stem}" if name.lower() in taken else stem
        taken.add(name.lower())
        names.append(name)
    return names


def _columns(subject: Subject, table: Table) -> Iterator[tuple[str, str, Iterable[object]]]:
    """Yield each column's heading, number format and cells."""
    places = 0 if subject.money.scale > 1 else subject.money.places
    money = "#,##0" + ".".ljust(places + 1, "0") * bool(places)
    formats: dict[Kind, str] = {"money": money, "loss": money, "percent": "0.0%"}
    formats |= {"ratio": "0.00", "whole": "#,##0"}
    frame = table.frame
    keys = ["variant"] * (len(subject.runs) > 1) + ["hedge"]
    columns = {key: Column(key.capitalize(), "general") for key in keys if key in frame}
    for name, (heading, kind) in (columns | table.shown_columns()).items():
        style = formats.get(kind, "General")
        yield heading, style, -frame[name] if kind == "loss" else frame[name]
        errors = frame.get(f"{name}_error") if kind != "general" else None
        if errors is not None and errors.notna().any():
            yield f"{heading}: standard error", style, errors


def _add_sheet(book: Workbook, name: str, columns: list[tuple[str, str, Iterable[object]]]) -> None:
    sheet = book.create_sheet(name)

    def cell(value: object, style: str = "General", bold: bool = False) -> object:
        value = _plain(value)
        made = WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            made.data_type = "s"  # never a formula or an error code
            made.quotePrefix = value.startswith(("=", "+", "-", "@"))
        else:
            made.number_format = "d mmm yyyy" if isinstance(value, datetime.date) else style
        if bold:
            made.font = Font(bold=True)
        return made

    sheet.freeze_panes = "A2"
    for number, (heading, _, _) in enumerate(columns, 1):
        least = 24 if name == _CONTENTS else 14
        sheet.column_dimensions[get_column_letter(number)].width = max(len(heading) + 3, least)
    sheet.append([cell(heading, bold=True) for heading, _, _ in columns])
    for row in zip(*(cells for _, _, cells in columns), strict=True):
        sheet.append([cell(x, column[1]) for x, column in zip(row, columns, strict=True)])


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if isinstance(value, int | float | datetime.date):
        return value
    # The format's own escape stands for what XML cannot hold.
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
