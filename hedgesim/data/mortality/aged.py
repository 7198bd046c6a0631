"""A table with a row for each age, and perhaps for each year and sex."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import Sex
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.numerals import Mask
from hedgesim.data.tables.table import Table, listed
from hedgesim.numerics.arrays import Array, Integers

OLDEST = 150
_AGE = re.compile(r"Y?(\d{1,3})(?:[.,]0*)?(?: ?[-–] ?(\d{1,3}))?(?: ?\+|[ ]?[^\W\d][^\d]*)?")


@dataclass(frozen=True, eq=False)
class AgedTable:
    table: Table
    ages: Integers
    years: Integers | None
    columns: list[str]
    """The others that hold numbers."""

    def take(self, rows: Mask) -> "AgedTable":
        """Return the table with only the masked rows."""
        years = None if self.years is None else self.years[rows]
        return replace(self, table=self.table.take(rows), ages=self.ages[rows], years=years)

    def about(self, kind: vocabulary.Words) -> list[str]:
        """Return the columns whose names have one of these words."""
        return [name for name in self.columns if kind.within(name)]

    def sexes(self) -> list[str]:
        """Return the sexes that the table tells apart."""
        by_row = self.table.called(vocabulary.SEX)
        found = (
            map(sex_of, self.table.distinct(by_row[0])) if by_row else map(self._sex, self.columns)
        )
        named = set(found)
        return [sex for sex in vocabulary.SEXES if sex in named]

    def _sex(self, column: str) -> str | None:
        return next(filter(None, map(sex_of, [column, *self.table.groups(column)])), None)

    def of_sex(self, sex: Sex | None) -> "AgedTable":
        """Return the rows or columns for one sex. Without `sex`, there must be only one."""
        name, sexes = self.table.name, self.sexes()
        if sex is None:
            if len(sexes) > 1:
                raise InputError(f"{name} has rates by sex: set `sex` to one of {listed(sexes)}")
            return self
        named = sexes or [*filter(None, [sex_of(self.table.title) or sex_of(self.table.sheet)])]
        if sex not in named:
            has = f"it has {listed(named)}" if named else "it names no sex"
            raise InputError(f"{name} has no rates for {sex!r}; {has}. Check `sex` and `column`")
        if by_row := self.table.called(vocabulary.SEX):
            labels = [text for text in self.table.distinct(by_row[0]) if sex_of(text) == sex]
            return self.take(np.isin(self.table.text(by_row[0]), labels))
        return replace(self, columns=[n for n in self.columns if not sexes or self._sex(n) == sex])

    def matrix(self, values: Array) -> tuple[Integers, Integers, Array]:
        """Return consecutive ages and years, and a column's values as a matrix of them."""
        years = np.zeros_like(self.ages) if self.years is None else self.years
        row, column = self.ages - self.ages.min(), years - years.min()
        found = np.full((row.max() + 1, column.max() + 1), np.nan)
        has = np.flatnonzero(~np.isnan(values))
        found[row[has], column[has]] = values[has]
        clash = has[found[row[has], column[has]] != values[has]]
        if clash.size:
            k = clash[0]
            when = "" if self.years is None else f" in {years[k]}"
            raise InputError(
                f"{self.table.name}, row {self.table.rows[k]}: age {self.ages[k]}{when} is given"
                " again with another value. Remove one, or pick rows with `where`"
            )
        return (
            self.ages.min() + np.arange(len(found)),
            years.min() + np.arange(found.shape[1]),
            found,
        )


def sex_of(text: str) -> str | None:
    """Return the one sex that a label names. A single letter counts only at its end."""
    last = vocabulary.fold(text).rpartition(" ")[2]
    spelled = " ".join(
        word for word in vocabulary.fold(text).split() if len(word) > 1 or not word.isascii()
    )
    found = [
        sex for sex, kind in vocabulary.SEXES.items() if kind.within(spelled) or kind.name(last)
    ]
    return found[0] if len(found) == 1 else None


def age_column(table: Table) -> str | None:
    """Return the column of ages: the one so named, or a first column that counts up by ones."""
    named = table.called(vocabulary.AGE) or [n for n in table.names[:3] if vocabulary.AGE.within(n)]
    for name in named:
        if _AGE.fullmatch(table.cells(name)[len(table) // 2].as_py()):
            return name
    cells = table.cells(table.names[0])
    if vocabulary.TENOR.name(table.names[0]):
        return None
    if 5 <= len(table) <= OLDEST and all(text.isdecimal() for text in cells.to_pylist()):
        counted = np.array(cells.to_pylist(), dtype=float)
        if counted.max() <= OLDEST and (np.abs(np.diff(counted)) == 1).all():
            return table.names[0]
    return None


def age_table(table: Table) -> AgedTable:
    """Read the ages and years of a table."""
    column = age_column(table)
    if column is None:
        raise InputError(
            f"{table.name} has no column of ages among {listed(table.names)}: call it age"
        )
    if table.labels[column] and not vocabulary.AGE.within(column):
        notes.warn(f"{table.name}: column {column!r} counts up by ones, and is taken for ages")
    coded = table.cells(column).dictionary_encode()
    ages = np.array([_read_age(text) for text in coded.dictionary.to_pylist()])[coded.indices]
    table.reject(ages < 0, column, "is not a single year of age")
    periods = [name for name in table.called(vocabulary.DATE) if table.is_numeric(name)]
    years, dated = None, (table.called(vocabulary.YEAR) + periods)[:1]
    for name in dated:
        values = table.numbers(name)
        table.reject((values < 1600) | (values > 2300) | (values % 1 > 0), name, "is not a year")
        years = values.astype(np.int64)
    used = [column, *dated, *table.called(vocabulary.SEX)]
    columns = [name for name in table.names if name not in used and table.is_numeric(name)]
    # Some tables repeat the ages beside each sex.
    columns = [name for name in columns if not table.cells(name).equals(table.cells(column))]
    for twin in (name for name in columns if table.labels[name] == table.labels[column] != ""):
        other = table.text(twin)
        differs = (other != table.text(column)) & (other != "")
        table.reject(differs, twin, f"is not the age in {column!r}: line the tables up by age")
        columns = [name for name in columns if name != twin]
    if not columns:
        raise InputError(f"{table.name} has no numbers by age; its columns: {listed(table.names)}")
    return AgedTable(table, ages, years, columns)


def year_columns(aged: AgedTable) -> dict[int, str]:
    """Return the columns that are named for calendar years, if all are."""
    years = {int(m[1]): n for n in aged.columns if (m := re.fullmatch(r"X?([12]\d{3})\+?", n))}
    return years if len(years) == len(aged.columns) > 1 else {}


def _read_age(text: str) -> int:
    """Read 65, 110+, "100 and over" or 65-66; else return -1."""
    found = _AGE.fullmatch(text)
    if not found or int(found[1]) > OLDEST or (found[2] and int(found[2]) != int(found[1]) + 1):
        return -1
    return int(found[1])
