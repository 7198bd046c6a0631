"""Reads each kind of file as a scenario would, and sums up what came of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import checks, curve_files, series_files, shapes
from hedgesim.data.market.curve_columns import UNDATED, CurveColumns
from hedgesim.data.market.dated import DatedTable, date_table, read_dated
from hedgesim.data.market.option_files import read_options
from hedgesim.data.market.tenors import read_tenor
from hedgesim.data.mortality import life_files
from hedgesim.data.mortality.aged import AgedTable, year_columns
from hedgesim.data.mortality.history_files import read_surface
from hedgesim.data.mortality.life_table import LifeTable
from hedgesim.data.preview.summary import Kind, Reading
from hedgesim.data.sources import (
    CurveSource,
    ImprovementSource,
    LifeTableSource,
    OptionSource,
    SeriesKind,
    SeriesSource,
)
from hedgesim.data.tables import units, vocabulary
from hedgesim.data.tables.rate_tables import RateFile
from hedgesim.data.tables.table import Table
from hedgesim.numerics.arrays import Array, Dates

_SERIES: dict[str | None, SeriesKind] = {
    "price": "price",
    "rate": "rate",
    "volatility": "volatility",
    "cpi": "cpi",
}


def by_date(table: Table, kind: Kind | None, keys: dict[str, Any]) -> Reading:
    """Sum up a series or a history of curves."""
    source = CurveSource(**keys)
    dated = date_table(table, source)
    reading = _dated_reading(dated)
    if kind in (None, "curve") and (curve := _curve(reading, dated, source)):
        return curve
    if kind == "curve":
        raise InputError(f"{table.name} has no columns named for tenors, such as 3M and 10Y")
    SeriesSource(**keys)  # refuses the keys that only a curve has
    if source.column or kind:
        column: str | None = series_files.choose_column(dated, _SERIES.get(kind, "price"))
    else:
        column = series_files.plain_column(dated, "price")
    if column is None:
        notes.warn(f"{table.name} has several series and no plain close: `column` picks one")
        frame = pd.DataFrame(
            {name: _series(*dated.values(name)[:2], name) for name in dated.columns}
        )
        return replace(reading, frame=frame)
    kind = kind or _guess_kind(dated, column)
    dates, values, written = series_files.read_column(dated, column, _SERIES.get(kind, "rate"))
    if kind != "returns":
        series = series_files.series_of(dated, column, _SERIES[kind])
        checks.report(series.name, series.findings())
        if kind in ("price", "cpi") and shapes.looks_like_factors(values):
            notes.warn(f"{table.name}: {shapes.doubt(values, _SERIES[kind])}")
    if kind == "price" and checks.is_jumpy(values):
        notes.inform(
            f"{table.name} moves like a volatility index, but its header does not say so."
            " As a scenario's volatility, or with `kind`, it is read as a percentage"
        )
    elif kind == "price":
        reading.details["basis"] = "total return" if series.adjusted else "price"
        if not series.adjusted:
            notes.inform(
                f"{table.name}: nothing says that dividends are in it, so it is taken as a price."
                " If they are, set total_return = true in the scenario"
            )
    reading.details["missing"] = _days(dated).size - dates.size
    main = _series(dates, values, column)
    return replace(reading, kind=kind, frame=main.to_frame(), main=main, units=written)


def _days(dated: DatedTable) -> Dates:
    return np.unique(dated.days[~np.isnat(dated.days)])


def _dated_reading(dated: DatedTable) -> Reading:
    table, days = dated.table, _days(dated)
    span = str(days[0]), str(days[-1])
    reading = Reading(table.name, "table", len(table), *span, dated.columns, pd.DataFrame())
    reading.details["frequency"] = checks.frequency(days)
    return reading


def _series(dates: Dates, values: Array, name: str) -> pd.Series:
    return pd.Series(values, pd.DatetimeIndex(dates, name="date"), name=name)


def curve_columns(columns: CurveColumns, keys: dict[str, Any]) -> Reading:
    """Sum up curves whose tenors run down the rows. One curve alone is shown by tenor."""
    grid, source = columns.turned(CurveSource(**keys))
    dated = read_dated(grid, source)
    reading = _curve(_dated_reading(dated), dated, source, doubtful=True)
    if reading is None:
        raise InputError(f"{grid.name} has no curve or tenor {source.column!r}")
    if len(reading.frame) > 1 or reading.main is not None:
        return reading
    terms = reading.details["tenors"]
    main = pd.Series(reading.frame.iloc[0].to_numpy(), pd.Index(terms, name="tenor"))
    main.name = keys.get("column", "yield")
    del reading.details["frequency"]
    if reading.first != UNDATED:
        reading.details["date"] = reading.first
    span: dict[str, Any] = {"first": terms[0], "last": terms[-1], "rows": len(terms)}
    return replace(reading, frame=main.to_frame(), main=main, columns=[str(main.name)], **span)


def _curve(
    reading: Reading, dated: DatedTable, source: CurveSource, doubtful: bool = False
) -> Reading | None:
    """Sum up a table of tenors. A column that is named is shown as part of its curve."""
    named = source.column if source.column and "*" not in source.column else None
    whole = source.model_copy(update={"column": None}) if named else source
    try:
        quotes = curve_files.read_quotes(replace(dated, source=whole))
        curves = quotes and curve_files.curves_of(dated, quotes, whole, doubtful)
    except InputError:
        if not named:
            raise
        return None  # the other columns make no curve, but this one may be a sound series
    if not quotes or not curves:
        return None
    index = pd.DatetimeIndex(quotes.dates, name="date")
    frame = pd.DataFrame(quotes.values, index, list(quotes.tenors))
    label = None
    if named:
        same = [name for name, years in quotes.tenors.items() if years == read_tenor(named)]
        label = (
            same[0] if same else named if named in frame else series_files.name_column(dated, named)
        )
        if label not in frame:
            return None
    checks.report(curves.name, curves.findings())
    reading.details.update(tenors=list(quotes.tenors.values()), quote=curves.quote)
    main = frame[label] if label else None
    return replace(reading, kind="curve", frame=frame, main=main, units=quotes.units)


def _guess_kind(dated: DatedTable, column: str) -> Kind:
    """Judge what a column holds by its headings, and failing that by its size."""
    dates, values, percent = dated.values(column)
    said = f"{dated.describe(column)} | {dated.title}"
    written = dated.source.units or units.stated(dated.describe(column))
    if (
        written == "basis_points" and "BP" in said and not vocabulary.RATE.within(said)
    ):  # the company
        written = dated.source.units
    small = np.median(np.abs(values)) < 25 and np.quantile(values, 0.99) < 100
    if series_files.stated_units(dated, column) == "percent_a_period":
        return "returns"
    if vocabulary.VOLATILITY.within(said) and np.median(values) < 100:
        return "volatility"
    levels = not written and not series_files.holds_changes(values)
    if vocabulary.CPI.within(said) and levels and checks.spacing(dates) > 27:
        return "cpi"
    if written or percent.any():
        return "rate"
    if vocabulary.NOT_INTEREST.within(said) or np.median(values) > 50:
        return "price"
    if vocabulary.RATE.within(said):
        return "rate"
    if not small or any(
        kind.within(said) for kind in (vocabulary.CLOSE, vocabulary.LEVEL, vocabulary.BAR)
    ):
        return "price"
    quoted_like_rates = values.min() <= 0 or np.allclose(values, values.round(2))
    (notes.inform if quoted_like_rates else notes.warn)(
        f"{dated.table.name}: {column!r} is taken for a rate by its size alone. `kind` changes that"
    )
    return "rate"


def published(file: RateFile, kind: Kind | None, keys: dict[str, Any]) -> Reading:
    """Sum up a file in one of the SOA's formats."""
    if kind == "improvement_scale" or vocabulary.IMPROVEMENT.within(file.content):
        year = keys.pop("year", None)
        scale = life_files.published_scale(file, ImprovementSource(**keys))
        reading = _scale(file.name, file.count, scale, year)
    else:
        reading = _life_table(life_files.published_table(file, LifeTableSource(**keys)), file.count)
    reading.details["title"] = file.title
    return replace(reading, units=keys.get("units", "decimal"))


