"""A scenario set of one quantity laid out as a matrix, with a row or a column for each path."""

import re
from typing import NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.tenors import stated_unit
from hedgesim.data.sources import Source
from hedgesim.data.tables.grid import Grid
from hedgesim.data.tables.table import Table
from hedgesim.data.tables.vocabulary import Words, fold
from hedgesim.numerics.arrays import Array

PATH = Words("path, scenario, trial, simulation, sim, id, path id, scenario id")
TIME = Words("time, t, step, year, years, month, months")
_STEP = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?)(\D*)")
_OTHER_QUANTITY = Words("deflator*, discount*, short rate*, interest, yield*, variance, volatility")
_STEPS = {Words("monthly"): 1 / 12, Words("quarterly"): 1 / 4, Words("yearly, annual steps"): 1.0}
_FEWEST_COLUMNS = 3


class Matrix(NamedTuple):
    """One quantity, with a row for each path and a column for each time."""

    role: str
    times: Array
    values: Array
    unit: float | None
    """The years in a unit of time, if the file says."""


def read_matrix(grid: Grid, source: Source) -> Matrix | None:
    """Return the index levels or returns of a file that is one matrix of them."""
    if grid.width < _FEWEST_COLUMNS:
        return None
    table = Table(grid, source, needs_header=False)
    if not any(table.labels.values()) and _is_header(grid.row(0)):
        table = Table(grid, source)
    first, *rest = table.names
    names = rest if _labels_rows(table, first) else table.names
    steps = [_STEP.fullmatch(table.labels[name]) for name in names]
    headed = any(table.labels[name] for name in names)
    if headed and (not all(steps) or len({(m[1], m[3]) for m in steps if m}) > 1):
        return None
    if not headed and table.gaps:
        raise InputError(
            f"{table.name}: column {table.gaps[0]} is empty, so the later ones would be read a step"
            " early. Fill it, or add a header of times"
        )
    with table.checking():
        values = np.column_stack([table.rates(name) for name in names])
    said = f"{table.sheet} | {table.preamble} | {table.labels[names[0]]}"
    if _OTHER_QUANTITY.within(said):
        raise InputError(f"{table.name} does not hold an equity index, by its title or headers")
    times, label = None, table.labels[names[0]]
    if TIME.name(table.labels[first]) and first not in names:
        values, times, label = values.T, table.numbers(first), first
    elif headed:
        times = np.array([float(m[2].replace(",", ".")) for m in steps if m])
    # In a title, "30 years" is the horizon and not the step.
    titled = [years for words, years in _STEPS.items() if words.within(said)]
    unit = stated_unit(re.sub(r"\d", " ", label)) or (titled[0] if len(titled) == 1 else None)
    return _interpret(table.name, values, times, unit)


def _is_header(row: list[str]) -> bool:
    """Tell whether a row of numbers is times: they rise from 0, or in even steps."""
    try:
        times = np.array([cell.replace(",", ".") for cell in row if cell], dtype=float)
    except ValueError:
        return False
    steps = np.diff(times)
    return bool((steps > 0).all() and (times[0] == 0 or ((steps == 1).all() and times[0] == 1)))


def _labels_rows(table: Table, column: str) -> bool:
    """Tell whether a column names or numbers the rows."""
    label = table.labels[column]
    if PATH.name(label) or TIME.name(label) or not table.is_numeric(column):
        return True
    counts = len(table) > 1 and bool((np.diff(table.numbers(column)) == 1).all())
    return counts and not re.search(r"\d", fold(label))


def _interpret(name: str, values: Array, times: Array | None, unit: float | None) -> Matrix:
    """Tell levels, which all start alike, from each step's returns or growth factors."""
    steps = np.arange(values.shape[1], dtype=float)
    if times is not None and not (np.diff(times) > 0).all():
        raise InputError(f"{name}: its times do not rise. Put them in order")
    start, spread = values[:, 0], values.std(axis=0)
    opening = np.allclose(start, start[0])
    # Levels fan out with time, and one step's returns do not.
    fans_out = spread[-1] > 1.5 * spread[min(int(opening), spread.size - 1)] or spread.size < 12
    if values.min() > 0 and (
        (opening and fans_out) or (times is not None and times[0] == 0 and fans_out)
    ):
        # Columns counted from 1, such as V1, V2, still start at time 0.
        counted = times is None or np.array_equal(times, steps + 1)
        return Matrix("index", steps if counted or times is None else times, values, unit)
    centre = float(np.median(values))
    if abs(centre) < 0.3 and values.min() < 0:
        returns, taken = values, "returns"
    elif abs(centre - 1) < 0.3 and (opening or (spread.size >= 12 and not fans_out)):
        returns, taken = values - 1, "growth factors"
    else:
        raise InputError(
            f"{name} has a row for each path, but they do not start from one level: put the level"
            " at time 0 in the first column, or give each step's return as a decimal"
        )
    notes.warn(
        f"{name}: the values do not behave like levels, and are taken as each step's {taken}"
    )
    if opening and returns[0, 0] == 0:
        return Matrix("return", steps if times is None else times - times[0], returns, unit)
    ends = steps + 1 if times is None or times[0] == 0 else times
    return Matrix("return", np.append(0, ends), np.pad(returns, ((0, 0), (1, 0))), unit)
