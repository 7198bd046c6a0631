"""Histories of yield curves: from a column for each tenor, a row for each, or a file for each."""

import datetime
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatch
from typing import NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import checks, embedded, shapes, tenors
from hedgesim.data.market.conventions import Quote, Said, standardise
from hedgesim.data.market.curve_columns import UNDATED, find_curve_columns
from hedgesim.data.market.dated import DatedTable, read_dated
from hedgesim.data.market.joining import each_file, join_curves
from hedgesim.data.market.series import CurveHistory, TimeSeries, as_day
from hedgesim.data.market.series_files import (
    checked_series,
    choose_column,
    load_series,
    read_column,
)
from hedgesim.data.sources import CurveSource, SeriesSource, Units
from hedgesim.data.tables import units, vocabulary
from hedgesim.data.tables.files import open_grid
from hedgesim.data.tables.numerals import is_missing
from hedgesim.data.tables.table import listed
from hedgesim.numerics.arrays import Array, Dates


class Quotes(NamedTuple):
    """A file's yields as decimals, with a row for each date and a column for each tenor."""

    dates: Dates
    values: Array
    tenors: dict[str, float]
    """Years by label, ascending."""
    units: Units
    said: str
    """What the file says of them."""


def load_curves(source: CurveSource) -> CurveHistory:
    """Read the curves of a source."""
    curves = _load(source)
    if is_undated(curves):
        raise InputError(
            f"{curves.name} does not say on what date its curve stood: head its column with one"
        )
    return curves


def load_curve(source: CurveSource, date: datetime.date | None) -> tuple[Array, Array, bool]:
    """Return the tenors and yields known on a date, and whether they are par yields.

    Par yields are half-yearly, and zero rates continuous. A file of one curve needs no date.
    """
    curves = _load(source)
    if date is not None and not is_undated(curves):
        day = as_day(date)
    elif curves.dates.size == 1:
        day = curves.known[0]
    else:
        raise InputError(
            f"{curves.name} holds curves from {curves.dates[0]} to {curves.dates[-1]}:"
            " choose one with `date`"
        )
    curves.check_span(day, day)
    yields = curves.as_of(day)
    quoted = ~np.isnan(yields)
    return curves.tenors[quoted], yields[quoted], curves.quote == "par"


def is_undated(curves: CurveHistory) -> bool:
    """Tell whether a file held a curve with no date."""
    return bool(curves.dates[0] == as_day(UNDATED))


def _load(source: CurveSource) -> CurveHistory:
    if source.embedded:
        if source.embedded == "treasury":
            return embedded.treasury()
        return _flat(embedded.series(source.embedded), "zero")
    if source.tenors is not None:
        return _from_files(source, source.tenors)
    if source.files:
        return join_curves([load_curves(part) for part in each_file(source)])
    grid = open_grid(source)
    if columns := find_curve_columns(grid):
        grid, source = columns.turned(source)
    dated = read_dated(grid, source)
    if quotes := read_quotes(dated):
        return curves_of(dated, quotes, source, doubtful=columns is not None)
    return _one_rate(dated, source)


def _one_rate(dated: DatedTable, source: CurveSource) -> CurveHistory:
    column = choose_column(dated, "rate")
    rate = checked_series(dated, column, "rate")
    if read_column(dated, column, "rate").units == "percent_a_period":
        return _flat(rate, "zero")
    said = _said(dated, dated.describe(column))
    # Only a bill's discount rate depends on its term, and the usual bill runs for three months.
    term = min(tenors.read_tenor(tenors.naming(dated.table.headings(column))) or 0.25, 1.0)
    values, quote = standardise(rate.values, np.array([term]), source, said, rate.name)
    return _flat(replace(rate, values=values), quote)


def _said(dated: DatedTable, headings: str) -> Said:
    table = dated.table
    # Beside tenors that are all one curve, a lone cell above them is a title.
    termed = all(tenors.as_number(name) or tenors.read_tenor(name) for name in dated.columns)
    title = table.preamble if termed else table.title
    return Said(f"{headings} | {table.row_headings}", title, table.sheet, table.cover)


