"""`hedgesim check`."""

from dataclasses import asdict

from hedgesim.cli.output import AsJson, out, print_json, print_table, showing_notes
from hedgesim.cli.study import Scenario, Settings, Workers, parse_settings


def check(
    scenario: Scenario, settings: Settings = None, workers: Workers = None, as_json: AsJson = False
) -> None:
    """Show how a scenario's inputs are read, its warnings, and what a run would take."""
    from hedgesim import api

    with showing_notes() as noted:
        found = api.check(scenario, parse_settings(settings), workers=workers)
        noted.clear()  # they are this command's result, so only a failure prints them as asides
    if as_json:
        print_json(asdict(found) | {"notes": [note._asdict() for note in found.notes]})
        return
    for title, lines in found.sections().items():
        out.print(title, style="bold")
        out.print("".join(f"  {line}\n" for line in lines))
    print_table("The run", *found.table(), words=3)
    out.print(f"\n{found.estimate()}")
