"""The command line: parse, call, print. Each command imports what it needs when it runs."""

import io
import sys
from typing import Annotated

import typer

from hedgesim.cli import calibrate, check, data, fetch, generate, report, stress, study, workspace
from hedgesim.cli.output import err
from hedgesim.core.errors import InputError
from hedgesim.core.files import DISK_FULL

app = typer.Typer(
    name="hedgesim",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(study.run)
app.command()(study.price)
app.command()(check.check)
app.command()(stress.reverse)
app.command()(report.report)
app.command()(generate.generate)
app.command()(data.data)
app.command()(fetch.fetch)
app.add_typer(calibrate.app, name="calibrate")
app.command()(workspace.init)
app.command("list")(workspace.list_scenarios)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hedgesim {version('hedgesim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Backtest the hedge programs behind insurance guarantees."""


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a narrow code page must not stop a run
            stream.reconfigure(errors="replace")
    try:
        app(arguments)
    except InputError as error:
        err.print(f"error: {error}", style="red")
        sys.exit(2)
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        err.print(
            f"error: out of memory{detail}: lower simulation.paths, simulation.ledger_paths,"
            " engine.paths, engine.refinement or --workers",
            style="red",
        )
        sys.exit(1)
    except OSError as error:
        full = error.errno in DISK_FULL
        remedy = "; make room, then run again with --resume" if full else ""
        err.print(f"error: {error}{remedy}", style="red")
        sys.exit(1 if full else 2)