def by_age(aged: AgedTable, kind: Kind | None, keys: dict[str, Any]) -> Reading:
    """Sum up a life table, an improvement scale or a history of deaths."""
    table, columns = aged.table, aged.columns
    said = " ".join([table.caption, *columns])
    if kind == "improvement_scale" or (kind is None and vocabulary.IMPROVEMENT.within(said)):
        year = keys.pop("year", None)
        scale = life_files.plain_scale(aged, ImprovementSource(**keys))
        return replace(_scale(table.name, len(table), scale, year), columns=columns)
    source = LifeTableSource(**keys)
    years = np.array(sorted(year_columns(aged))) if aged.years is None else np.unique(aged.years)
    details: dict[str, Any] = {"sexes": aged.sexes()} if aged.sexes() else {}
    span: dict[str, Any] = {"first": int(aged.ages.min()), "last": int(aged.ages.max())}
    if years.size > 1:
        details |= {"ages": [*span.values()], "year": source.year or int(years[-1])}
        span = {"first": int(years[0]), "last": int(years[-1])}
    reading = Reading(
        table.name,
        "life_table",
        len(table),
        columns=columns,
        frame=pd.DataFrame(),
        details=details,
        **span,
    )
    probable = [source.column] if source.column else columns
    if (
        years.size > 1
        and kind != "life_table"
        and not any(map(vocabulary.DEATH_PROBABILITY.within, probable))
    ):
        reading = replace(reading, kind="mortality_history")
    if len(aged.sexes()) > 1 and not (source.sex or source.column):
        if "total" not in aged.sexes():
            notes.warn(f"{table.name} has rates by sex: `sex` or `column` picks one")
            return reading
        notes.inform(f"{table.name}: both sexes together are shown; `sex` picks one")
        source = source.model_copy(update={"sex": "total"})
    if kind == "mortality_history" or reading.kind == "mortality_history":
        read = read_surface(aged, source.sex, source.column)
        frame = pd.DataFrame(read.values, pd.Index(read.ages, name="age"), read.years)
        main = frame.iloc[:, life_files.year_place(read.years, source.year, table.name)]
        details["measure"] = read.measure
        return replace(
            reading, kind="mortality_history", frame=frame, main=main.rename(read.column)
        )
    life_table, column = life_files.plain_table(aged, source)
    shown = _life_table(life_table, len(table))
    details |= shown.details
    frame = shown.frame
    return replace(reading, frame=frame, main=frame["q"].rename(column))


