"""The headline figures of each variant and hedge."""

import math

import pandas as pd

from hedgesim.analytics.cases import is_replayed, split
from hedgesim.analytics.estimates import Sample, tail_mean

PNL_FIGURES = ("mean", "std", "standard_error", "p05", "p50", "p95", "tail05", "tail30")


def summarise(paths: pd.DataFrame) -> pd.DataFrame:
    """Return `PNL_FIGURES`, and the mean costs, turnover and trades.

    One path has no spread, and overlapping sales in history have no standard error: those are NaN.
    """
    rows = []
    for (variant, hedge), own in split(paths).items():
        pnl = Sample(own["pnl"])
        std = pnl.std().value
        error = math.nan if is_replayed(own) else std / math.sqrt(len(own))
        quantiles = [pnl.percentile(share) for share in (0.05, 0.5, 0.95)]
        tails = [tail_mean(pnl.ordered, share) for share in (0.05, 0.3)]
        row: dict[str, object] = {"variant": variant, "hedge": hedge, "paths": len(own)}
        row |= dict(
            zip(PNL_FIGURES, (pnl.mean().value, std, error, *quantiles, *tails), strict=True)
        )
        trading = ("costs", "turnover", "trades")
        rows.append(row | {name: own[name].to_numpy().mean() for name in trading})
    return pd.DataFrame(rows)
