"""Death rates, deaths and exposures by age and year, as the Human Mortality Database has them."""

from typing import Literal, NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.mortality.aged import AgedTable, age_table, year_columns
from hedgesim.data.mortality.mortality_history import MortalityHistory
from hedgesim.data.sources import MortalityHistorySource, Sex, Source
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.files import open_source
from hedgesim.data.tables.rate_tables import RateFile
from hedgesim.data.tables.table import Table, listed, read_table
from hedgesim.numerics.arrays import Array, Integers

Measure = Literal["death rates", "probabilities of death", "deaths", "exposures", "counts"]

_MEASURES: dict[Measure, vocabulary.Words] = {
    "death rates": vocabulary.DEATH_RATE,
    "exposures": vocabulary.EXPOSURES,
    "probabilities of death": vocabulary.DEATH_PROBABILITY,
    "deaths": vocabulary.DEATHS,
}


class Surface(NamedTuple):
    """One column of a file as a matrix of ages by years."""

    name: str
    title: str
    column: str
    measure: Measure
    ages: Integers
    years: Integers
    values: Array


def load_mortality_history(source: MortalityHistorySource) -> MortalityHistory:
    """Read central death rates, or work them out from deaths and exposures."""
    aged = _open(source)
    if source.exposures:
        deaths = read_surface(aged, source.sex, source.column, "deaths")
        exposures = read_surface(_open(source.exposures), source.sex, source.column, "exposures")
        return _ratio(deaths, exposures)
    if not source.column and aged.about(vocabulary.DEATHS) and aged.about(vocabulary.EXPOSURES):
        deaths = read_surface(aged, source.sex, None, "deaths")
        return _ratio(deaths, read_surface(aged, source.sex, None, "exposures"))
    read = read_surface(aged, source.sex, source.column)
    if read.measure == "death rates":
        return MortalityHistory(read.name, read.ages, read.years, read.values)
    if read.measure != "probabilities of death":
        raise InputError(
            f"{read.name} holds {read.measure}, not rates: give deaths as `file`, with `exposures`"
        )
    notes.inform(f"{read.name}: central rates are worked out from q as −ln(1 − q)")
    rates = -np.log1p(-np.where(read.values < 1, read.values, np.nan))
    return MortalityHistory(read.name, read.ages, read.years, rates)


def has_years(source: Source) -> bool:
    """Tell whether a table has figures by age for several calendar years."""
    with notes.collect():  # whoever reads it next will hear them
        opened = open_source(source)
        if isinstance(opened, RateFile):
            return False
        aged = age_table(Table(opened, source, needs_header=False))
    return bool(year_columns(aged) or (aged.years is not None and np.ptp(aged.years) > 0))


def _open(source: Source) -> AgedTable:
    aged = age_table(read_table(source))
    if vocabulary.COHORT.within(aged.table.caption):
        raise InputError(f"{aged.table.name} is by year of birth: use the file by calendar year")
    return aged


def read_surface(
    aged: AgedTable, sex: Sex | None, column: str | None, wanted: Measure | None = None
) -> Surface:
    """Return the column for one sex, and what it measures."""
    if sex or not column:
        aged = aged.of_sex(sex)
    table, by_year = aged.table, year_columns(aged)
    if aged.years is None and not by_year:
        raise InputError(f"{table.name} has no calendar years: it needs a column called year")
    kinds = [_MEASURES[wanted]] if wanted else [vocabulary.DEATH_RATE, vocabulary.DEATH_PROBABILITY]
    names = (
        [table.column(column)]
        if column
        else next(filter(None, map(aged.about, kinds)), aged.columns)
    )
    if len(names) > 1 and not by_year:
        raise InputError(f"{table.name} has several measures: set `column` to {listed(names)}")
    parts = {}
    for name in names:
        values = table.numbers(name, required=False)
        table.reject(values < 0, name, "is negative")
        ages, years, parts[name] = aged.matrix(values)
    matrix = parts[names[0]]
    if len(names) > 1:
        years = np.arange(min(by_year), max(by_year) + 1)
        matrix = np.hstack([parts.get(by_year.get(y, ""), matrix * np.nan) for y in years.tolist()])
    if np.isnan(matrix).all():
        raise InputError(f"{table.name}: column {names[0]!r} has no values")
    measure = _measure(matrix, names[0], table.caption)
    if wanted and measure not in (wanted, "counts"):
        raise InputError(f"{table.name} holds {measure}, where {wanted} are needed")
    notes.inform(f"{table.name}: read {'each year' if by_year else repr(names[0])} as {measure}")
    return Surface(table.name, table.title, names[0], measure, ages, years, matrix)


def _measure(values: Array, *texts: str) -> Measure:
    """Judge by the words used, as far as the size of the numbers bears them out."""
    counts = np.nanmedian(values) > 1
    for text in texts:
        for measure, kind in _MEASURES.items():
            if kind.within(text) and (measure in ("deaths", "exposures") or not counts):
                return measure
    return "counts" if counts else "death rates"


def _ratio(deaths: Surface, exposures: Surface) -> MortalityHistory:
    name = " and ".join(dict.fromkeys((deaths.name, exposures.name)))
    places = [
        surface.title.partition(",")[0] for surface in (deaths, exposures) if "," in surface.title
    ]
    if len({vocabulary.fold(place) for place in places}) > 1:
        notes.warn(f"{name} may be of different populations: {listed(places)}")
    ages, years = (
        np.intersect1d(deaths.ages, exposures.ages),
        np.intersect1d(deaths.years, exposures.years),
    )
    if not (ages.size and years.size):
        raise InputError(f"{name} have no ages and years in common")
    if years.size < max(deaths.years.size, exposures.years.size):
        notes.inform(f"{name} share only the years {years[0]} to {years[-1]}")
    died, exposed = (
        s.values[np.ix_(ages - s.ages[0], years - s.years[0])] for s in (deaths, exposures)
    )
    rates = died / np.where(exposed > 0, exposed, np.nan)
    if not np.mean(rates < 1) > 0.5:
        raise InputError(f"{name}: deaths exceed exposures. Are `file` and `exposures` swapped?")
    return MortalityHistory(name, ages, years, rates, died, exposed)
