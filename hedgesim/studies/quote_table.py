"""A quote as rows of a name, a figure and its unit, for the terminal and a notebook."""

import math
from typing import TYPE_CHECKING

from hedgesim.core import notebook

if TYPE_CHECKING:
    from hedgesim.studies.quote import Quote


def quote_html(quote: "Quote") -> str:
    return notebook.table(["", "value", "unit"], quote_rows(quote))


def quote_rows(quote: "Quote") -> list[list[str]]:
    rows = [] if quote.rider_fee is None else [["rider fee", f"{quote.rider_fee:.4%}"]]
    rows += [["net liability", _figure(quote.net_liability)]]
    rows += [["contract value", _figure(quote.contract_value)]]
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
    return [*rows, ["engine", quote.engine, ""]]


def _figure(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{round(value, 4) + 0.0:,.4f}"
