"""Option chains and tables of implied volatility.

A chain has calls and puts on either side of the strike, as Cboe's do, or a row for each option.
Volatilities come in a row each, or in a grid of tenors by strikes or by dates.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market import option_labels as labels
from hedgesim.data.market import tenors
from hedgesim.data.market.options import OptionQuotes
from hedgesim.data.sources import OptionSource
from hedgesim.data.tables import units, vocabulary
from hedgesim.data.tables.dates import is_date, parse_dates
from hedgesim.data.tables.numerals import matches
from hedgesim.data.tables.table import Table, listed, read_table
from hedgesim.numerics.arrays import Array

Fields = dict[str, Any]
"""Some of the arrays of OptionQuotes, or single values that hold for every option."""

_NO_DATE = np.datetime64("NaT", "D")
_BLANK: Fields = {"date": _NO_DATE, "expiry": _NO_DATE, "call": True, "root": "", "percent": False}
_BLANK |= dict.fromkeys(
    ("years", "strike", "spot", "moneyness", "bid", "ask", "volatility", "open_interest"), np.nan
)
# What Cboe shows where it could not work out a volatility.
_UNSOLVED = 0.02


def load_options(source: OptionSource) -> OptionQuotes:
    """Read the options of a source that have not expired."""
    quotes = read_options(read_table(source), source)
    live = quotes.years > 0
    if not live.any():
        raise InputError(f"{quotes.name}: every option has expired by {quotes.date[0]}")
    if not live.all():
        notes.inform(f"{quotes.name}: options that have expired are left out: {np.sum(~live)}")
    return quotes.take(live)


def holds_options(table: Table) -> bool:
    """Tell whether a table has strikes or volatilities by term."""
    if table.called(labels.STRIKE) or table.called(labels.MONEYNESS) or table.called(labels.CALLS):
        return True
    terms = table.called(vocabulary.TENOR) + table.called(labels.EXPIRY)
    across = [labels.read_level(name) for name in table.names[1:]]
    if len(across) > 1 and all(across):
        first = table.cells(table.names[0])
        # Dates under a corner that says "years" are a history of curves.
        dated = is_date(first).all() and not table.called(labels.EXPIRY)
        curves = dated and tenors.stated_unit(table.names[0]) is not None
        return not curves and bool(terms or tenors.read_tenor(first[0].as_py()))
    return bool(terms and table.called(labels.VOLATILITY))


def read_options(table: Table, source: OptionSource) -> OptionQuotes:
    """Return every option in a table."""
    sides = _sides(table)
    # A symbol spells out its expiry, which settles dates such as 09/04/2020.
    by_row = _row_fields(table, has_terms=bool(sides) and all("expiry" in side for side in sides))
    sides = sides or _grid(table, by_row)
    parts = [_BLANK | by_row | side for side in sides]
    got = {
        key: np.concatenate([np.broadcast_to(part[key], len(table)) for part in parts])
        for key in _BLANK
    }
    got["volatility"] = _volatilities(
        got["volatility"], got.pop("percent"), got["ask"], table, source
    )
    _complete(got, table, source)
    quotes = OptionQuotes(table.name, **got)
    quotes = quotes.take(~np.isnan(quotes.ask) | ~np.isnan(quotes.volatility))
    keys = (quotes.call, quotes.root, np.nan_to_num(quotes.moneyness), quotes.years, quotes.date)
    quotes = quotes.take(np.lexsort(keys))
    if not quotes.years.size:
        raise InputError(f"{table.name} has no quotes")
    if crossed := np.sum((quotes.bid > quotes.ask) & (quotes.ask > 0)):
        notes.warn(f"{table.name}: quotes with a bid above the ask have no mid price: {crossed}")
    return quotes


def _row_fields(table: Table, has_terms: bool) -> Fields:
    """Read the columns that describe the option, or both options, of a row."""
    fields: Fields = {}
    for name in table.called(labels.QUOTE_DATE)[:1]:
        fields["date"] = table.dates(name)
    for name in [] if has_terms else table.called(vocabulary.TENOR) + table.called(labels.EXPIRY):
        cells = table.cells(name)
        if np.mean(is_date(cells) | matches(cells, r"^(\d{5}|\d{8})$")) > 0.5:
            fields["expiry"] = table.dates(name)
        else:
            fields["years"] = _years(table, name)
    for key, kind in (
        ("strike", labels.STRIKE),
        ("spot", labels.SPOT),
        ("moneyness", labels.MONEYNESS),
    ):
        for name in table.called(kind)[:1]:
            values = table.rates(name)
            table.reject(values <= 0, name, "is not positive")
            relative = table.face_values(name).percent.any() or vocabulary.PERCENT.within(name)
            fields["moneyness" if relative else key] = values
    for name in table.called(labels.ROOT)[:1]:
        fields["root"] = table.text(name).astype(str)
    for name in table.called(labels.RIGHT)[:1]:
        letters = np.array([text[:1].upper() for text in table.text(name)])
        table.reject(~np.isin(letters, ("C", "P")), name, "is neither call nor put")
        fields["call"] = letters == "C"
    return fields


def _years(table: Table, column: str) -> Array:
    texts = table.distinct(column)
    bare = {text: number for text in texts if (number := tenors.as_number(text)) is not None}
    context = "days" if vocabulary.fold(column) == "dte" else column
    unit = tenors.bare_unit([*bare.values()], context, table.name) if bare else 1
    years = {text: bare[text] * unit if text in bare else tenors.read_tenor(text) for text in texts}
    found = np.array([years[text] for text in table.text(column)], dtype=float)
    table.reject(np.isnan(found), column, "is not a date or a term such as 3M")
    return found


def _sides(table: Table) -> list[Fields]:
    """Read the quotes of each row: one set, or the calls' and the puts'."""
    names = table.names
    asks = [name for name in names if labels.ASK.name(labels.unsided(table.labels[name]))]
    if len(asks) < 2:
        chain = bool(asks)
        quoted = chain or any(labels.VOLATILITY.name(name) for name in names)
        return [_quotes(table, names, chain)] if quoted else []
    sides = [
        [n for n in names if kind.within(table.labels[n])] for kind in (labels.CALLS, labels.PUTS)
    ]
    if not all(set(side) & set(asks) for side in sides):
        # Headers repeat, and the second half starts at the strike or at the puts' symbol.
        middle = (
            table.called(labels.STRIKE) + table.called(labels.PUTS) + table.called(labels.CALLS)
        )
        split = next(
            (
                k
                for n in middle
                if names.index(asks[0]) < (k := names.index(n)) < names.index(asks[1])
            ),
            0,
        )
        if not split or len(asks) > 2:
            raise InputError(f"{table.name}: it is not clear which of {listed(asks)} to use")
        sides = [names[:split], names[split:]]
        if any(labels.PUTS.within(text) for text in table.headings(asks[0]) + sides[0]):
            sides.reverse()
    return [_quotes(table, side, True) | {"call": side is sides[0]} for side in sides]


def _quotes(table: Table, names: list[str], chain: bool) -> Fields:
    fields: Fields = {}
    for name in reversed(names):
        label = labels.unsided(table.labels[name])
        for key, kind in (("bid", labels.BID), ("ask", labels.ASK), ("open_interest", labels.OPEN)):
            if kind.name(label):
                fields[key] = table.numbers(name, required=False)
                table.reject(fields[key] < 0, name, "is negative")
        if labels.VOLATILITY.name(label) and not (
            chain and vocabulary.fold(label) == "vol"
        ):  # volume
            fields["volatility"], fields["percent"], _ = table.face_values(name)
        if labels.read_symbol(table.cells(name)[0].as_py()):
            read = [labels.read_symbol(text) for text in table.text(name)]
            table.reject(np.array([x is None for x in read]), name, "is not an option's symbol")
            found = zip(*filter(None, read), strict=True)
            fields |= {
                key: np.array(x) for key, x in zip(labels.Symbol._fields, found, strict=True)
            }
    return fields


def _grid(table: Table, by_row: Fields) -> list[Fields]:
    """Read volatilities whose headers give the strike, or the term, that the rows do not."""
    names = [name for name in table.names[1:] if table.is_numeric(name)]
    corner = table.names[0]
    if not by_row and tenors.read_tenor(table.cells(corner)[0].as_py()):
        by_row["years"] = _years(table, corner)
    if by_row.keys() & {"years", "expiry"}:
        levels = {name: level for name in names if (level := labels.read_level(name))}
        heads = labels.strikes_or_moneyness(levels, " ".join([corner, table.preamble]), table.name)
    elif names and is_date(pa.array(names)).all():
        days = parse_dates(pa.array(names), table.name, table.source.day_first).days
        heads = {name: {"expiry": day} for name, day in zip(names, days, strict=True)}
    else:
        years = tenors.read_tenors({name: [name] for name in names}, table.preamble, table.name)
        heads = {name: {"years": term} for name, term in years.items()}
    if not heads:
        raise InputError(
            f"{table.name} has no option quotes among {listed(table.names)}: it needs bids and"
            " asks, or implied volatilities, by expiry or tenor and by strike or moneyness"
        )
    read = {name: table.face_values(name) for name in heads}
    return [heads[n] | {"volatility": x.values, "percent": x.percent} for n, x in read.items()]


def _volatilities(
    values: Array, percent: Any, asks: Array, table: Table, source: OptionSource
) -> Array:
    chain = ~np.isnan(asks)
    if ((values < 0) | (values == 0) & ~chain).any():
        raise InputError(
            f"{table.name} has an implied volatility of {np.nanmin(values):g}: correct it"
        )
    values = np.where(chain & ((values < 1e-4) | (values == _UNSOLVED)), np.nan, values)
    if np.isnan(values).all():
        return values
    said = [name for name in table.names if labels.VOLATILITY.name(name)]
    given = source.units or units.stated(*said)
    return units.to_decimals(values, percent, given, "volatility", table.name)[0]


def _complete(got: Fields, table: Table, source: OptionSource) -> None:
    """Fill in the date and spot, and whichever of each pair of measures is missing."""
    if source.date and not np.isnat(got["date"]).all():
        raise InputError(f"{table.name} has a column of dates: remove `date`")
    if np.isnat(got["date"]).all():
        got["date"][:] = source.date or labels.stamp_date(
            table.preamble, table.name, source.day_first
        )
    if source.spot or np.isnan(got["spot"]).all():
        got["spot"][:] = source.spot or labels.stamp_spot(table.preamble)
    if not np.isnat(got["expiry"]).all():
        if np.isnat(got["date"]).any():
            raise InputError(f"{table.name} does not say when it was quoted: set `date`")
        got["years"] = (got["expiry"] - got["date"]).astype(float) / 365.25
    if np.isnan(got["years"]).any():
        raise InputError(f"{table.name} has no expiry or tenor among {listed(table.names)}")
    if np.isnan(got["strike"]).all():
        if np.isnan(got["moneyness"]).all():
            notes.inform(
                f"{table.name} gives no strikes: its volatilities are taken as at the money"
            )
            got["moneyness"][:] = 1
        elif np.median(got["moneyness"]) > 10:
            got["moneyness"] /= 100
        got["strike"] = got["moneyness"] * got["spot"]
        return
    if np.isnan(got["spot"]).any():
        raise InputError(f"{table.name} gives strikes but not the underlying's level: set `spot`")
    got["moneyness"] = got["strike"] / got["spot"]
    if not 0.2 < np.median(got["moneyness"]) < 5:
        raise InputError(f"{table.name}: its strikes are far from {got['spot'][0]:g}. Check `spot`")