def _life_table(table: LifeTable, rows: int) -> Reading:
    ages = pd.RangeIndex(table.first_age, table.last_age + 1, name="age")
    frame = pd.DataFrame({"q": table.ultimate}, ages)
    details = {}
    if table.select is not None:
        details["select_years"] = table.select.shape[1]
        names = [f"select {k + 1}" for k in range(table.select.shape[1])]
        frame = frame.join(pd.DataFrame(table.select, ages, names))
    span = table.first_age, table.last_age
    return Reading(
        table.name, "life_table", rows, *span, [*frame], frame, frame["q"], None, details
    )


def _scale(name: str, rows: int, scale: life_files.Scale, year: int | None) -> Reading:
    ages = pd.Index(scale.first_age + np.arange(len(scale.rates)), name="age")
    years = scale.first_year + np.arange(scale.rates.shape[1])
    names = [str(year) for year in years] if scale.first_year else ["improvement"]
    frame = pd.DataFrame(scale.rates, ages, names)
    main = frame.iloc[:, life_files.year_place(years, year, name) if scale.first_year else 0]
    return Reading(name, "improvement_scale", rows, int(ages[0]), int(ages[-1]), names, frame, main)


def options(table: Table, keys: dict[str, Any]) -> Reading:
    """Sum up a chain or a table of volatilities. Its range is of expiries, or else of tenors."""
    quotes = read_options(table, OptionSource(**keys))
    frame = pd.DataFrame({key: value for key, value in vars(quotes).items() if key != "name"})
    dates = np.unique(quotes.date[~np.isnat(quotes.date)])
    details: dict[str, Any] = {"options": len(frame), "expired": int(np.sum(quotes.years <= 0))}
    if dates.size:
        details |= {"date": str(dates[-1]), "dates": dates.size}
    if not np.isnan(quotes.spot[-1]):
        details["spot"] = float(quotes.spot[-1])
    terms = np.unique(quotes.years if np.isnat(quotes.expiry).any() else quotes.expiry)
    details["expiries"] = terms.size
    ends = (dates if dates.size > 1 else terms)[[0, -1]]
    first, last = ends.astype(str).tolist() if ends.dtype.kind == "M" else ends.tolist()
    return Reading(
        table.name, "options", len(table), first, last, table.names, frame, None, None, details
    )
