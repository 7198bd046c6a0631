"""What a study found."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hedgesim.analytics.headline import written
from hedgesim.analytics.outcome import Outcome
from hedgesim.analytics.summary import summarise
from hedgesim.analytics.verdict import Verdict, judge
from hedgesim.core import notebook
from hedgesim.core.notes import Note


@dataclass(eq=False)
class Result:
    """The tables of a run, each by `variant` and `hedge`: see docs/reference/results.md."""

    manifest: dict[str, Any]
    """How it was made: the resolved scenario, input hashes, notes and package versions."""
    paths: pd.DataFrame
    """Every path's P&L and the lines that make it up, as present values at issue."""
    ledger: pd.DataFrame
    """Every line on every date, in the money of that date, for the paths that keep a ledger."""
    events: pd.DataFrame
    """The events and trades of those paths."""
    profile: pd.DataFrame
    """The spread of the P&L so far, through time."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables, by name."""
    folder: Path | None = None
    """Where it is stored, if it is."""

    @property
    def title(self) -> str:
        return str(self.manifest["title"])

    @property
    def notes(self) -> list[Note]:
        """Warnings, and statements of how inputs were understood."""
        return [Note(note["level"], note["text"]) for note in self.manifest["notes"]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each variant and hedge: the distribution of P&L, and mean trading."""
        return summarise(self.paths)

    @property
    def verdict(self) -> Verdict:
        """The recommended `hedge`, with its `reason` and `remarks`."""
        return judge(Outcome(self))

    def _repr_html_(self) -> str:
        outcome = Outcome(self)
        table = written(outcome)
        warnings = [f"Warning: {note.text}" for note in self.notes if note.level == "warning"]
        return (
            notebook.paragraphs([self.title], "h4")
            + notebook.paragraphs([*judge(outcome).sentences, *warnings])
            + notebook.table(table.headings, table.rows)
            + notebook.paragraphs([table.caption], "small")
        )

    def __repr__(self) -> str:
        return f"<Result {self.title!r}: {len(self.summary)} results>"
