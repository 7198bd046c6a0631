"""Open a table of paths. They run to millions of rows, so Parquet is read as numbers, not text."""

import re
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.data.sources import Source
from hedgesim.data.tables.table import Table, read_table
from hedgesim.numerics.arrays import Array

_MOST_ROWS = 100_000_000


class _Parquet:
    """The part of `Table` that a scenario set uses, reading one column at a time."""

    def __init__(self, file: Path) -> None:
        self.name, self._file = file.name, file
        try:
            about = pq.read_metadata(file)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.name} cannot be read as Parquet ({error})") from None
        if not 0 < about.num_rows <= _MOST_ROWS:
            raise InputError(f"{self.name} has {about.num_rows:,} rows, not 1 to {_MOST_ROWS:,}")
        self.names: list[str] = about.schema.names

    def find(self, *names: str) -> str | None:
        columns = {_plain(name): name for name in self.names}
        return next((columns[_plain(name)] for name in names if _plain(name) in columns), None)

    def column(self, name: str) -> str:
        if found := name if name in self.names else self.find(name):
            return found
        raise InputError(f"{self.name} has no column {name!r}; {suggest(name, self.names)}")

    def text(self, column: str) -> NDArray[np.generic]:
        try:
            cells = pq.read_table(self._file, columns=[column]).column(0)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.name} cannot be read as Parquet ({error})") from None
        values: NDArray[np.generic] = cells.to_numpy()
        return values

    def numbers(self, column: str, required: bool = True) -> Array:
        cells = self.text(column)
        if cells.dtype.kind not in "iuf":
            raise InputError(f"{self.name}: the column {column!r} does not hold numbers")
        self.reject(~np.isfinite(cells) if required else np.isinf(cells), column, "is not a number")
        return np.asarray(cells, float)

    def rates(self, column: str, required: bool = True) -> Array:
        return self.numbers(column, required) / (100 if "%" in column else 1)

    def reject(self, rows: NDArray[np.bool_], column: str, fault: str) -> None:
        if rows.any():
            raise InputError(f"{self.name}, row {rows.argmax() + 1}: {column!r} {fault}")


PathTable: TypeAlias = Table | _Parquet


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def open_table(source: Source) -> PathTable:
    if source.file is not None and source.file.suffix.lower() == ".parquet" and not source.where:
        return _Parquet(source.file)
    return read_table(source)
