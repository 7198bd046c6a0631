"""The measures of a hedge backtest in the NAIC Valuation Manual, VM-21 section 9.C, 2024 edition.

They support a choice of the error factor. They are not a statutory reserve.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.analytics.estimates import Sample, figures
from hedgesim.analytics.track import month_numbers

BAND = (0.8, 1.25)
LEAST_R_SQUARED, LEAST_MONTHS = 0.8, 12
FACTORS = {"delta": ("equity", "gamma", "basis"), "rho": ("rates",), "vega": ("volatility",)}
"""The attributed lines behind each coverage ratio."""


def blend(hedged: Sample, unhedged: Sample, error_factor: float) -> dict[str, float]:
    """Return CTE70(hedged) + E × max(0, CTE70(unhedged) − CTE70(hedged)), with its parts."""
    best, bare = hedged.tail_value_at_risk(0.7), unhedged.tail_value_at_risk(0.7)
    blended = best - (best - bare) * (error_factor if bare.value > best.value else 0.0)
    return figures(hedged=best, unhedged=bare, blend=blended, credit=bare - blended)


def monthly_coverage(liability: pd.DataFrame, hedge: pd.DataFrame, premium: float) -> pd.DataFrame:
    """Return each path and month's hedge gain over the liability's rise, factor by factor.

    The arguments are the two sides' rows of `attribution`. A ratio is NaN in a month when the
    factor did not move the liability.
    """
    paths, months = liability["path"].to_numpy(), month_numbers(liability)
    firsts = np.flatnonzero(np.append(True, (np.diff(paths) != 0) | (np.diff(months) != 0)))
    lasts = np.append(firsts[1:], paths.size) - 1
    table = {
        key: liability[key].to_numpy()[lasts]
        for key in ("path", "time", "date")
        if key in liability
    }
    for name, lines in FACTORS.items():
        owed, gain = (
            np.add.reduceat(sum(side[line].to_numpy() for line in lines), firsts)
            for side in (liability, hedge)
        )
        moved = np.abs(owed) > 1e-9 * premium
        table |= {f"{name}_liability": 0.0 - owed, f"{name}_hedge": gain}
        table[name] = np.where(moved, gain, np.nan) / np.where(moved, -owed, 1.0)
    return pd.DataFrame(table)[table["time"] > 0]


def coverage(monthly: pd.DataFrame) -> dict[str, float]:
    """Return each ratio's median, and the share of months in which it is within `BAND`."""
    row = {}
    for name in FACTORS:
        ratios = monthly[name].dropna()
        row[name] = ratios.median() + 0.0 if len(ratios) else math.nan
        row[f"{name}_within"] = ratios.between(*BAND).mean() if len(ratios) else math.nan
    return row


def against_actual(
    actual: pd.DataFrame, hedged: pd.DataFrame, unhedged: pd.DataFrame
) -> pd.DataFrame:
    """Return the `actual` and `modelled` hedge P&L of each month that both cover.

    The ledgers are those of one path. Modelled P&L is after costs and funding, in the money of
    each day. A period that is not wholly within the run is left out.
    """
    days, discount = hedged["date"].to_numpy(), hedged["discount"].to_numpy()
    so_far = (hedged["surplus"].to_numpy() - unhedged["surplus"].to_numpy()) * discount
    totals = np.append(0.0, np.cumsum(np.diff(so_far, prepend=0.0) / discount))
    slack = np.timedelta64(4, "D")  # a month may begin or end on a closed day
    inside = actual[(actual["since"] >= days[0] - slack) & (actual["date"] <= days[-1] + slack)]
    inside = inside[(inside["date"] >= days[0]) & (inside["since"] < days[-1])]
    opening, closing = (
        totals[days.searchsorted(inside[key].to_numpy(), "right")] for key in ("since", "date")
    )
    rows = pd.DataFrame(
        {"date": inside["date"], "actual": inside["pnl"], "modelled": closing - opening}
    )
    by_month = rows.groupby(rows["date"].dt.to_period("M").rename("month"))
    return by_month.agg({"date": "max", "actual": "sum", "modelled": "sum"}).reset_index(drop=True)


def fit(months: pd.DataFrame) -> dict[str, Any]:
    """Return total actual over total modelled P&L, and their regression's slope and R²."""
    actual, modelled = months["actual"], months["modelled"]
    row = {"periods": len(months), "actual": actual.sum(), "modelled": modelled.sum()}
    row["ratio"] = row["actual"] / row["modelled"] if row["modelled"] else math.nan
    if len(months) < 3 or not (actual.std() and modelled.std()):
        return row | {"slope": math.nan, "r_squared": math.nan}
    slope = actual.cov(modelled) / modelled.var()
    return row | {"slope": slope, "r_squared": actual.corr(modelled) ** 2}
