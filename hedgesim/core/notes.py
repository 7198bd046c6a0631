"""Warnings and statements of fact that travel with a result.

Any layer can call `warn` or `inform`. A study gathers them for its manifest and report.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple


class Note(NamedTuple):
    level: Literal["warning", "info"]
    text: str


class HedgesimWarning(UserWarning):
    """A warning raised while nothing was collecting notes."""


_collected: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def warn(text: str) -> None:
    """Record something that may make the result wrong."""
    add(Note("warning", text))


def inform(text: str) -> None:
    """Record how an input was understood."""
    add(Note("info", text))


def add(note: Note) -> None:
    """Record a note, once however often it is repeated."""
    notes = _collected.get()
    if notes is None:
        if note.level == "warning":
            warnings.warn(note.text, HedgesimWarning, stacklevel=3)
    elif note not in notes:
        notes.append(note)


@contextmanager
def collect() -> Iterator[list[Note]]:
    """Gather the notes made inside the block."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
