"""How rough each path was on the way, from its ledger."""

import numpy as np
import pandas as pd

from hedgesim.numerics.arrays import Array


def month_numbers(rows: pd.DataFrame) -> Array:
    """Return the month that each row ends in: the calendar's in history, or else from the sale."""
    if "date" in rows and pd.notna(rows["date"].iloc[0]):
        return np.asarray(rows["date"].to_numpy().astype("datetime64[M]").astype(float))
    return np.asarray(np.ceil(rows["time"].to_numpy() * 12 - 1e-6))


def path_risk(ledger: pd.DataFrame) -> dict[str, Array]:
    """Return, for each path in the ledger of one variant and hedge, as present values:

    `drawdown`: the largest fall in the P&L so far from an earlier peak.
    `peak_cash`: the most that had to be paid in. The index counts as settled daily, like a future;
    other instruments are paid for in full.
    `roughness`: the standard deviation of monthly P&L, times the root of the number of months.
    """
    so_far = ledger["surplus"].to_numpy() * ledger["discount"].to_numpy()
    cash = ledger["cash"].to_numpy()
    if "units_index" in ledger:
        cash = cash + np.nan_to_num((ledger["units_index"] * ledger["price_index"]).to_numpy())
    cash, months = cash * ledger["discount"].to_numpy(), month_numbers(ledger)
    firsts = np.flatnonzero(np.diff(ledger["path"].to_numpy(), prepend=-1))
    found = []
    for first, last in zip(firsts, [*firsts[1:], so_far.size], strict=True):
        own = so_far[first:last]
        ends = np.flatnonzero(np.diff(months[first:last], append=np.inf))
        changes = np.diff(own[np.union1d(0, ends)])
        spread = changes.std(ddof=1) * changes.size**0.5 if changes.size > 1 else np.nan
        fall = (np.maximum.accumulate(own) - own).max()
        found.append((fall, max(-cash[first:last].min(), 0.0), spread))
    return dict(zip(("drawdown", "peak_cash", "roughness"), np.array(found).T, strict=True))