def read_quotes(dated: DatedTable) -> Quotes | None:
    """Return the yields of a table that has several tenors, unless one column is asked for."""
    table, pattern = dated.table, dated.source.column
    long = _tenor_column(dated)
    if long:
        others = [name for name in dated.columns if name != long]
        column = choose_column(replace(dated, columns=others), "rate")
        labels = table.text(long)
        years = tenors.read_tenors({x: [x] for x in table.distinct(long)}, long, table.name)
        parts = {label: (dated.take(labels == label), column) for label in years}
        given = table.take(~np.isin(labels, list(years)) & ~is_missing(table.cells(column)))
        given.reject(np.ones(len(given), dtype=bool), long, "is not a tenor")
    elif pattern and "*" not in pattern:
        return None
    else:
        years = tenor_columns(dated)
        parts = {name: (dated, name) for name in years}
        if pattern and not years:
            raise InputError(
                f"{table.name} has no tenors like {pattern!r}: {listed(dated.columns)}"
            )
    if len(years) < (1 if pattern else 2):
        return None
    if len(set(years.values())) < len(years):
        raise InputError(
            f"{table.name} gives some tenors twice. Set `column` to a pattern such as 'ABC*' that"
            f" picks one curve from {listed(list(years), 40)}"
        )
    read = {
        label: parts[label][0].values(parts[label][1])
        for label in sorted(years, key=years.__getitem__)
        if not is_missing(parts[label][0].table.cells(parts[label][1])).all()
    }
    dates = np.unique(np.concatenate([days for days, _, _ in read.values()]))
    values = np.full((dates.size, len(read)), np.nan)
    percent = np.zeros(values.shape, dtype=bool)
    for k, (days, faces, signs) in enumerate(read.values()):
        rows = np.searchsorted(dates, days)
        values[rows, k], percent[rows, k] = faces, signs
    said = " | ".join(part.describe(name) for part, name in parts.values())
    if shapes.looks_like_discount_factors(values) and not percent.any():
        notes.warn(
            f"{table.name}: the values fall from about 1 like discount factors, but are read as"
            " yields. If they are factors, give −ln(factor) ÷ years as zero rates"
        )
    stated = units.stated(f"{said} | {table.row_headings}", table.preamble, table.sheet)
    stated = units.chosen(dated.source.units, stated, table.name)
    long_dated = max(years.values()) >= 10
    values, written = units.to_decimals(values, percent, stated, "rate", table.name, long_dated)
    _check_one_unit(values, list(read), table.name)
    return Quotes(dates, values, {label: years[label] for label in read}, written, said)


def tenor_columns(dated: DatedTable) -> dict[str, float]:
    """Return the years of the columns that are named for a tenor."""
    table, pattern = dated.table, dated.source.column or ""
    names = dated.columns
    if "*" in pattern:
        names = [
            n for n in names if any(fnmatch(x.lower(), pattern.lower()) for x in table.headings(n))
        ]
    corner = "" if vocabulary.DATE.name(dated.date_column) else dated.date_column
    context = " ".join([corner, *table.headings(dated.date_column)[1:], table.title])
    years = tenors.read_tenors({name: table.headings(name) for name in names}, context, table.name)
    # A few columns such as "10 Year Return" among many others make no curve.
    if 2 * len(years) <= len(names):
        return {}
    if len(set(years.values())) < len(years):  # such as one real yield beside a nominal curve
        kinds = Counter(_family(dated, name) for name in years)
        usual, count = kinds.most_common(1)[0]
        if count > 0.75 * len(years):
            return {name: years[name] for name in years if _family(dated, name) == usual}
    return years


def _family(dated: DatedTable, label: str) -> str:
    texts = dated.table.headings(label) if label in dated.columns else [label]
    return tenors.family(tenors.naming(texts))


