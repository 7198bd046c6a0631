"""Price, rate, volatility and CPI series from a source: which column, and in what units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import checks, embedded, shapes
from hedgesim.data.market.dated import DatedTable, read_dated
from hedgesim.data.market.joining import each_file, join_series
from hedgesim.data.market.series import TimeSeries
from hedgesim.data.market.tenors import read_tenor
from hedgesim.data.sources import SeriesKind, SeriesSource, Units
from hedgesim.data.tables import units, vocabulary
from hedgesim.data.tables.files import open_grid
from hedgesim.data.tables.table import listed
from hedgesim.numerics.arrays import Array, Dates

_SUBJECTS = {"rate": vocabulary.RATE, "volatility": vocabulary.VOLATILITY, "cpi": vocabulary.CPI}
_PERIODS_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}
_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)


class Column(NamedTuple):
    """One column by date, with rates and volatilities as decimals."""

    dates: Dates
    values: Array
    units: Units | None


def load_series(source: SeriesSource, kind: SeriesKind, total_return: bool = False) -> TimeSeries:
    """Read the series of a source."""
    if source.embedded is None:
        parts = []
        for part in each_file(source) or [source]:
            dated = read_dated(open_grid(part), part)
            column = choose_column(dated, kind, total_return)
            if source.files and kind == "price" and vocabulary.EXCESS_RETURN.name(column):
                raise InputError(f"{dated.table.name} holds returns: put them all in one file")
            parts.append(checked_series(dated, column, kind))
        return join_series(parts) if source.files else parts[0]
    series = embedded.series(source.embedded)
    if series.kind != kind:
        raise InputError(f"{series.name} is not a {kind} series: choose another, or give a file")
    return series


def checked_series(dated: DatedTable, column: str, kind: SeriesKind) -> TimeSeries:
    """Return a column as the kind that a scenario needs, and warn if it looks like another."""
    series = series_of(dated, column, kind)
    if doubt := shapes.doubt(series.values, kind):
        notes.warn(f"{series.name}, column {column!r}: {doubt}")
    said = f"{dated.describe(column)} | {dated.title}"
    adjusted = vocabulary.SEASONALLY_ADJUSTED.within(said)
    if kind == "cpi" and adjusted and not vocabulary.UNADJUSTED.within(said):
        notes.warn(f"{series.name} is seasonally adjusted, but indexed payments follow the raw CPI")
    return series


def series_of(dated: DatedTable, column: str, kind: SeriesKind) -> TimeSeries:
    """Return a column as a series, dated by when each value was known."""
    name = dated.table.name
    compounded = kind == "price" and vocabulary.EXCESS_RETURN.name(column)
    dates, values, written = read_column(dated, column, "rate" if compounded else kind)
    notes.inform(
        f"{name}: read column {column!r} as a {checks.frequency(dates)} {kind} series"
        + (f", in {written.replace('_', ' ')}" if written else "")
    )
    if compounded:
        values = _compound(dated, dates, values)
    elif written == "percent_a_period":
        values = _annualise(dates, values, name)
    known = dated.known(dates, kind)
    if kind == "price" and dated.source.lag_days is None:
        dates = known  # a price is traded on the day it is known
    if kind == "cpi" and checks.spacing(dates) > 27:
        dates = dates.astype("datetime64[M]").astype("datetime64[D]")
    adjusted = kind == "price" and (compounded or _is_adjusted(dated, column))
    return TimeSeries(name, dates, known, values, kind, adjusted, dated.describe(column))


def read_column(dated: DatedTable, column: str, kind: SeriesKind) -> Column:
    """Return a column's values on the dates that have one."""
    dates, values, percent = dated.values(column)
    place = f"{dated.table.name}, column {column!r}"
    coded = np.isin(values, _MISSING_CODES)
    if coded.any() and not coded.all():
        notes.warn(f"{place}: {values[coded][0]:g} is taken as a mark for a missing value")
        dates, values, percent = dates[~coded], values[~coded], percent[~coded]
    _refuse_other_measure(dated, column, kind, place)
    if kind in ("rate", "volatility"):
        given = units.chosen(dated.source.units, stated_units(dated, column), place)
        return Column(dates, *units.to_decimals(values, percent, given, kind, place))
    if dated.source.units:
        raise InputError(f"{place} is read as a {kind} level, so `units` does not apply: remove it")
    if percent.any() or (kind == "cpi" and holds_changes(values)):
        raise InputError(f"{place} holds rates or changes, where levels are needed: check `column`")
    return Column(dates, values, None)


