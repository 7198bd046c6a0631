"""`hedgesim run` and `hedgesim price`."""

import atexit
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from hedgesim.cli.output import AsJson, err, out, print_json, showing_notes

Scenario = Annotated[str, typer.Argument(help="A TOML file, or a name from `hedgesim list`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key. May be repeated."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use. Default: one a core.")
]
Excel = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the report's tables to this .xlsx workbook."),
]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    from hedgesim.studies.overrides import parse_setting

    return dict(map(parse_setting, settings or ()))


def run(
    scenario: Scenario,
    settings: Settings = None,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="The result's folder. Default: a new one in reports."
        ),
    ] = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a run that broke off.")] = False,
    excel: Excel = None,
    as_json: AsJson = False,
) -> None:
    """Run a study, print its results and write its report."""
    with _importing():
        from hedgesim import api
        from hedgesim.cli import results
        from hedgesim.reporting.report import checked_workbook, report
        from hedgesim.studies.claims import claiming_unused

    excel = excel and checked_workbook(excel)
    default = Path("reports", Path(scenario).stem or "study")
    place = nullcontext(folder) if folder else claiming_unused(default, resume)
    changes = parse_settings(settings)
    try:
        with showing_notes(), place as folder, progress_bar() as bar:
            log = _LongRun(bar)
            result = api.run(
                scenario,
                changes,
                out=folder,
                workers=workers,
                cluster=cluster,
                resume=resume,
                progress=log.progress,
                announce=log.announce,
            )
    except KeyboardInterrupt:
        err.print("interrupted: run the same command with --resume to finish")
        raise typer.Exit(130) from None
    excel = excel and report(result).to_excel(excel)
    if as_json:
        print_json(results.document(result) | {"excel": excel})
    else:
        results.print_result(result)
        out.print(f"\nReport: {folder / 'report.html'}" + f"\nWorkbook: {excel}" * bool(excel))


def price(
    scenario: Scenario,
    settings: Settings = None,
    as_json: AsJson = False,
    policies: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For a book: write each policy's figures, as CSV or Parquet."
        ),
    ] = None,
) -> None:
    """Value the contract on the day of sale, under the hedger's assumptions."""
    with _importing():
        from hedgesim import api
        from hedgesim.cli import results

    with showing_notes() as noted:
        quote = api.price(scenario, parse_settings(settings), policies=policies)
    if as_json:
        print_json(asdict(quote) | {"notes": [note._asdict() for note in noted]})
    else:
        results.print_quote(quote)


class _LongRun:
    """Where no bar can be shown, as in a log, a long run prints a line at each tenth."""

    def __init__(self, bar: Callable[[int, int], None]) -> None:
        self._bar, self._tenths, self._prints = bar, 0, False

    def announce(self, text: str) -> None:
        err.print(f"note: {text}", style="dim")
        self._prints = not err.is_terminal

    def progress(self, done: int, total: int) -> None:
        self._bar(done, total)
        if self._prints and (tenths := 10 * done // total) > self._tenths:
            self._tenths = tenths
            err.print(f"{tenths}0% done")


@contextmanager
def _importing() -> Iterator[None]:
    """Keep the garbage collector off the modules: scanning them slows a short run by a sixth."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)  # Python collects once more as it exits


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that shows progress, if standard error is a terminal."""
    from rich.progress import Progress

    with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task("Pricing", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description="Running"
        )
