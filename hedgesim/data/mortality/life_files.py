"""Life tables and improvement scales from a source."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from hedgesim.core import bundled, notes
from hedgesim.core.errors import InputError
from hedgesim.data.mortality.aged import OLDEST, AgedTable, age_column, age_table, year_columns
from hedgesim.data.mortality.life_table import Improvement, LifeTable
from hedgesim.data.mortality.select_grids import SelectGrid, duration_columns, read_select_grid
from hedgesim.data.sources import ImprovementSource, LifeTableSource, Units
from hedgesim.data.tables import units, vocabulary
from hedgesim.data.tables.files import open_source
from hedgesim.data.tables.rate_tables import RateFile, RateTable
from hedgesim.data.tables.table import Table, listed
from hedgesim.numerics.arrays import Array, Integers

Steps: TypeAlias = Array | Integers
"""Ages, durations or years, before they are known to be whole numbers."""

_EMBEDDED = {
    "illustrative": "illustrative_life_table.csv",
    "dav2004r_male65": "dav2004r_male65.csv",
}


class Scale(NamedTuple):
    """Improvement rates, with a row for each age and a column for each year."""

    first_age: int
    first_year: int
    """0 if the rates do not vary by year."""
    rates: Array


def load_life_table(source: LifeTableSource) -> LifeTable:
    """Read the table of a source, with its multiplier and improvement."""
    if source.embedded:
        path = bundled.folder("market_data") / _EMBEDDED[source.embedded]
        source = source.model_copy(update={"file": path})
    opened = open_source(source)
    if isinstance(opened, RateFile):
        table = published_table(opened, source)
    else:
        table = plain_table(age_table(Table(opened, source, needs_header=False)), source)[0]
    improvement = None
    if source.improvement and source.base_year and source.issue_year:
        scale = load_scale(source.improvement)
        if scale.first_year > min(source.base_year, source.issue_year) + 1:
            raise InputError(
                f"the improvement scale starts in {scale.first_year}, too late to carry"
                f" {table.name} from {source.base_year} to {source.issue_year}: check the years"
            )
        improvement = Improvement(*scale, source.base_year, source.issue_year)
    return replace(table, multiplier=source.multiplier, improvement=improvement)


def published_table(file: RateFile, source: LifeTableSource) -> LifeTable:
    """Return the ultimate table of an SOA file, with the select table that goes before it."""
    if vocabulary.IMPROVEMENT.within(file.content):
        raise InputError(f"{file.name} is an improvement scale: give it as `improvement`")
    if source.sex or source.ultimate:
        key = "sex" if source.sex else "ultimate"
        raise InputError(f"{file.name} is one table, {file.title!r}: remove `{key}`")
    notes.inform(f"{file.name} is {file.title!r} ({file.content})")
    tables = _chosen_tables(file, source.column)
    *earlier, last = tables
    ages, q = last.rows, last.rates[:, 0]
    if last.axes[-1].endswith("year") and len(last.axes) == 2:
        q = last.rates[:, year_place(last.columns, source.year, file.name)]
    elif last.columns.size > 1 or source.year:
        raise InputError(f"{file.name} has no ultimate table, or no rates by `year`")
    divisor = _divisor(tables, source.units, file.name)
    if file.content and not vocabulary.ABOUT_DEATH.within(file.content):
        notes.warn(
            f"{file.name} holds rates of {file.content!r}, which are taken as rates of death"
        )
    if q[0] >= 1000 and (np.diff(q) <= 0).all():
        notes.inform(f"{file.name}: q is worked out from the survivors")
        return _checked(file.name, *_from_survivors(ages, q))
    table = _checked(file.name, ages, q / divisor)
    if not earlier or not source.select:
        return table
    select = earlier[0]
    if source.select_by is None and len(last.axes) == 2 and select.columns.size > 1:
        # British tables come in this shape, some by one age and some by the other.
        notes.warn(
            f"{file.name}: its select rates are taken to be by age at issue. If they are by"
            ' attained age, as in the "92" series, set `select_by`'
        )
    _check_steps(select.rows, "ages", file.name)
    _check_steps(select.columns, "durations", file.name)
    rates = np.full((OLDEST + 1, select.columns.size), np.nan)
    rates[select.rows.astype(int)] = select.rates / divisor
    return _with_select(table, rates, source.select_by == "attained_age")


def _with_select(table: LifeTable, rates: Array, by_attained_age: bool) -> LifeTable:
    """Put select rates, with a row for every age from 0, before a table's ultimate ones."""
    youngest = int(np.argmax(~np.isnan(rates).all(axis=1)))
    first = min(table.first_age, youngest)
    ultimate = np.concatenate((np.full(table.first_age - first, np.nan), table.ultimate))
    if by_attained_age:
        rates = np.column_stack([np.roll(rates[:, k], -k) for k in range(rates.shape[1])])
        rates[:youngest] = np.nan
    if ((rates < 0) | (rates > 1)).any():
        raise InputError(f"{table.name} has select rates outside 0 to 1: correct them, or `units`")
    return LifeTable(table.name, first, ultimate, rates[first : table.last_age + 1])


