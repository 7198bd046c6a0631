"""What a report is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from hedgesim.reporting.charts.plot import Plot

Kind: TypeAlias = Literal["money", "loss", "percent", "ratio", "whole", "estimate", "general"]
"""How a column is written. A `loss` is held as a positive amount, and written as P&L. `general`
takes any type, and alone has no errors beside it."""
Place: TypeAlias = Literal["open", "folded", "python"]
"""Where a part is: on the page, folded away there, or only in `Report.tables` or `charts`."""


class Column(NamedTuple):
    heading: str
    kind: Kind = "money"


@dataclass(frozen=True)
class Table:
    """A column called `<name>_error` is shown beside `<name>`, and an empty one not at all."""

    name: str
    title: str
    frame: pd.DataFrame
    columns: dict[str, Column] | None = None
    """The columns to show after the variant and hedge. The default is all, as they are."""
    note: str = ""
    place: Place = "open"
    most_rows: int = 60
    """How many rows the page shows."""
    only: str | None = None
    """The one hedge whose rows the page shows."""

    def shown_columns(self) -> dict[str, Column]:
        columns = self.columns or {
            name: Column(str(name).replace("_", " ").capitalize(), "general")
            for name in self.frame
            if name not in ("variant", "hedge")
        }
        frame = self.frame
        return {n: c for n, c in columns.items() if n in frame and frame[n].notna().any()}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    plot: Callable[[], Plot]
    note: str = ""
    place: Place = "open"


Part: TypeAlias = Table | Chart


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[Part]
    text: str = ""
    findings: list[str] = field(default_factory=list)
    """What its figures show, in sentences."""

    def placed(self, place: Place) -> list[Part]:
        return [part for part in self.parts if part.place == place]
