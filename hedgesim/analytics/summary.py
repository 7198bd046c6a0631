"""The headline figures of each variant and hedge."""

import math

import numpy as np
import pandas as pd

from hedgesim.numerics.arrays import Array

PNL_FIGURES = ("mean", "std", "standard_error", "p05", "p50", "p95", "tail05", "tail30")


def tail_mean(ordered: Array, share: float) -> float:
    """Return the mean of the lowest `share` of sorted values, counting a fraction of the last."""
    count = share * ordered.size
    whole = math.floor(count)
    return float((ordered[:whole].sum() + (count - whole) * ordered[whole:][:1].sum()) / count)


def summarise(paths: pd.DataFrame) -> pd.DataFrame:
    """Return `PNL_FIGURES`, and the mean costs, turnover and trades.

    One path has no spread, and overlapping sales in history have no standard error: those are NaN.
    """
    rows = []
    groups = paths.groupby(["variant", "hedge"], observed=True, sort=False).indices
    for (variant, hedge), at in sorted(groups.items(), key=lambda item: item[1][0]):
        pnl = np.sort(paths["pnl"].to_numpy()[at])
        std = pnl.std(ddof=1) if pnl.size > 1 else math.nan
        error = math.nan if "start" in paths else std / math.sqrt(pnl.size)
        quantiles = np.quantile(pnl, [0.05, 0.5, 0.95])
        figures = pnl.mean(), std, error, *quantiles, tail_mean(pnl, 0.05), tail_mean(pnl, 0.3)
        row = {"variant": variant, "hedge": hedge, "paths": pnl.size}
        row |= dict(zip(PNL_FIGURES, figures, strict=True))
        trading = ("costs", "turnover", "trades")
        rows.append(row | {name: paths[name].to_numpy()[at].mean() for name in trading})
    return pd.DataFrame(rows)
