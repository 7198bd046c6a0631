"""The cash that a hedge draws along one path, in present values."""

import math

import numpy as np
import pandas as pd

from hedgesim.analytics.path_risk import cash_balance
from hedgesim.analytics.track import is_daily, is_dated, line, usual_step
from hedgesim.numerics.arrays import Array

_WEEK = 7 / 365.25 * 1.01  # a simulated week is 1/52 of a year


def margin(ledger: pd.DataFrame) -> Array:
    return np.asarray(line(ledger, "initial_margin") * ledger["discount"].to_numpy())


def cash_calls(ledger: pd.DataFrame) -> dict[str, object]:
    """Return the lowest balance, and the largest outflows in a day and a week after day one."""
    cash, times = cash_balance(ledger), ledger["time"].to_numpy()
    when = ledger["date" if is_dated(ledger) else "time"].reset_index(drop=True)
    series = {"peak_drawn": cash}
    if is_daily(ledger):
        series["worst_day"] = np.diff(cash, prepend=cash[0])
    if usual_step(ledger) < _WEEK:
        series["worst_week"] = cash - cash[times.searchsorted(times - _WEEK)]
    found: dict[str, object] = {}
    for name, amounts in series.items():
        found[name] = min(amounts.min(), 0.0)
        found[f"{name}_when"] = when.where(amounts < 0)[amounts.argmin()]
    return found | {"peak_margin": margin(ledger).max() or math.nan}
