"""Bring a stored result of an earlier format up to the present one, in memory."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import split
from hedgesim.numerics.arrays import Array
from hedgesim.strategies.hedge import UNHEDGED
from hedgesim.studies.manifest import FORMAT_VERSION
from hedgesim.studies.result import Result


def migrate(result: Result) -> Result:
    manifest = result.manifest
    while (version := manifest["format_version"]) < FORMAT_VERSION:
        _STEPS[version](result)
        manifest.setdefault("migrated_from", version)
        manifest["format_version"] = version + 1
    return result


def _set_sales_apart(result: Result) -> None:
    """Format 2 has `day_one` and `new_business` on every path, and the latter in a book's ledger.

    Attribution has what a book sold after it opened.
    """
    paths, variants = result.paths, result.manifest["variants"]
    paths["day_one"], paths["new_business"] = _day_one(result), 0.0
    books = [item["name"] for item in variants if item["scenario"]["book"]]
    if not books:
        return
    known = np.zeros(len(paths), bool)
    if (totals := _liability_rows(result, "attribution_totals", books)) is not None:
        sold = _looked_up(paths, totals, ["variant", "path"], "sale")
        known = ~np.isnan(sold)
        paths["new_business"] = np.where(known, sold - paths["day_one"], 0.0)
    if (periods := _liability_rows(result, "attribution", books)) is not None:
        ledger = result.ledger
        sold = _looked_up(ledger, periods[periods["time"] > 0], ["variant", "path", "time"], "sale")
        ledger["new_business"] = np.nan_to_num(sold) / ledger["discount"]
    if (paths["variant"].isin(books) & ~known).any():
        paths["new_business"] *= known.all()  # some paths alone would add a spread of their own
        text = (
            "this result is of format 1, and not every path is attributed, so any new business"
            " counts as P&L after day one: run the study again to set it apart"
        )
        result.manifest["notes"].append({"level": "warning", "text": text})


def _day_one(result: Result) -> Array:
    """Return the ledger's opening surplus, or else minus the quoted net liability."""
    paths, ledger = result.paths, result.ledger
    quoted = {item["name"]: item["quote"]["net_liability"] for item in result.manifest["variants"]}
    owed = paths["variant"].astype(str).map(quoted).to_numpy(float)
    keys = ["variant"]
    if (sales := result.tables.get("sales")) is not None:
        each = _looked_up(paths, sales, ["variant", "start"], "net_liability")
        owed, keys = np.where(np.isnan(each), owed, each), ["variant", "path"]
    if ledger.empty:
        return np.asarray(0.0 - owed)
    opening = ledger[ledger["hedge"] == UNHEDGED].drop_duplicates(keys)
    booked = _looked_up(paths, opening, keys, "surplus")
    return np.where(np.isnan(booked), 0.0 - owed, booked)


def _liability_rows(result: Result, name: str, variants: list[str]) -> pd.DataFrame | None:
    sides = split(result.tables[name]) if name in result.tables else {}
    found = [sides[variant, None] for variant in variants if (variant, None) in sides]
    return pd.concat(found) if found else None


def _looked_up(rows: pd.DataFrame, table: pd.DataFrame, keys: list[str], name: str) -> Array:
    """Return `table`'s figure for each of `rows`, or NaN where it has none."""
    kinds = {"variant": str} | ({"start": "datetime64[s]"} if "start" in keys else {})
    left, right = rows[keys].astype(kinds), table[[*keys, name]].astype(kinds)
    return np.asarray(left.merge(right, "left", keys)[name], float)


_STEPS: dict[int, Callable[[Result], None]] = {1: _set_sales_apart}
"""By the format that each starts from."""
