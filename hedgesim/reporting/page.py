"""Lay a report out as one HTML file, with nothing to fetch and no script."""

from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup

from hedgesim.analytics import formatting
from hedgesim.reporting.drawing import svg_of
from hedgesim.reporting.parts import Column, Kind, Section, Table
from hedgesim.reporting.subject import Subject


class Cell(NamedTuple):
    text: str
    error: str = ""
    colour: str = ""


class _Laid(NamedTuple):
    heading: str
    is_number: bool
    cells: list[Cell]


def render(subject: Subject, lead: str, findings: list[str], sections: list[Section]) -> str:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    result = subject.result
    return environment.from_string(source).render(
        title=result.title,
        lead=lead,
        findings=findings,
        warnings=[note.text for note in result.notes if note.level == "warning"],
        sections=sections,
        created=formatting.day(result.manifest["created"]),
        version=result.manifest["packages"]["hedgesim"],
        lay_out=lambda table: _lay_out(subject, table),
        svg=lambda chart: Markup(svg_of(chart)),
    )


def _lay_out(subject: Subject, table: Table) -> dict[str, Any]:
    frame = table.frame.iloc[: table.most_rows]
    columns = table.columns or {
        name: Column(str(name).replace("_", " ").capitalize(), "general")
        for name in frame
        if name not in ("variant", "hedge")
    }
    columns = {n: c for n, c in columns.items() if n in frame and frame[n].notna().any()}
    laid = _keys(subject, frame) + [_column(subject, frame, *item) for item in columns.items()]
    notes = [table.note]
    if subject.money.scale > 1 and any(column.kind == "money" for column in columns.values()):
        notes.append("Amounts are in millions.")
    if len(frame) < len(table.frame):
        notes.append(
            f"These are the first {len(frame):,} of {len(table.frame):,} rows:"
            f' hedgesim.report(result).tables["{table.name}"] has them all.'
        )
    opens = [False] * len(frame)
    if "variant" in frame and frame["variant"].duplicated().any():
        opens = list(frame["variant"].ne(frame["variant"].shift()))
    rows = list(zip(*(column.cells for column in laid), strict=True))
    return {
        "columns": laid,
        "rows": zip(opens, rows, strict=False),
        "note": " ".join(notes).strip(),
    }


def _keys(subject: Subject, frame: pd.DataFrame) -> list[_Laid]:
    """Return a column for each swept key that varies here, and one for the hedge."""
    laid = []
    if "variant" in frame and frame["variant"].nunique() > 1:
        names = list(frame["variant"])
        for key in subject.keys:
            labels = [subject.variants[name]["labels"].get(key, "") for name in names]
            cells = [
                Cell("" if k and names[k - 1] == names[k] else x) for k, x in enumerate(labels)
            ]
            if len(set(labels)) > 1:
                laid.append(_Laid(subject.key_name(key).capitalize(), False, cells))
    if "hedge" in frame and frame["hedge"].notna().any():
        hedges = ["" if pd.isna(hedge) else hedge for hedge in frame["hedge"]]
        laid.append(
            _Laid("Hedge", False, [Cell(h, "", subject.colours.get(h, "")) for h in hedges])
        )
    return laid


def _is_extreme(share: float) -> bool:
    """Return whether one decimal would make a share look like none, or all."""
    return 0 < abs(share) < 0.001 or 0.999 < share < 1


def _column(subject: Subject, frame: pd.DataFrame, name: str, column: Column) -> _Laid:
    writers: dict[Kind, Callable[[Any], str]] = {
        "money": subject.money.figure,
        "percent": lambda share: formatting.percent(share, 2 if _is_extreme(share) else 1),
        "whole": lambda number: formatting.fixed(number, 0),
        "estimate": formatting.general,
        "general": formatting.cell,
    }

    def write(value: Any) -> str:
        return "" if pd.isna(value) else writers[column.kind](value)

    errors = frame.get(f"{name}_error") if column.kind != "general" else None
    errors = [None] * len(frame) if errors is None else errors
    if column.kind == "estimate":
        errors = [error and float(f"{error:.2g}") for error in errors]
    spreads = [write(error) for error in errors]
    # An error that rounds to nothing would only add clutter.
    spreads = [text if text.strip("0.%") else "" for text in spreads]
    cells = [Cell(write(x), text) for x, text in zip(frame[name], spreads, strict=True)]
    return _Laid(column.heading, pd.api.types.is_numeric_dtype(frame[name]), cells)
