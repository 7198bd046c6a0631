"""`hedgesim init` and `hedgesim list`."""

from pathlib import Path
from typing import Annotated

import typer

from hedgesim.cli.output import AsJson, err, out, print_json, print_table
from hedgesim.workspace import init as lay_out
from hedgesim.workspace import scenarios


def init(folder: Annotated[Path, typer.Argument(help="Where to put it.")] = Path()) -> None:
    """Lay out a workspace, with scenarios and strategies to copy."""
    for kept in lay_out(folder):
        err.print(f"note: kept your {kept}")
    out.print(f"Workspace ready in {folder.resolve()}")
    out.print("From there, try: hedgesim run scenarios/peak-2000.toml")


def list_scenarios(
    as_json: AsJson = False,
) -> None:
    """List the bundled scenarios."""
    titles = scenarios()
    if as_json:
        print_json({"scenarios": [{"name": name, "title": t} for name, t in titles.items()]})
    else:
        print_table("", ["scenario", "title"], titles.items(), words=2)
