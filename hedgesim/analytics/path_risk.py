"""Drawdowns and the cash drawn along each path, from its ledger."""

import numpy as np
import pandas as pd

from hedgesim.analytics.track import line
from hedgesim.numerics.arrays import Array


def has_liquidity(ledger: pd.DataFrame) -> bool:
    return "liquidity" in ledger and bool(ledger["liquidity"].notna().any())


def cash_balance(ledger: pd.DataFrame) -> Array:
    """Return the desk's `liquidity` in present values, or in format 1 the insurer's `cash`.

    An index counts as settled daily, like a future: a short sale's proceeds are not free to spend,
    and buying it back is no call on cash.
    """
    cash = line(ledger, "liquidity" if has_liquidity(ledger) else "cash")
    levels = [line(ledger, name) for name in ledger if name.partition("_")[0] == "index"]
    for label in (name.removeprefix("units_") for name in ledger if name.startswith("units_")):
        units, price = line(ledger, f"units_{label}"), line(ledger, f"price_{label}")
        if any((price == level)[units != 0].all() for level in levels):
            cash += units * price
    return np.asarray(cash * ledger["discount"].to_numpy())


def path_risk(ledger: pd.DataFrame) -> dict[str, Array]:
    """Return, for each path in the ledger of one variant and hedge, as present values:

    `drawdown`: the largest fall from an earlier peak in the P&L so far, new business apart.
    `peak_cash`: the most cash drawn.
    """
    dates = np.diff(np.flatnonzero(np.diff(ledger["path"].to_numpy(), prepend=-1, append=-1)))
    discount = ledger["discount"].to_numpy()
    so_far = ledger["surplus"].to_numpy() * discount
    so_far -= np.cumsum(line(ledger, "new_business") * discount)
    edges = np.cumsum(dates)[:-1]
    falls = [(np.maximum.accumulate(own) - own).max() for own in np.split(so_far, edges)]
    lowest = np.minimum.reduceat(cash_balance(ledger), np.append(0, edges))
    return {"drawdown": np.array(falls), "peak_cash": np.maximum(-lowest, 0.0)}
