"""`hedgesim check`."""

from dataclasses import asdict

from hedgesim.cli.output import AsJson, out, print_json, print_table, showing_notes
from hedgesim.cli.study import Scenario, Settings, Workers, parse_settings


def check(
    scenario: Scenario, settings: Settings = None, workers: Workers = None, as_json: AsJson = False
) -> None:
    """Show how a scenario's inputs are read, its warnings, and what a run would take."""
    from hedgesim import api
    from hedgesim.studies.forecast import duration

    with showing_notes() as noted:
        found = api.check(scenario, parse_settings(settings), workers=workers)
        noted.clear()  # they are this command's result, so only a failure prints them as asides
    if as_json:
        print_json(asdict(found) | {"notes": [note._asdict() for note in found.notes]})
        return
    for title, lines in (
        ("Files", found.files),
        ("How the inputs were read", [n.text for n in found.notes if n.level == "info"]),
        ("Warnings", [n.text for n in found.notes if n.level == "warning"] or ["None."]),
    ):
        if lines:
            out.print(title, style="bold")
            out.print("".join(f"  {line}\n" for line in lines))
    columns = ["Variant", "Engine", "Start", "Years", "Policies", "Hedges", "Paths", "Steps"]
    rows = [
        [v.name, v.engine, v.start or "", f"{v.years:.1f}"]
        + [f"{count:,}" for count in (v.policies, v.hedges, v.paths, v.steps)]
        + [f"{v.net_liability:z,.2f}"]
        for v in found.variants
    ]
    print_table("The run", [*columns, "Net liability"], rows, words=3)
    cores = "1 worker" if found.workers == 1 else f"{found.workers} workers"
    out.print(
        f"\nOn {cores} it should take roughly {duration(found.seconds)}, and up to"
        f" {found.memory / 1e9:,.1f} GB of memory."
    )
