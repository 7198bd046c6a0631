"""Open a table of paths. They run to millions of rows, so Parquet is read as numbers, not text."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.data.tables.files import open_grid
from hedgesim.data.tables.table import Table
from hedgesim.markets.wide_paths import PATH, Matrix, read_matrix
from hedgesim.numerics.arrays import Array

if TYPE_CHECKING:
    from hedgesim.markets.scenario_set import ScenarioSet

_MOST_ROWS = 100_000_000


class _Columns:
    """The part of `Table` that a scenario set uses, over columns that are numbers already."""

    def __init__(self, name: str, names: list[str], read: Callable[[str], NDArray[np.generic]]):
        self.name, self.names, self.text = name, names, read

    def find(self, *names: str) -> str | None:
        columns = {_plain(name): name for name in self.names}
        return next((columns[_plain(name)] for name in names if _plain(name) in columns), None)

    def column(self, name: str) -> str:
        if found := name if name in self.names else self.find(name):
            return found
        raise InputError(f"{self.name} has no column {name!r}; {suggest(name, self.names)}")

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


PathTable: TypeAlias = Table | _Columns


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def open_table(source: "ScenarioSet") -> PathTable:
    """Return a table with a row for each path and time, however the file lays them out."""
    table: PathTable | None = None
    if source.file is not None and source.file.suffix.lower() == ".parquet" and not source.where:
        table = _parquet(source.file)
    if table is None or not (source.columns or any(map(PATH.name, table.names))):
        grid = open_grid(source)
        if not source.columns and (matrix := read_matrix(grid, source)):
            return _stacked(grid.name, matrix, source)
        table = table or Table(grid, source)
    return table


def _parquet(file: Path) -> _Columns:
    def unreadable(error: Exception) -> InputError:
        return InputError(f"{file.name} cannot be read as Parquet ({error})")

    def read(column: str) -> NDArray[np.generic]:
        try:
            cells: NDArray[np.generic] = pq.read_table(file, columns=[column]).column(0).to_numpy()
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from None
        return cells

    try:
        about = pq.read_metadata(file)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from None
    if not 0 < about.num_rows <= _MOST_ROWS:
        raise InputError(f"{file.name} has {about.num_rows:,} rows, not 1 to {_MOST_ROWS:,}")
    return _Columns(file.name, about.schema.names, read)


def _stacked(name: str, matrix: Matrix, source: "ScenarioSet") -> _Columns:
    paths, times = len(matrix.values), matrix.times
    if source.time_unit is None:
        times = times * (matrix.unit or 1)
        if matrix.unit is None and not (times % 1).any():
            notes.warn(
                f"{name} does not say how long a step is: its {times.size - 1} steps are taken to"
                f" span {times[-1]:g} years. market.time_unit settles it"
            )
    columns: dict[str, NDArray[np.generic]] = {
        "path": np.repeat(np.arange(1, paths + 1), times.size),
        "time": np.tile(times, paths),
        matrix.role: matrix.values.ravel(),
    }
    return _Columns(name, list(columns), columns.__getitem__)
