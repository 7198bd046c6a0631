"""Printing. Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgesim.core import notes

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False, default=str) + "\n")


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    words: int = 1,
    notes: int = 0,
) -> None:
    """Print rows whose first `words` and last `notes` cells are aligned left, and others right."""
    table = Table(box=box.SIMPLE_HEAD, show_header=any(columns), show_edge=False, pad_edge=False)
    for number, column in enumerate(columns):
        table.add_column(
            Text(column), justify="right" if words <= number < len(columns) - notes else "left"
        )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    if title:
        out.print(Text(title, style="bold"), end="\n\n")
    # A figure must never be cut short, so a wide table runs past the edge instead.
    roomy = out.options.update_width(10_000)
    width = out.measure(table, options=roomy).maximum
    for line in out.render_lines(table, roomy.update_width(width), pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        out.print(text)


@contextmanager
def showing_notes() -> Iterator[list[notes.Note]]:
    """Print the notes made inside the block when it ends, however it ends."""
    with notes.collect() as noted:
        try:
            yield noted
        finally:
            for note in noted:
                warning = note.level == "warning"
                label = "warning" if warning else "note"
                err.print(f"{label}: {note.text}", style="yellow" if warning else "dim")
