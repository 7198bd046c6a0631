"""Results and quotes, as a terminal and as JSON show them."""

import math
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
    found["verdict"] = verdict_document(verdict, variants[verdict.variant]["values"])
    return dict(plain(found | {"results": entries, "notes": result.manifest["notes"]}))


def verdict_document(verdict: Verdict, swept: object) -> dict[str, object]:
    drivers = [driver._asdict() for driver in verdict.drivers]
    return asdict(verdict) | {"variant": swept, "variant_name": verdict.variant, "drivers": drivers}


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


def _figure(value: float | None, places: int) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{round(value, places) + 0.0:,.{places}f}"


def print_quote(quote: Quote) -> None:
    rows = [] if quote.rider_fee is None else [["rider fee", f"{quote.rider_fee:.4%}"]]
    rows += [["net liability", _figure(quote.net_liability, 4)]]
    rows += [["contract value", _figure(quote.contract_value, 4)]]
    for name, error in (("estimated error", quote.error), ("standard error", quote.standard_error)):
        if error is not None:
            rows.append([name, f"{error:.2g}"])
    rows = [[*row, ""] for row in rows]
    for name, value in quote.greeks.items():
        unit = quote.units.get(name, "")
        if isinstance(value, list):
            rows += [[f"{name}, regime {k}", f"{x:.6g}", unit] for k, x in enumerate(value, 1)]
        else:
            rows.append([name.replace("_", " "), f"{value:.6g}", unit])
    for index, delta in quote.deltas.items():
        rows.append([f"delta to {index}", f"{delta:,.6g}", "money, for a move of 100%"])
    for key, dv01 in quote.dv01.items():
        rows.append([f"DV01 at {key} years", f"{dv01:,.6g}", "money, for a fall of 1 bp"])
    print_table("", ["", "", ""], [*rows, ["engine", quote.engine, ""]], notes=1)
