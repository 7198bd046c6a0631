"""One path's P&L after day one, through time, in present values."""

import math

import numpy as np
import pandas as pd

from hedgesim.numerics.arrays import Array, Integers

COSTS = ("costs", "funding")
"""The lines that a hedge is charged. Results of format 1 have no `funding`."""
_LONGEST_DAY = 4.5 / 365  # a step over a weekend and a holiday


def line(rows: pd.DataFrame, *names: str) -> Array:
    """Return the sum of some lines. One that a result or a variant lacks is nothing."""
    total = np.zeros(len(rows))
    for values in (rows[name].to_numpy(float) for name in names if name in rows):
        np.add(total, values, out=total, where=~np.isnan(values))
    return total


def is_dated(rows: pd.DataFrame) -> bool:
    return "date" in rows and bool(pd.notna(rows["date"].iloc[0]))


def usual_step(rows: pd.DataFrame) -> float:
    """Return the median years between rows."""
    return float(np.median(np.diff(rows["time"].to_numpy()))) if len(rows) > 1 else math.inf


def is_daily(rows: pd.DataFrame) -> bool:
    return usual_step(rows) < _LONGEST_DAY


def month_numbers(rows: pd.DataFrame) -> Integers:
    """Return the month that each row ends in: the calendar's in history, or else from the sale."""
    if is_dated(rows):
        return np.asarray(rows["date"].to_numpy().astype("datetime64[M]").astype(int))
    return np.asarray(np.ceil(rows["time"].to_numpy() * 12 - 1e-6) - 1, int)


def period_starts(numbers: Integers) -> Integers:
    """Return the first row of each period. Day one is no period, and joins the one after it."""
    return np.append(0, np.flatnonzero(np.diff(numbers[1:])) + 2)


def by_month(rows: pd.DataFrame, amounts: Array) -> Array:
    """Return each month's sum of the amounts after day one."""
    return np.add.reduceat(np.append(0.0, amounts[1:]), period_starts(month_numbers(rows)))


def first_path(rows: pd.DataFrame) -> pd.DataFrame:
    paths = rows["path"].to_numpy()
    return rows.iloc[: paths.searchsorted(paths[0], "right")]


def track_of(ledger: pd.DataFrame, day_one: float) -> pd.DataFrame:
    """Return the first path's `breakage`, `costs` and `new_business` so far, on each date.

    Breakage is the P&L less day one and new business, so it opens at the first trades' costs.
    """
    rows = first_path(ledger)
    discount = rows["discount"].to_numpy()
    sold = np.cumsum(line(rows, "new_business") * discount)
    track = {key: rows[key].to_numpy() for key in ("time", "date") if key in rows}
    track["breakage"] = rows["surplus"].to_numpy() * discount - day_one - sold
    track["costs"] = np.cumsum(line(rows, *COSTS) * discount)
    return pd.DataFrame(track | {"new_business": sold})


def changes(track: pd.DataFrame, name: str = "breakage") -> Array:
    return np.asarray(np.diff(track[name].to_numpy(), prepend=0.0))