def _select_table(aged: AgedTable, grid: SelectGrid, source: LifeTableSource) -> LifeTable:
    """Return the select rates of a plain table, and the ultimate ones that follow them."""
    name, years = aged.table.name, grid.select.shape[1]
    says_attained = "attained" in vocabulary.fold(age_column(aged.table) or "")
    attained = source.select_by == "attained_age" or (source.select_by is None and says_attained)
    notes.inform(
        f"{name}: read select rates for {years} years, by {'attained' if attained else 'issue'} age"
    )
    if source.ultimate:
        table = load_life_table(LifeTableSource(**dict(source.ultimate), select=False))
    else:
        last, later = grid.ultimate, years
        if last is None:
            last, later = grid.select[:, -1], years - 1
            notes.warn(
                f"{name} has no ultimate rates. After {years} years, the last select year's rate"
                " at the same attained age stands in: `ultimate` names the true ones"
            )
        ages = np.arange(OLDEST + 1) + (0 if attained else later)
        table = _checked(name, ages, last)
    return (
        _with_select(replace(table, name=name), grid.select, attained) if source.select else table
    )


def _chosen_tables(file: RateFile, number: str | None) -> list[RateTable]:
    tables, numbers = file.tables, [str(k + 1) for k in range(len(file.tables))]
    if number in numbers:
        tables = [tables[numbers.index(number)]]
    paired = len(tables) == 2 and tables[0].axes[1:] == ["duration"] and tables[1].columns.size == 1
    if (len(tables) > 1 and not paired) or number not in (None, *numbers):
        choices = "".join(
            f"\n  {k + 1}: {t.description[:150]}" for k, t in enumerate(file.tables[:20])
        )
        raise InputError(f"{file.name}: set `column` to the number of one of its tables{choices}")
    if any("age" not in "".join(table.axes[:1]) for table in tables):
        raise InputError(f"{file.name} has a table by {tables[0].axes}, where one by age is needed")
    return tables


def _divisor(tables: list[RateTable], given: Units | None, name: str) -> int:
    if given is None and any(table.scaled for table in tables):
        raise InputError(f"{name} has a scaling factor: say how its rates are written with `units`")
    return units.DIVISORS[given or "decimal"]


def year_place(years: Steps, year: int | None, name: str) -> int:
    """Return the position of the year asked for, or of the last."""
    span = f"{name} has tables for {years.min():g} to {years.max():g}"
    if year is None:
        if years.size > 1:
            notes.warn(f"{span}: the last is used. `year` picks another")
        return int(np.argmax(years))
    if year not in years:
        raise InputError(f"{span}, and none for {year}: change `year`")
    return int(np.argmax(years == year))


def plain_table(aged: AgedTable, source: LifeTableSource) -> tuple[LifeTable, str]:
    """Return the life table in a column of q, of central rates or of survivors, and that column."""
    name, by_year = aged.table.name, year_columns(aged)
    if source.sex or not source.column:
        aged = aged.of_sex(source.sex)
    if aged.years is not None:
        years = np.unique(aged.years)
        aged = aged.take(aged.years == years[year_place(years, source.year, name)])
    elif source.year and not by_year:
        raise InputError(f"{name} has no column of years: remove `year`")
    if grid := read_select_grid(aged, source.units, source.column):
        return _select_table(aged, grid, source), "q"
    if source.ultimate:
        raise InputError(f"{name} is not read as select rates by duration: remove `ultimate`")
    if source.column:
        column = aged.table.column(source.column)
        if column in duration_columns(aged):
            notes.warn(
                f"{name}: {column!r} is one policy year of a select table, but is used for every"
                " year. Remove `column` to read the whole table"
            )
    elif by_year:
        column = [*by_year.values()][year_place(np.array([*by_year]), source.year, name)]
    else:
        column = _q_column(aged)
    read = aged.table.face_values(column)
    ages, _, matrix = aged.matrix(np.where(read.percent, read.values / 100, read.values))
    values, said = matrix[:, 0], " | ".join(aged.table.headings(column))
    given = values[~np.isnan(values)]
    falling = given.size > 2 and (np.diff(given) <= 0).all() and given[0] > given[-1]
    alive = vocabulary.SURVIVORS.within(column) and not vocabulary.DEATH_PROBABILITY.within(column)
    if alive or (falling and given[0] >= 1000):
        notes.inform(f"{name}: q is worked out from the survivors in {column!r}")
        return _checked(name, *_from_survivors(ages, values)), column
    written = source.units or units.stated(said)
    if written is None and given.max(initial=0) > 1:
        written = units.stated(aged.table.title, aged.table.sheet)
    if not read.percent.any():
        values = values / units.DIVISORS[written or "decimal"]
    titled = vocabulary.DEATH_RATE.within(
        aged.table.caption
    ) and not vocabulary.DEATH_PROBABILITY.within(said)
    if vocabulary.DEATH_RATE.within(column) or titled:
        notes.inform(f"{name}: {column!r} holds central rates m, and q is 1 − exp(−m)")
        values = -np.expm1(-values)
    else:
        notes.inform(f"{name}: read column {column!r} as q, in {written or 'decimal'}")
    return _checked(name, ages, values), column


