"""The one table that stands under the verdict, in the terminal, a notebook and the report."""

from typing import NamedTuple

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.outcome import Outcome


class Written(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    words: int
    """How many of the first columns hold words."""
    caption: str


def headings(outcome: Outcome) -> dict[str, str]:
    """Return the columns of `Outcome.headline` that are shown."""
    mean = "" if outcome.is_one_path else "mean "
    found = {
        "effectiveness": "effectiveness",
        "risk": "risk",
        "tail": f"worst {formatting.level(1 - outcome.level)}",
        "costs": "costs",
        "day_one": "day one",
        "new_business": "new business",
        "breakage": "after day one",
        "pnl": f"{mean}P&L",
    }
    table = outcome.headline
    if not table["new_business"].any():
        del found["new_business"]
    return {name: text for name, text in found.items() if table[name].notna().any()}


def definitions(outcome: Outcome) -> str:
    unit = outcome.unit if outcome.is_one_path or not outcome.has_one_path else "path"
    risk = f"of a {unit}'s P&L, × √{unit}s" if outcome.is_one_path else f"over {unit}s"
    return (
        f"Losses are negative. Effectiveness is the share of variance removed, risk the standard"
        f" deviation ({risk}), and worst {formatting.level(1 - outcome.level)} the mean of the"
        f" worst {unit}s, all after day one."
    )


def written(outcome: Outcome) -> Written:
    columns, money = headings(outcome), outcome.money
    keys = list(dict.fromkeys(key for item in outcome.runs.values() for key in item["labels"]))
    writers = dict.fromkeys(columns, money.figure) | {"effectiveness": formatting.share}
    if outcome.headline["pnl_error"].notna().any():
        columns["pnl_error"], writers["pnl_error"] = "± error", money.figure
    rows = [
        [
            *(outcome.runs[row["variant"]]["labels"].get(key, "") for key in keys),
            row["hedge"],
            *("" if pd.isna(row[name]) else writers[name](row[name]) for name in columns),
        ]
        for row in outcome.headline.to_dict("records")
    ]
    caption = f"{_basis(outcome)} {definitions(outcome)}"
    return Written([*keys, "hedge", *columns.values()], rows, len(keys) + 1, caption)


def _basis(outcome: Outcome) -> str:
    variants = list(outcome.runs.values())
    first, single = variants[0], outcome.is_one_path
    text = "Present values at issue" + ", in millions," * (outcome.money.scale > 1)
    if len({variant["premium"] for variant in variants}) == 1:
        sold = "a premium" if first["scenario"]["contract"] else "accounts"
        text += f" on {sold} of {first['premium']:,.2f}".removesuffix(".00")
    fees = {variant["quote"]["rider_fee"] for variant in variants}
    is_rolling = first["is_history"] and not single
    if len(fees) == 1 and (fee := fees.pop()) is not None and not is_rolling:
        text = text.removesuffix(",") + f", with a rider fee of {fee:.3%} a year"
    text = text.removesuffix(",")
    if not single:
        text += f"; {first['paths']:,} {'dates of sale' if first['is_history'] else 'paths'}"
    return text + "."
