"""The `data` command."""

import re
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from hedgesim.cli.output import AsJson, print_json, print_table, showing_notes
from hedgesim.core import notes
from hedgesim.core.errors import InputError

_KINDS = "price, rate, volatility, cpi, curve, options, life_table or improvement_scale"


def _option(text: str, metavar: str = "NAME") -> Any:
    return typer.Option(help=text, metavar=metavar)


def data(
    file: Annotated[Path, typer.Argument(help="A CSV, text, Excel, Parquet or XTbML file.")],
    column: Annotated[str | None, _option("The column to read.")] = None,
    at: Annotated[str | None, _option("Give the value at a date or age.", "DATE_OR_AGE")] = None,
    kind: Annotated[str | None, _option(f"What the file holds: {_KINDS}.")] = None,
    units: Annotated[str | None, _option("decimal, percent, basis_points or per_mille.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, _option("The decimal mark: . or ,", "MARK")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.")] = None,
    date_column: Annotated[str | None, _option("The column of dates.")] = None,
    where: Annotated[list[str] | None, _option("Keep only these rows.", "COLUMN=TEXT")] = None,
    encoding: Annotated[str | None, _option("The code page, such as cp1250.")] = None,
    sex: Annotated[str | None, _option("female, male or total.")] = None,
    year: Annotated[int | None, _option("The calendar year of a life table.", "YEAR")] = None,
    date: Annotated[str | None, _option("The day that options were quoted.", "DATE")] = None,
    spot: Annotated[float | None, _option("The level of their underlying.", "LEVEL")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a market or mortality file."""
    from hedgesim.data.preview.reading import read_data

    if any("=" not in pair for pair in where or []):
        raise InputError("--where takes COLUMN=TEXT, such as --where Ticker=SPX")
    keys: dict[str, Any] = {
        "kind": kind,
        "column": column,
        "units": units,
        "day_first": day_first,
        "decimal": decimal,
        "sheet": sheet,
        "date_column": date_column,
        "where": dict(pair.split("=", 1) for pair in where or []),
        "encoding": encoding,
        "sex": sex,
        "year": year,
        "date": date,
        "spot": spot,
    }

    def with_flags(text: str) -> str:
        """Follow each scenario key that a message names with its flag here."""
        flags = {key: f"--{key.replace('_', '-')}" for key in keys}
        flags["day_first"] += " or --month-first"
        return re.sub(f"`({'|'.join(keys)})`", lambda key: f"{key[0]} ({flags[key[1]]})", text)

    with showing_notes() as noted:
        try:
            reading = read_data(file, **keys)
            summary = reading.to_dict()
            if at is not None:
                summary["at"], summary["value"] = reading.row_at(at)
        except InputError as error:
            raise InputError(with_flags(str(error))) from None
        finally:
            noted[:] = [notes.Note(level, with_flags(text)) for level, text in noted]
        if as_json:
            print_json(summary)
        else:
            print_table(reading.name, ("", ""), _lines(summary), words=2)


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    for key, value in summary.items():
        if value is not None and key not in ("warnings", "notes"):
            parts = value if isinstance(value, list) else [value]
            digits = 3 if key == "tenors" else 8
            text = ", ".join(f"{x:.{digits}g}" if isinstance(x, float) else str(x) for x in parts)
            wrapped = textwrap.wrap(text, 80, max_lines=6)
            lines += [("" if k else key.replace("_", " "), x) for k, x in enumerate(wrapped)]
    return lines