def _q_column(aged: AgedTable) -> str:
    kinds = (vocabulary.DEATH_PROBABILITY, vocabulary.DEATH_RATE, vocabulary.SURVIVORS)
    found = next(filter(None, map(aged.about, (*kinds, vocabulary.VALUE))), aged.columns)
    found = [name for name in found if not name.endswith("Lx")] or found  # years lived, not lives
    if len(found) > 1:
        raise InputError(
            f"{aged.table.name}: it is not clear which column holds q."
            f" Set `column` to one of {listed(found)}"
        )
    return found[0]


def _from_survivors(ages: Steps, alive: Array) -> tuple[Steps, Array]:
    living = alive[:-1] != 0
    return ages[:-1][living], 1 - alive[1:][living] / alive[:-1][living]


def _check_steps(steps: Steps, what: str, name: str) -> None:
    if (np.diff(steps) != 1).any() or steps[0] % 1 or steps[0] < 0:
        raise InputError(f"{name}: its {what} do not rise in single years; use a table that does")
    if what == "ages" and steps[-1] > OLDEST:
        raise InputError(f"{name} has ages above {OLDEST}")


def _checked(name: str, ages: Steps, q: Array) -> LifeTable:
    given = np.flatnonzero(~np.isnan(q))
    if not given.size:
        raise InputError(f"{name} has no rates")
    ages, q = ages[given[0] : given[-1] + 1], q[given[0] : given[-1] + 1]
    _check_steps(ages, "ages", name)
    if np.isnan(q).any():
        age = ages[np.argmax(np.isnan(q))]
        raise InputError(f"{name} has no rate at age {age:g}: a life table needs every age")
    if (outside := (q < 0) | (q > 1)).any():
        raise InputError(
            f"{name}: q is {q[outside][0]:g} at age {ages[outside][0]:g}, outside 0 to 1."
            ' Correct it, check `column`, or set `units` to "percent" or "per_mille"'
        )
    working = q[(ages >= 20) & (ages <= 60)]
    if working.size and np.median(working) > 0.05:
        slip = "they may be chances of survival" if working.min() > 0.9 else "check `units`"
        notes.warn(f"{name}: q is near {np.median(working):.2g} before age 60; {slip}")
    old = q[(ages >= 70) & (ages <= 90)]
    if old.size > 5 and 0 < np.median(old) < 0.002:
        notes.warn(f"{name}: q is only {np.median(old):.2g} between ages 70 and 90; check `units`")
    adult = q[ages >= 40]
    if adult.size > 15 and adult[-1] < adult[0]:
        notes.warn(f"{name}: the rates fall with age, so they may not be rates of death")
    return LifeTable(name, int(ages[0]), q)


def load_scale(source: ImprovementSource) -> Scale:
    """Read an improvement scale."""
    opened = open_source(source)
    if isinstance(opened, RateFile):
        return published_scale(opened, source)
    return plain_scale(age_table(Table(opened, source, needs_header=False)), source)


def published_scale(file: RateFile, source: ImprovementSource) -> Scale:
    """Return the improvement scale of an SOA file."""
    notes.inform(f"{file.name} is {file.title!r} ({file.content})")
    table = _chosen_tables(file, source.column)[0]
    rates = table.rates / _divisor([table], source.units, file.name)
    return _checked_scale(file.name, table.rows, table.columns, rates)


def plain_scale(aged: AgedTable, source: ImprovementSource) -> Scale:
    """Return a scale by age, by age and year in rows, or with a column for each year."""
    table = aged.table
    by_year = {} if source.column else year_columns(aged)
    names = [source.column] if source.column else [by_year[y] for y in sorted(by_year)]
    names = names or aged.about(vocabulary.IMPROVEMENT) or aged.columns
    if len(names) > 1 and not by_year:
        raise InputError(f"{table.name} has several scales: set `column` to one of {listed(names)}")
    written = source.units or units.stated(*table.headings(table.column(names[0])), table.caption)
    parts = []
    for read in map(table.face_values, names):
        divisor = np.where(read.percent, 100, units.DIVISORS[written or "decimal"])
        ages, years, rates = aged.matrix(read.values / divisor)
        parts.append(rates)
    return _checked_scale(table.name, ages, np.array(sorted(by_year) or years), np.hstack(parts))


def _checked_scale(name: str, ages: Steps, years: Steps, rates: Array) -> Scale:
    _check_steps(ages, "ages", name)
    _check_steps(years, "years", name)
    if np.isnan(rates).any():
        raise InputError(f"{name} has no rate at age {ages[np.isnan(rates).any(axis=1)][0]:g}")
    if np.abs(rates).max() > 0.2 or (years.size > 1 and years[0] < 1600):
        raise InputError(
            f"{name} is no improvement scale in decimals by age and calendar year: its rates reach"
            f" {np.abs(rates).max():g}. Check the file and `units`"
        )
    return Scale(int(ages[0]), int(years[0]) if years.size > 1 else 0, rates)