def _refuse_other_measure(dated: DatedTable, column: str, kind: SeriesKind, place: str) -> None:
    """Refuse a column whose heading says that it is some function of what is wanted."""
    said = " | ".join(dated.table.headings(column))
    if kind in ("price", "cpi") and vocabulary.LOGARITHM.within(column):
        raise InputError(f"{place} holds logarithms, where levels are needed: check `column`")
    if kind == "volatility" and vocabulary.VARIANCE.within(column):
        raise InputError(f"{place} holds variances: give their square roots, or check `column`")
    yearly = kind in ("rate", "volatility") and dated.source.units != "percent_a_period"
    if yearly and vocabulary.PER_PERIOD.within(said):
        remedy = ', or set `units` to "percent_a_period"' if kind == "rate" else ""
        raise InputError(f"{place} is not a {kind} a year, by its heading: convert it{remedy}")


def holds_changes(values: Array) -> bool:
    """Tell inflation from a price index, which seldom moves by a twentieth and never to zero."""
    if np.mean(values <= 0) > 0.01:
        return True
    falls = np.sum(values[1:] < 0.95 * values[:-1])
    return bool(np.median(values) < 30 and falls > 0.05 * values.size)


def stated_units(dated: DatedTable, column: str) -> Units | None:
    """Return the units that the file gives for a column."""
    returns = dated.table.called(vocabulary.EXCESS_RETURN)
    if returns and dated.table.called(vocabulary.RISK_FREE_RETURN):  # a file of factor returns
        return "percent_a_period"
    return units.stated(dated.describe(column), dated.table.title, dated.table.sheet)


def _compound(dated: DatedTable, dates: Dates, excess: Array) -> Array:
    """Return the total return index that excess and risk-free returns make."""
    names = dated.table.called(vocabulary.RISK_FREE_RETURN)
    free = read_column(dated, names[0], "rate") if names else None
    if free is None or not np.array_equal(free.dates, dates):
        raise InputError(f"{dated.table.name}: excess returns need a column RF on the same dates")
    notes.inform(f"{dated.table.name}: the market's returns are compounded to a total return index")
    return 100 * np.cumprod(1 + excess + free.values)


def _annualise(dates: Dates, returns: Array, name: str) -> Array:
    periods = _PERIODS_A_YEAR.get(checks.frequency(dates))
    if periods is None:
        raise InputError(f"{name}: returns need evenly spaced dates to be made a rate a year")
    return periods * np.log1p(returns)


def name_column(dated: DatedTable, wanted: str) -> str:
    """Return the column that a user means: by its name, its tenor or words from its heading."""
    table = dated.table
    if found := table.find(wanted):
        return found
    tenor, part = read_tenor(wanted), f" {vocabulary.fold(wanted)} "
    for fits in (
        lambda text: tenor is not None and len(wanted) < 10 and read_tenor(text) == tenor,
        lambda text: part in f" {vocabulary.fold(text)} ",
    ):
        names = [name for name in dated.columns if any(map(fits, table.headings(name)))]
        if len(names) == 1:
            return names[0]
        if closes := [name for name in names if _is_close(name)]:  # a ticker above several fields
            return closes[0] if len(closes) == 1 else table.column(wanted)
    return table.column(wanted)


def choose_column(dated: DatedTable, kind: SeriesKind, total_return: bool = False) -> str:
    """Return the column named, or the only one that plainly holds this kind of series."""
    if dated.source.column:
        return name_column(dated, dated.source.column)
    if (found := plain_column(dated, kind, total_return)) is None:
        raise InputError(
            f"{dated.table.name}: it is not clear which column holds the {kind}."
            f" Set `column` to one of {listed(dated.columns)}"
        )
    return found


