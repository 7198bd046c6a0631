"""Histories of yield curves: from a column for each tenor, a row for each, or a file for each."""

import datetime
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatch
from typing import Literal, NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import checks, embedded, tenors
from hedgesim.data.market.dated import DatedTable, read_dated
from hedgesim.data.market.series import CurveHistory, TimeSeries
from hedgesim.data.market.series_files import choose_column, load_series, read_column, series_of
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
    if source.embedded:
        if source.embedded == "treasury":
            return embedded.treasury()
        return _flat(embedded.series(source.embedded), "zero")
    if source.tenors is not None:
        return _from_files(source, source.tenors)
    dated = read_dated(open_grid(source), source)
    if quotes := read_quotes(dated):
        return curves_of(dated, quotes, source)
    column = choose_column(dated, "rate")
    rate = series_of(dated, column, "rate")
    if read_column(dated, column, "rate").units == "percent_a_period":
        return _flat(rate, "zero")
    values, quote = _convert(rate.values, source, dated.describe(column), rate.name)
    return _flat(replace(rate, values=values), quote)


def load_curve(source: CurveSource, date: datetime.date | None) -> tuple[Array, Array, bool]:
    """Return the tenors and yields known on a date, and whether they are par yields.

    Par yields are half-yearly, and zero rates continuous. A file of one curve needs no date.
    """
    curves = load_curves(source)
    if date is not None:
        curves.check_span(date, date)
    elif curves.dates.size > 1:
        raise InputError(
            f"{curves.name} holds curves from {curves.dates[0]} to {curves.dates[-1]}:"
            " choose one with `date`"
        )
    yields = curves.values[0] if date is None else curves.as_of(date)
    quoted = ~np.isnan(yields)
    return curves.tenors[quoted], yields[quoted], curves.quote == "par"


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
    stated = dated.source.units or units.stated(said, table.preamble)
    values, written = units.to_decimals(values, percent, stated, "rate", table.name)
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
    if highs.max() > 0.02 and highs.min() < highs.max() / 70:
        notes.warn(
            f"{name}: {labels[highs.argmin()]!r} may not be in the units of the other tenors"
        )


def curves_of(dated: DatedTable, quotes: Quotes, source: CurveSource) -> CurveHistory:
    """Return a table's yields as curves, dated by when each was known."""
    name, labels = dated.table.name, list(quotes.tenors)
    if vocabulary.FORWARD.within(quotes.said):
        raise InputError(f"{name} holds forward rates or discount factors: use par or zero yields")
    notes.inform(f"{name}: read tenors {listed(labels)}, in {quotes.units.replace('_', ' ')}")
    if unused := [n for n in dated.columns if n not in labels and labels[0] in dated.columns]:
        (notes.inform if source.column else notes.warn)(
            f"{name}: not in the curve: {listed(unused)}"
        )
    if len({_family(dated, label) for label in labels}) > 1:
        notes.warn(f"{name}: the tenors are named unlike each other; check that they are one curve")
    values, quote = _convert(quotes.values, source, f"{quotes.said} | {dated.table.title}", name)
    years = np.array(list(quotes.tenors.values()))
    return CurveHistory(name, quotes.dates, dated.known(quotes.dates), values, years, quote)


def _flat(rate: TimeSeries, quote: Literal["par", "zero"]) -> CurveHistory:
    notes.inform(f"{rate.name}: one rate stands for every tenor")
    return CurveHistory(rate.name, rate.dates, rate.known, rate.values[:, None], np.ones(1), quote)


def _from_files(source: CurveSource, files: dict[str, SeriesSource]) -> CurveHistory:
    """Join series on different calendars, each as of every date on which one is published."""
    shared = source.model_dump(
        include=set(SeriesSource.model_fields) - {"file", "frame"}, exclude_defaults=True
    )
    series = {}
    for label, part in files.items():
        years = tenors.as_number(label) or tenors.read_tenor(label)
        if not years or years in series:
            raise InputError(f'tenors: {label!r} should be a term such as 5 or "3M", given once')
        own = part.model_dump(exclude_defaults=True)
        inherited = {key: value for key, value in shared.items() if key not in own}
        series[years] = load_series(part.model_copy(update=inherited), "rate")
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
    values, quote = _convert(values, source, "", name)
    return CurveHistory(name, known, known, values, np.array(sorted(series)), quote)


def _convert(
    values: Array, source: CurveSource, said: str, name: str
) -> tuple[Array, Literal["par", "zero"]]:
    """Return par yields as they are, and zero rates continuously compounded."""
    zero = source.compounding is not None or vocabulary.ZERO.within(said)
    if (source.quote or ("zero" if zero else "par")) == "par":
        if source.compounding:
            raise InputError(f"{name}: `compounding` is for zero rates; par yields are half-yearly")
        notes.inform(f"{name}: taken as half-yearly par yields; `quote` changes that")
        return values, "par"
    if source.compounding is None:
        tell = notes.inform if source.quote else notes.warn
        tell(f"{name}: taken as continuously compounded zero rates; `compounding` changes that")
    times = {"annual": 1, "semiannual": 2}.get(source.compounding or "")
    return (times * np.log1p(values / times) if times else values), "zero"
