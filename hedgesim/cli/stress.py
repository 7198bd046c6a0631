"""`hedgesim reverse`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from hedgesim.cli.output import AsJson, out, print_json, print_table, showing_notes
from hedgesim.cli.study import Scenario, Settings, parse_settings, progress_bar

if TYPE_CHECKING:
    from hedgesim.studies.reverse import ReverseStress


def reverse(
    scenario: Scenario,
    key: Annotated[
        str | None, typer.Option(help="The stress to size, such as stress.lapse_scale.")
    ] = None,
    loss: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="The loss to reach, in present value.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(help="Count it from unstressed (default) or from break_even.")
    ] = None,
    hedge: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose P&L. Default: the first hedge's.")
    ] = None,
    measure: Annotated[str | None, typer.Option(help="mean (default), tail05 or tail30.")] = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The values to search.")
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use. Default: one a core.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a reverse stress test: find the size of a stress at which a loss is reached."""
    from hedgesim import api

    with showing_notes(), progress_bar() as progress:
        answer = api.reverse_stress(
            scenario,
            parse_settings(settings),
            key=key,
            loss=loss,
            against=against,
            hedge=hedge,
            measure=measure,
            between=between,
            workers=workers,
            progress=progress,
        )
    if as_json:
        trials, noted = [t._asdict() for t in answer.trials], [n._asdict() for n in answer.notes]
        print_json(asdict(answer) | {"trials": trials, "notes": noted})
    else:
        _print_answer(answer)


def _print_answer(answer: "ReverseStress") -> None:
    from hedgesim.analytics.formatting import significant

    error = "The market is not sampled, so no standard error is given."
    if answer.standard_error is not None:
        error = f"Its standard error is {answer.standard_error:.2g}, on {answer.paths:,} paths."
    loss = significant(answer.target)
    out.print(f"A loss of {loss} is reached at {answer.key} = {answer.value:g}.")
    out.print(error)
    out.print(answer.measured, end="\n\n")
    places = 4 if abs(answer.target) < 1000 else 0
    rows = [
        (f"{t.value:g}", f"{t.pnl:z,.{places}f}", f"{t.loss:z,.{places}f}")
        for t in sorted(answer.trials)
    ]
    print_table(f"{len(rows)} runs on the same paths", (answer.key, "P&L", "Loss"), rows, words=0)