def plain_column(dated: DatedTable, kind: SeriesKind, total_return: bool = False) -> str | None:
    """Return the column that plainly holds this kind of series, if there is one."""
    labels = dated.table.labels
    names = [name for name in dated.columns if not vocabulary.PREVIOUS.within(name)]
    if kind != "price":
        about = [name for name in names if _SUBJECTS[kind].within(dated.describe(name))]
        free = dated.table.called(vocabulary.RISK_FREE_RETURN) if kind == "rate" else []
        names = free or about or names
    if len(dated.columns) == 1:
        names = dated.columns
    if len(names) == 1 and (kind == "volatility" or not vocabulary.BAR.name(names[0])):
        return names[0]
    tests: list[Callable[[str], bool]] = [
        lambda name: total_return and _says_adjusted(name) and _is_close(name, adjusted=True),
        lambda name: _is_close(name) and not vocabulary.fold(labels[name]).startswith("last"),
        _is_close,
        lambda name: _is_close(name, adjusted=True),
        lambda name: vocabulary.PRICE.name(name) and dated.has_bars,
        vocabulary.VALUE.name,
        lambda name: vocabulary.RATE.name(name) and kind == "rate",
        lambda name: vocabulary.EXCESS_RETURN.name(name) and kind == "price",
        lambda name: len(names) == 2 and dated.has_bars and not vocabulary.BAR.name(name),
    ]
    found = next(filter(None, ([*filter(test, names)] for test in tests)), [])
    if not found and (close := _close_by_shape(dated)):
        notes.inform(f"{dated.table.name}: {close!r} is the close, as each open follows it")
        return close
    if not found and kind == "price":
        found = [name for name in names if vocabulary.PRICE.name(name) and name == labels[name]]
        if len(found) == 1:
            notes.warn(
                f"{dated.table.name}: of its {len(dated.columns)} columns, {found[0]!r} is taken"
                " as the price. `column` picks another"
            )
    return found[0] if len(found) == 1 else None


def _close_by_shape(dated: DatedTable) -> str | None:
    """Find the close among the first four columns, in a language whose words are not known.

    Two columns bound the other two; and of those, the open is near the last row's close.
    """
    names = dated.columns[:4]
    try:
        bars = np.column_stack([dated.table.numbers(name, required=False) for name in names])
    except InputError:
        return None
    bars = bars[~np.isnan(bars).any(axis=1)]
    if bars.shape[0] < 10 or bars.shape[1] < 4:
        return None
    ends = [np.mean(bars == end(bars, axis=1, keepdims=True), axis=0) for end in (np.min, np.max)]
    inner = np.flatnonzero(np.maximum(*ends) < 0.98)
    if inner.size != 2:
        return None
    steps = [np.mean(np.abs(bars[1:, b] - bars[:-1, a])) for a, b in (inner, inner[::-1])]
    return names[inner[np.argmin(steps)]] if min(steps) < 0.6 * max(steps) else None


def _is_close(name: str, adjusted: bool = False) -> bool:
    return vocabulary.CLOSE.within(name) and (adjusted or not _says_adjusted(name))


def _says_adjusted(text: str) -> bool:
    return vocabulary.ADJUSTED.within(text) or vocabulary.TOTAL_RETURN.within(
        text.replace("TR.", "")
    )


def _is_adjusted(dated: DatedTable, column: str) -> bool:
    """Tell whether a column of prices has its dividends reinvested, and say how that is known."""
    table, said = dated.table, dated.describe(column)
    if vocabulary.TOTAL_RETURN.within(
        f"{said} | {dated.title}".replace("TR.", "")
    ):  # a field's prefix
        return True
    twins = [
        name
        for name in dated.columns
        if _is_close(name, adjusted=True)
        and _says_adjusted(name) != _says_adjusted(column)
        and table.headings(name)[1:] == table.headings(column)[1:]
    ]
    differs = bool(twins) and not table.cells(twins[0]).equals(table.cells(column))
    if _says_adjusted(column):
        return differs or not twins  # an index's adjusted close is its close, without dividends
    if differs:
        notes.inform(f"{table.name}: {column!r} leaves out dividends; {twins[0]!r} has them")
    paid = [table.numbers(name, required=False) for name in table.called(vocabulary.DIVIDENDS)]
    if _is_close(column) and not twins and any((amounts > 0).any() for amounts in paid):
        notes.warn(
            f"{table.name} lists dividends and has no adjusted close. In yfinance's downloads,"
            f" {column!r} then has them reinvested already: if so, it is a total return"
        )
    return False
