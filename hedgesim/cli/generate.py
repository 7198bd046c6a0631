"""`hedgesim generate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgesim.cli.output import AsJson, out, print_json, print_table, showing_notes
from hedgesim.cli.study import Scenario, Settings, parse_settings

if TYPE_CHECKING:
    from hedgesim.studies.generate import Generated

_VERDICTS = {True: "ok", False: "FAILS", None: ""}


def generate(
    scenario: Scenario,
    settings: Settings = None,
    file: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="A .parquet or .csv file. Default: in reports."),
    ] = None,
    years: Annotated[
        float | None, typer.Option(metavar="N", help="How far to go. Default: the contract's term.")
    ] = None,
    tenors: Annotated[
        list[float] | None,
        typer.Option("--tenor", metavar="YEARS", help="Add a zero rate. May be repeated."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite the file.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a market's paths to a file, and test them against its prices."""
    from hedgesim.studies import generate as study
    from hedgesim.studies.claims import unused_folder

    file = file or unused_folder(Path("reports"), f"{Path(scenario).stem}-paths") / "paths.parquet"
    with showing_notes() as noted:
        done = study.generate(
            scenario,
            file,
            parse_settings(settings),
            years=years,
            tenors=tenors or (),
            replace=replace,
        )
    table = done.consistency
    tests = table.astype(object).where(table.notna(), None).to_dict("records")
    if as_json:
        print_json(vars(done) | {"consistency": tests, "notes": [n._asdict() for n in noted]})
    else:
        _print(done, tests)


def _print(done: "Generated", tests: list[dict[Any, Any]]) -> None:
    def cell(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    def row(test: dict[Any, Any], name: str, places: int, *more: str) -> list[str]:
        figures = (
            cell(test[n], f".{places}f") for n in ("expected", "simulated", "standard_error")
        )
        return [name, f"{test['years']:.4g}", *figures, *more, _VERDICTS[test["holds"]]]

    headings = ["years", "expected", "simulated", "± error"]
    rows = [row(test, test["test"], 5) for test in tests if test["moneyness"] is None]
    print_table("Martingales and bonds", ["test", *headings, ""], rows)
    volatilities = ("expected_volatility", "simulated_volatility")
    rows = [
        row(t, f"{t['test']} {t['moneyness']:.0%}", 3, *(cell(t[n], ".2%") for n in volatilities))
        for t in tests
        if t["moneyness"] is not None
    ]
    if rows:
        out.print()
        headings = ["strike / forward", *headings, "expected vol", "simulated vol", ""]
        print_table("Options, and the implied-volatility term structure", headings, rows)
    verdicts = [test["holds"] for test in tests if test["holds"] is not None]
    out.print(f"\n{sum(verdicts)} of {len(verdicts)} tests hold.")
    out.print(f"{done.paths:,} paths of {done.steps:,} steps: {done.file}\nReport: {done.report}")
