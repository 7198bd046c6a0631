"""`hedgesim calibrate funds`."""

import datetime
import json
import re
from dataclasses import asdict
from typing import Annotated

import typer

from hedgesim.cli.fits import checked, print_toml
from hedgesim.cli.output import AsJson, out, print_json, print_table, showing_notes
from hedgesim.cli.study import Settings, parse_settings
from hedgesim.core.errors import InputError

_Date = Annotated[datetime.datetime | None, typer.Option(metavar="DATE", help="Limit the dates.")]


def funds(
    file: Annotated[str, typer.Argument(help="The funds' total-return prices.")],
    index: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=FILE[#COLUMN]", help="An index's total return. May be repeated."
        ),
    ],
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A fund's column. May be repeated.")
    ] = None,
    every: Annotated[
        str, typer.Option(metavar="PERIOD", help="Use daily, weekly or monthly returns.")
    ] = "weekly",
    rate: Annotated[float, typer.Option(metavar="X", help="What cash earned, for alpha.")] = 0.0,
    start: _Date = None,
    end: _Date = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Map funds to indices. --set takes the keys that read the funds' file."""
    from hedgesim.calibration.funds import fit_funds

    source = {"file": file} | parse_settings(settings)
    chosen = {name: source | {"column": name} for name in column} if column else {"fund": source}
    if len(indices := dict(map(_index, index))) < len(index):
        raise InputError("two of --index have the same name")
    with showing_notes() as noted, checked():
        first, last = (date and date.date() for date in (start, end))
        fits = fit_funds(chosen, indices, rate=rate, every=every, start=first, end=last)
    if as_json:
        found = {name: asdict(fit) for name, fit in fits.items()}
        print_json({"funds": found, "notes": [note._asdict() for note in noted]})
        return
    rows = [
        [
            name,
            *(f"{x:.3f}" for x in (*fit.weights.values(), fit.r_squared)),
            f"{fit.tracking_error:.2%}",
            f"{fit.alpha:.2%}",
            fit.returns,
        ]
        for name, fit in fits.items()
    ]
    print_table("Weights", ["fund", *indices, "R²", "tracking error", "alpha", "returns"], rows)
    for name, fit in fits.items():
        weights = {key: round(x, 4) for key, x in fit.weights.items() if round(x, 4)}
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)
        table = {"weights": weights, "tracking_error": round(fit.tracking_error, 4)}
        out.print()
        remark = f"From {fit.first} to {fit.last}. A backtest that starts before then looks ahead."
        print_toml(f"funds.{key}", table, remark)


def _index(text: str) -> tuple[str, dict[str, str]]:
    name, _, where = text.partition("=")
    file, _, column = where.partition("#")
    if not name or not file:
        raise InputError(f"--index {text}: write NAME=FILE or NAME=FILE#COLUMN")
    return name, {"file": file} | ({"column": column} if column else {})
