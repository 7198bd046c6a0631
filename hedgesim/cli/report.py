"""`hedgesim report`."""

from pathlib import Path
from typing import Annotated

import typer

from hedgesim.cli.output import AsJson, out, print_json, showing_notes
from hedgesim.cli.study import Excel, parse_settings


def report(
    folders: Annotated[list[Path], typer.Argument(help="A stored run, or several to compare.")],
    file: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="The HTML file. Default: the run's own, or comparison.html beside the first run.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the [report] table."),
    ] = None,
    variant: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variant to show in detail.")
    ] = None,
    excel: Excel = None,
    as_json: AsJson = False,
) -> None:
    """Rebuild the report of a stored run, or compare several runs."""
    from hedgesim.cli.results import print_sentences, verdict_document
    from hedgesim.reporting.report import checked_workbook
    from hedgesim.reporting.report import report as build

    excel = excel and checked_workbook(excel)
    with showing_notes():
        made = build(*folders, set=parse_settings(settings), variant=variant)
    name = "report.html" if len(folders) == 1 else "comparison.html"
    file = file or (folders[0] if len(folders) == 1 else folders[0].resolve().parent)
    file = made.save(file / name if file.is_dir() else file)
    excel = excel and made.to_excel(excel)
    if as_json:
        document = {"file": file, "excel": excel, "findings": made.findings}
        print_json(document | {"verdict": verdict_document(made.verdict)})
    else:
        print_sentences(made.findings)
        out.print(f"\nReport: {file}" + f"\nWorkbook: {excel}" * bool(excel))
