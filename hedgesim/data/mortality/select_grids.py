"""Select rates in a plain table: a column for each duration, or a row for each age and duration."""

import re
from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.data.mortality.aged import OLDEST, AgedTable
from hedgesim.data.sources import Units
from hedgesim.data.tables import units, vocabulary
from hedgesim.numerics.arrays import Array

_NUMBERED = re.compile(r"(\D*?) ?(\d{1,3})")
_OPEN_ENDED = re.compile(r"(?i)\d ?\+$|\d (and|or) (over|more|later)$|^q_? ?[({]?x ?\+ ?\d+[)}]?$")


class SelectGrid(NamedTuple):
    """Rates with a row for every age from 0, and NaN where the file has none."""

    select: Array
    """A column for each policy year."""
    ultimate: Array | None
    """The rate that ends each row, where the file has a column for it."""


def duration_columns(aged: AgedTable) -> list[str]:
    """Return the columns named for successive policy years, from 0 or 1, if there are such."""
    numbered = {}
    for name in aged.columns:
        found = _NUMBERED.fullmatch(vocabulary.fold(re.sub(r"[.,]0+$", "", name)))
        if re.fullmatch(r"q_? ?\[x\]", name):
            numbered[name] = 0
        elif found and not _is_ultimate(name) and (not found[1] or _counts_years(found[1])):
            numbered[name] = int(found[2])
    steps = list(numbered.values())
    enough = len(steps) > 1 or any(map(_is_ultimate, aged.columns))
    counted = steps and enough and steps[0] <= 1 and steps == [*range(steps[0], steps[-1] + 1)]
    return list(numbered) if counted else []


def read_select_grid(aged: AgedTable, given: Units | None, column: str | None) -> SelectGrid | None:
    """Return a table's select rates, if it has any and `column` does not pick out one duration."""
    table = aged.table
    if by_row := _duration_column(aged):
        durations = table.numbers(by_row)
        steps = np.unique(durations)
        if steps[0] not in (0, 1) or (np.diff(steps) != 1).any():
            raise InputError(f"{table.name}: {by_row!r} should count policy years from 0 or 1")
        others = [name for name in aged.columns if name != by_row]
        names = [table.column(column)] if column else others
        names = [name for name in names if vocabulary.DEATH_PROBABILITY.within(name)] or names
        if len(names) != 1:
            raise InputError(f"{table.name}: set `column` to the one that holds q, of {others}")
        parts = [_rates(aged.take(durations == step), names[0], given) for step in steps]
        return SelectGrid(np.column_stack(parts), None)
    names = duration_columns(aged)
    if column or not names:
        return None
    last = [_rates(aged, name, given) for name in aged.columns if _is_ultimate(name)]
    select = np.column_stack([_rates(aged, name, given) for name in names])
    return SelectGrid(select, last[0] if last else None)


def _counts_years(stem: str) -> bool:
    return vocabulary.DURATION.name(stem)


def _is_ultimate(name: str) -> bool:
    if vocabulary.AGE.name(name) or "age" in vocabulary.fold(name).split():
        return False
    return vocabulary.ULTIMATE.within(name) or bool(_OPEN_ENDED.search(name))


def _duration_column(aged: AgedTable) -> str | None:
    """Return the column that gives each row's policy year, where ages repeat."""
    if np.unique(aged.ages).size == aged.ages.size:
        return None
    named = [name for name in aged.columns if not vocabulary.DEATH_PROBABILITY.name(name)]
    return next(filter(vocabulary.DURATION.name, named), None)


def _rates(aged: AgedTable, column: str, given: Units | None) -> Array:
    table = aged.table
    read = table.face_values(column)
    written = given or units.stated(" | ".join(table.headings(column)), table.preamble, table.sheet)
    divisor = np.where(read.percent, 100, units.DIVISORS[written or "decimal"])
    ages, _, matrix = aged.matrix(read.values / divisor)
    rates = np.full(OLDEST + 1, np.nan)
    rates[ages] = matrix[:, 0]
    return rates