def _tenor_column(dated: DatedTable) -> str | None:
    """Return the column that gives each row's tenor, where dates repeat."""
    if np.sum(dated.days[1:] == dated.days[:-1]) < dated.days.size / 4:
        return None
    for name in dated.table.names:
        labels = dated.table.distinct(name)
        if name == dated.date_column or not 1 < len(labels) <= 2000:
            continue
        if vocabulary.TENOR.name(name) or 2 * sum(
            tenors.read_tenor(x) is not None for x in labels
        ) > len(labels):
            return name
    return None


def _check_one_unit(values: Array, labels: list[str], name: str) -> None:
    highs = np.nanmax(np.abs(values), axis=0)
    if highs.max() > 0.5 and highs.max() > 20 * np.median(highs):
        raise InputError(
            f"{name}: {labels[highs.argmax()]!r} is not in the units of the other tenors"
        )
    # A curve that crosses zero has small yields too, but comes to them gradually.
    low, high = np.sort([highs[:-1], highs[1:]], axis=0)
    abrupt = ((high > 0.005) & (high > 30 * low)).any()
    if abrupt and highs.max() > 0.02 and highs.min() < highs.max() / 70:
        notes.warn(
            f"{name}: {labels[highs.argmin()]!r} may not be in the units of the other tenors"
        )


def curves_of(
    dated: DatedTable, quotes: Quotes, source: CurveSource, doubtful: bool = False
) -> CurveHistory:
    """Return a table's yields as curves, dated by when each was known."""
    name, labels = dated.table.name, list(quotes.tenors)
    years, said = np.array(list(quotes.tenors.values())), _said(dated, quotes.said)
    values, quote = standardise(quotes.values, years, source, said, name, doubtful)
    notes.inform(f"{name}: read tenors {listed(labels)}, in {quotes.units.replace('_', ' ')}")
    if unused := [n for n in dated.columns if n not in labels and labels[0] in dated.columns]:
        (notes.inform if source.column else notes.warn)(
            f"{name}: not in the curve: {listed(unused)}"
        )
    if len({_family(dated, label) for label in labels}) > 1:
        notes.warn(f"{name}: the tenors are named unlike each other; check that they are one curve")
    return CurveHistory(name, quotes.dates, dated.known(quotes.dates), values, years, quote)


def _flat(rate: TimeSeries, quote: Quote) -> CurveHistory:
    notes.inform(f"{rate.name}: one rate stands for every tenor")
    return CurveHistory(rate.name, rate.dates, rate.known, rate.values[:, None], np.ones(1), quote)


def _from_files(source: CurveSource, files: dict[str, SeriesSource]) -> CurveHistory:
    """Join series on different calendars, each as of every date on which one is published."""
    shared = source.model_dump(
        include=set(SeriesSource.model_fields) - {"file", "files", "frame"}, exclude_defaults=True
    )
    series, headings = {}, []
    for label, part in files.items():
        years = tenors.as_number(label) or tenors.read_tenor(label)
        if not years or years in series:
            raise InputError(f'tenors: {label!r} should be a term such as 5 or "3M", given once')
        own = part.model_dump(exclude_defaults=True)
        inherited = {key: value for key, value in shared.items() if key not in own}
        series[years] = load_series(part.model_copy(update=inherited), "rate")
        headings.append(series[years].said)
    if not series:
        raise InputError('tenors is empty: give a file for each, as { 5 = "a.csv", 10 = "b.csv" }')
    name = f"the curve of {', '.join(rate.name for rate in series.values())}"
    known = np.unique(np.concatenate([rate.known for rate in series.values()]))
    values = np.full((known.size, len(series)), np.nan)
    for k, (_, rate) in enumerate(sorted(series.items())):
        latest = np.searchsorted(rate.known, known, side="right") - 1
        fresh = (latest >= 0) & (known - rate.known[latest] <= checks.shelf_life(rate.known) + 3)
        values[fresh, k] = rate.values[latest[fresh]]
    _check_one_unit(values, [series[years].name for years in sorted(series)], name)
    terms = np.array(sorted(series))
    values, quote = standardise(values, terms, source, Said(" | ".join(headings)), name)
    return CurveHistory(name, known, known, values, terms, quote)
