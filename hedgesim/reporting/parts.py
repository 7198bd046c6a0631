"""What a report is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind: TypeAlias = Literal["money", "percent", "whole", "estimate", "general"]
"""How a column is written. `general` takes any type, and alone has no errors beside it."""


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
    most_rows: int = 60
    """How many rows the page shows. With 0, the table is only for Python."""


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    draw: Callable[["Figure"], None]
    note: str = ""
    height: float = 3.2
    """In inches, on a page nine wide."""


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[Table | Chart]
    text: str = ""
    findings: list[str] = field(default_factory=list)
    """Its sentences for the answer at the top."""
