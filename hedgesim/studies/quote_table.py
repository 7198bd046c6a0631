"""A quote as rows of a name, a figure and its unit, for the terminal and a notebook."""

import math
from typing import TYPE_CHECKING

from hedgesim.analytics.formatting import significant
from hedgesim.core import notebook

if TYPE_CHECKING:
    from hedgesim.studies.quote import Quote


def quote_html(quote: "Quote") -> str:
    return notebook.table(["", "value", "unit"], quote_rows(quote))


def quote_rows(quote: "Quote") -> list[list[str]]:
    places = 0 if abs(quote.contract_value or 0) >= 1e6 else 4

    def money(value: float | None) -> str:
        return "" if value is None or math.isnan(value) else f"{value:z,.{places}f}"

    rows = [] if quote.rider_fee is None else [["rider fee", f"{quote.rider_fee:.4%}"]]
    rows += [["net liability", money(quote.net_liability)]]
    rows += [["contract value", money(quote.contract_value)]]
    for name, error in (("estimated error", quote.error), ("standard error", quote.standard_error)):
        if error is not None:
            rows.append([name, significant(error, 2)])
    rows = [[*row, ""] for row in rows]

    def with_error(unit: str, table: str, key: str) -> str:
        error = quote.standard_errors.get(table, {}).get(key)
        return unit if error is None else f"{unit}; standard error {significant(error, 2)}"

    for name, value in quote.greeks.items():
        unit = with_error(quote.units.get(name, ""), "greeks", name)
        if isinstance(value, list):
            rows += [[f"{name}, regime {k}", significant(x), unit] for k, x in enumerate(value, 1)]
        else:
            rows.append([name.replace("_", " "), significant(value), unit])
    for table, label, unit in (
        ("deltas", "delta to {}", "money, for a move of 100%"),
        ("dv01", "DV01 at {} years", "money, for a fall of 1 bp"),
        ("vegas", "vega to {}", quote.units.get("vega", "")),
    ):
        for key, figure in getattr(quote, table).items():
            rows.append([label.format(key), significant(figure), with_error(unit, table, key)])
    for name, product in quote.products.items():
        error = product.get("standard_error")
        note = "" if error is None else f"standard error {significant(error, 2)}"
        rows.append([f"net liability of {name}", money(product["net_liability"]), note])
    return [*rows, ["engine", quote.engine, ""]]
