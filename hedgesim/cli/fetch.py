"""The `fetch` command."""

from pathlib import Path
from typing import Annotated

import typer

from hedgesim.cli.output import AsJson, print_json, print_table, showing_notes
from hedgesim.core.errors import InputError


def fetch(
    series: Annotated[list[str], typer.Argument(help="FRED's names, such as DGS10 CPIAUCNS.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("market_data"),
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite a saved file instead of extending it.")
    ] = False,
    timeout: Annotated[float, typer.Option(help="Seconds for each try.")] = 30.0,
    retries: Annotated[int, typer.Option(min=0, max=10, help="Tries after the first.")] = 3,
    url: Annotated[
        str | None, typer.Option(envvar="HEDGESIM_FRED_URL", help="A mirror of fredgraph.csv.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Download series from FRED, or bring saved ones up to date."""
    from hedgesim.data.downloads import fred

    server = fred.Fred(url or fred.URL, timeout, retries)
    fetched, failures = [], []
    with showing_notes():
        for done, name in enumerate(series, 1):
            try:
                fetched.append(server.fetch(name, out, replace))
            except fred.BusyError as error:
                failures += [str(error), *(f"{rest} was not asked for" for rest in series[done:])]
                break
            except InputError as error:  # the others may still succeed
                failures.append(str(error))
    if as_json:
        print_json({"fetched": [one._asdict() for one in fetched], "failures": failures})
    elif fetched:
        print_table("", fred.Fetched._fields, fetched, words=2)
    if failures:
        raise InputError("\n".join(failures))
