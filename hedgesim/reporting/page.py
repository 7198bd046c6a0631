"""Lay a report out as one HTML file, with nothing to fetch and no script."""

from collections.abc import Callable
from html import escape
from importlib import resources
from string import Template
from typing import Any, NamedTuple

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.core.notebook import paragraphs
from hedgesim.reporting.charts.svg import html_of
from hedgesim.reporting.parts import Chart, Column, Kind, Part, Section, Table
from hedgesim.reporting.subject import Subject

_WIDE, _LONG = 8, 20


class _Laid(NamedTuple):
    heading: str
    style: str
    cells: list[str]
    """As HTML."""


def render(subject: Subject, lead: str, opening: Section, sections: list[Section]) -> str:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    result, verdict = subject.result, subject.verdict
    warnings = [note.text for note in result.notes if note.level == "warning"]
    remarks = paragraphs(verdict.remarks, "li")
    if warnings:
        count = formatting.count(len(warnings), "warning")
        remarks += f'<li>Read this with the <a href="#warnings">{count}</a> below.</li>'
    sections = [section for section in sections if _is_on_page(section)]
    return Template(source).substitute(
        title=escape(result.title),
        lead=escape(lead),
        reason=escape(verdict.reason),
        remarks=f"<ul>{remarks}</ul>" * bool(remarks),
        opening=_parts(subject, opening.placed("open")),
        warnings=(
            '<section class="box" id="warnings"><h2>Warnings</h2>'
            f"<ul>{paragraphs(warnings, 'li')}</ul></section>"
        )
        * bool(warnings),
        contents="".join(
            f'<a href="#section-{number}">{escape(section.title)}</a>'
            for number, section in enumerate(sections, 1)
        ),
        sections="\n".join(_section(subject, *pair) for pair in enumerate(sections, 1)),
        created=formatting.day(result.manifest["created"]),
        version=escape(result.manifest["packages"]["hedgesim"]),
    )


def _is_on_page(section: Section) -> bool:
    return bool(section.findings or section.placed("open") or section.placed("folded"))


def _section(subject: Subject, number: int, section: Section) -> str:
    text = f"<h2>{escape(section.title)}</h2>{paragraphs(section.findings)}{_note(section.text)}"
    text += _parts(subject, section.placed("open"))
    for part in section.placed("folded"):
        text += f"<details><summary>{escape(part.title)}</summary>{_part(subject, part)}</details>"
    style = ' class="folded"' * (not (section.findings or section.placed("open")))
    return f'<section id="section-{number}"{style}>{text}</section>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' * bool(text)


def _parts(subject: Subject, parts: list[Part]) -> str:
    return "\n".join(_part(subject, part) for part in parts)


def _part(subject: Subject, part: Part) -> str:
    title, style = escape(part.title), ""
    if isinstance(part, Chart):
        kind = "chart"
        body = (
            f'<div role="img" aria-label="{title}">{html_of(part.plot())}</div>{_note(part.note)}'
        )
    else:
        kind, body = "table", _table(subject, part)
        style = ' class="long"' * (body.count("<tr") > _LONG)
    caption = f"<figcaption>{title}</figcaption>" * (part.place == "open")
    return f'<figure id="{kind}-{escape(part.name)}"{style}>{caption}{body}</figure>'


def _table(subject: Subject, table: Table) -> str:
    whole = table.frame
    if table.only is not None:
        whole = whole[whole["hedge"] == table.only].drop(columns="hedge")
    frame = whole.iloc[: table.most_rows]
    columns = {n: c for n, c in table.shown_columns().items() if frame[n].notna().any()}
    laid = _keys(subject, frame) + [_column(subject, frame, *item) for item in columns.items()]
    notes = [table.note]
    if subject.money.scale > 1 and any(c.kind in ("money", "loss") for c in columns.values()):
        notes.append("Amounts are in millions.")
    if len(frame) < len(whole):
        notes.append(
            f"These are the first {len(frame):,} of {len(whole):,} rows: --excel has them all."
        )
    group = next((key for key in ("variant", "window", "period") if key in frame), None)
    opens = [False] * len(frame)
    if group and frame[group].duplicated().any():
        opens = list(frame[group].ne(frame[group].shift()))
    head = "".join(f"<th{column.style}>{escape(column.heading)}</th>" for column in laid)
    body = "\n".join(
        ('<tr class="opens">' if is_first else "<tr>")
        + "".join(f"<td{column.style}>{column.cells[row]}</td>" for column in laid)
        + "</tr>"
        for row, is_first in enumerate(opens)
    )
    style = ' class="wide"' * (len(laid) > _WIDE)
    return (
        f'<div class="scroll"><table{style}><thead><tr>{head}</tr></thead><tbody>{body}</tbody>'
        f"</table></div>{_note(' '.join(notes).strip())}"
    )


def _keys(subject: Subject, frame: pd.DataFrame) -> list[_Laid]:
    """Return a column for each swept key that varies here, and one for the hedge."""
    laid = []
    if "variant" in frame and frame["variant"].nunique() > 1:
        names = list(frame["variant"])
        for key in subject.keys:
            labels = [subject.runs[name]["labels"].get(key, "") for name in names]
            cells = [
                "" if k and names[k - 1] == names[k] else escape(x) for k, x in enumerate(labels)
            ]
            if len(set(labels)) > 1:
                laid.append(_Laid(subject.key_name(key).capitalize(), "", cells))
    if "hedge" in frame and frame["hedge"].notna().any():
        hedges = ["" if pd.isna(hedge) else str(hedge) for hedge in frame["hedge"]]
        swatches = {
            name: f'<i class="swatch" style="background: {colour}"></i>'
            for name, colour in subject.colours.items()
        }
        cells = [swatches.get(hedge, "") + escape(hedge) for hedge in hedges]
        laid.append(_Laid("Hedge", ' class="hedge"', cells))
    return laid


def _column(subject: Subject, frame: pd.DataFrame, name: str, column: Column) -> _Laid:
    writers: dict[Kind, Callable[[Any], str]] = {
        "money": subject.money.figure,
        "loss": subject.money.figure,
        "percent": formatting.share,
        "ratio": lambda number: formatting.fixed(number, 2),
        "whole": lambda number: formatting.fixed(number, 0),
        "estimate": formatting.general,
        "general": formatting.cell,
    }

    def write(value: object) -> str:
        return "" if pd.isna(value) else escape(writers[column.kind](value))

    values = frame[name]
    cells = [write(value) for value in (-values if column.kind == "loss" else values)]
    if column.kind != "general" and f"{name}_error" in frame:
        for row, error in enumerate(frame[f"{name}_error"]):
            text = write(float(f"{error:.2g}") if column.kind == "estimate" else error)
            if text.strip("0.%"):  # an error that rounds to nothing would only add clutter
                cells[row] += f" <small>± {text}</small>"
    style = ' class="number"' * pd.api.types.is_numeric_dtype(values)
    if not style and max(map(len, cells)) <= len("28 Feb 2020"):
        style = ' class="short"'
    return _Laid(column.heading, style, cells)
