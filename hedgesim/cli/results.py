"""Results and quotes, as a terminal and as JSON show them."""

import math
from typing import Any

from hedgesim.analytics.summary import PNL_FIGURES
from hedgesim.cli.output import out, print_table
from hedgesim.studies.manifest import plain
from hedgesim.studies.quote import Quote
from hedgesim.studies.result import Result

_SPREAD = {
    "mean": "mean P&L",
    "standard_error": "± error",
    "std": "std dev",
    "p05": "5%",
    "p95": "95%",
    "tail05": "worst 5%",
    "costs": "costs",
}


def document(result: Result) -> dict[str, Any]:
    variants = {variant["name"]: variant for variant in result.manifest["variants"]}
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
        }
        for row in result.summary.to_dict("records")
    ]
    found = {"title": result.title, "folder": result.folder, "results": entries}
    return dict(plain(found | {"notes": result.manifest["notes"]}))


def print_result(result: Result) -> None:
    variants = result.manifest["variants"]
    first, labels = variants[0], {variant["name"]: variant["labels"] for variant in variants}
    places = min(max(4 - math.floor(math.log10(first["premium"]) + 1e-9), 0), 6)
    single = all(variant["paths"] == 1 for variant in variants)
    table = _one_path(result) if single else result.summary[list(_SPREAD)].rename(columns=_SPREAD)
    table = table.dropna(axis=1, how="all")
    keys = result.summary[["variant", "hedge"]].itertuples(index=False)
    rows = [
        [
            *labels[variant].values(),
            hedge,
            *(_figure(x, 0 if c == "trades" else places) for c, x in row.items()),
        ]
        for (variant, hedge), row in zip(keys, table.to_dict("records"), strict=True)
    ]
    words = [*first["labels"], "hedge"]
    print_table(result.title, [*words, *table.columns], rows, len(words))
    out.print(f"\n{_caption(variants, single)}")


def _one_path(result: Result) -> Any:
    """Return the parts of a single path's P&L, and how rough the ride was."""
    paths = result.paths
    table = paths[["pnl"]].rename(columns={"pnl": "P&L"})
    table["income"] = paths["fees"] + paths["charges"]
    table["claims"] = paths["claims"]
    if paths["liability"].any():
        table["left owing"] = paths["liability"]
    table["hedge gain"] = paths.filter(regex="^gain_").sum(axis=1) + paths["dividends"]
    table["costs"] = paths["costs"]
    if len(ledger := result.ledger):
        so_far = ledger["surplus"] * ledger["discount"]
        keys = [ledger["variant"], ledger["hedge"]]
        fall = so_far.groupby(keys, observed=True).cummax() - so_far
        worst = fall.groupby(keys, observed=True).max()
        table["worst fall"] = [
            worst.get(key) for key in zip(paths.variant, paths.hedge, strict=True)
        ]
    table["trades"] = paths["trades"]
    return table


def _figure(value: float | None, places: int) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{round(value, places) + 0.0:,.{places}f}"


def _caption(variants: list[dict[str, Any]], single: bool) -> str:
    first = variants[0]
    text = "Present values at issue"
    if len({variant["premium"] for variant in variants}) == 1:
        sold = "a premium" if first["scenario"]["contract"] else "accounts"
        text += f" on {sold} of {first['premium']:,.2f}".removesuffix(".00")
    fees = {variant["quote"]["rider_fee"] for variant in variants}
    if (
        len(fees) == 1
        and (fee := fees.pop()) is not None
        and not (first["is_history"] and not single)
    ):
        text += f", with a rider fee of {fee:.3%} a year"
    if not single:
        text += f"; {first['paths']:,} {'dates of sale' if first['is_history'] else 'paths'}"
    return text + "."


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
