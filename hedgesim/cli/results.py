"""Results and quotes, as a terminal and as JSON show them."""

import textwrap
from dataclasses import asdict
from typing import Any

from rich.text import Text

from hedgesim.analytics.headline import written
from hedgesim.analytics.outcome import Outcome
from hedgesim.analytics.summary import PNL_FIGURES
from hedgesim.analytics.verdict import Verdict, judge
from hedgesim.cli.output import out, print_table
from hedgesim.studies.manifest import plain
from hedgesim.studies.quote import Quote
from hedgesim.studies.quote_table import quote_rows
from hedgesim.studies.result import Result

_JUDGED = ("day_one", "new_business", "effectiveness", "risk", "tail")
_TEXT_WIDTH = 96


def document(result: Result) -> dict[str, Any]:
    outcome = Outcome(result)
    variants, verdict = outcome.runs, judge(outcome)
    rows = zip(result.summary.to_dict("records"), outcome.headline.to_dict("records"), strict=True)
    entries = [
        {
            "hedge": row["hedge"],
            "variant": variants[row["variant"]]["values"],
            "variant_name": row["variant"],
            "paths": row["paths"],
            "pnl": {name: row[name] for name in PNL_FIGURES},
            "rider_fee": variants[row["variant"]]["quote"]["rider_fee"],
            "net_liability": variants[row["variant"]]["quote"]["net_liability"],
            **{name: row[name] for name in ("costs", "turnover", "trades")},
            **{name: judged[name] for name in _JUDGED},
        }
        for row, judged in rows
    ]
    found: dict[str, object] = {"title": result.title, "folder": result.folder}
    found["verdict"] = verdict_document(verdict)
    return dict(plain(found | {"results": entries, "notes": result.manifest["notes"]}))


def verdict_document(verdict: Verdict) -> dict[str, object]:
    drivers = [driver._asdict() for driver in verdict.drivers]
    found = asdict(verdict) | {"drivers": drivers}
    return {"variant_name" if key == "variant" else key: value for key, value in found.items()}


def print_result(result: Result) -> None:
    outcome = Outcome(result)
    table = written(outcome)
    out.print(Text(result.title, style="bold"), end="\n\n")
    print_sentences(judge(outcome).sentences)
    out.print()
    print_table("", table.headings, [list(map(_ascii, row)) for row in table.rows], table.words)
    out.print("\n" + textwrap.fill(table.caption, _TEXT_WIDTH))


def print_sentences(sentences: list[str]) -> None:
    """Print the first, and list the rest under it. The terminal wraps them."""
    out.print("\n- ".join(sentences))


def _ascii(cell: str) -> str:
    """Return a figure that can be pasted into a spreadsheet."""
    return cell.replace("−", "-")


def print_quote(quote: Quote) -> None:
    print_table("", ["", "", ""], quote_rows(quote), notes=1)
