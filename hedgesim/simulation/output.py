"""What a block of paths hands back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from numpy.typing import NDArray

from hedgesim.core.notes import Note

Columns: TypeAlias = dict[str, NDArray[Any]]
"""Arrays of equal length that hold numbers, dates or text."""


class Piece(NamedTuple):
    """Rows of a table. The pieces of all blocks and variants are stacked in order."""

    table: str
    hedge: str | None
    """The hedge that the rows belong to, or None if they are common to all."""
    columns: Columns


@dataclass
class Output:
    pieces: list[Piece] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def columns_of(table: pd.DataFrame) -> Columns:
    arrays = {str(column): table[column].to_numpy(copy=True) for column in table}
    return {name: a.astype(str) if a.dtype == object else a for name, a in arrays.items()}
