"""Which causes in the attribution make up a hedge's risk, and its P&L."""

import math

import numpy as np
import pandas as pd

from hedgesim.analytics.attribution import CONVEXITY
from hedgesim.analytics.cases import Case
from hedgesim.analytics.outcome import Outcome
from hedgesim.analytics.track import by_month, line
from hedgesim.numerics.arrays import Array
from hedgesim.strategies.hedge import UNHEDGED

CAUSES = {
    "equity": "equity moves",
    "convexity": "gamma net of time decay and fees",
    "rates": "interest rates",
    "volatility": "volatility",
    "inflation": "inflation",
    "costs": "costs",
    "mortality": "mortality",
    "behaviour": "policyholder behaviour",
    "basis": "fund basis",
    "unexplained": "unexplained P&L",
}
"""Those of the P&L after day one, with their names in a sentence."""


def by_cause(rows: pd.DataFrame) -> Array:
    """Return attributed rows as an array over (cause, row)."""
    return np.array([line(rows, *(CONVEXITY if n == "convexity" else [n])) for n in CAUSES])


def net_causes(sides: dict[Case, pd.DataFrame], case: Case) -> Array:
    """Return the same for the liability and a hedge together."""
    owed = by_cause(sides[case[0], None])
    return owed if case[1] == UNHEDGED else owed + by_cause(sides[case])


def attributed_paths(outcome: Outcome, case: Case) -> int:
    return len(outcome.split("attribution_totals").get((case[0], None), ()))


def _observed(outcome: Outcome, case: Case) -> Array | None:
    """Return the causes over (cause, attributed path), or on one path over (cause, month)."""
    paths = len(outcome.measures.paths[case])
    sides = outcome.split("attribution" if paths == 1 else "attribution_totals")
    if (owed := sides.get((case[0], None))) is None:
        return None
    if paths == 1:
        return np.array([by_month(owed, row) for row in net_causes(sides, case)])
    return net_causes(sides, case) if outcome.measures.is_enough(case, len(owed)) else None


def _centred(amounts: Array) -> Array:
    return np.asarray(amounts - amounts.mean(axis=1, keepdims=True))


def risk_shares(outcome: Outcome, case: Case) -> "pd.Series[float] | None":
    """Return each cause's share of a case's risk: cov(cause, total) ÷ var(total)."""
    if (amounts := _observed(outcome, case)) is None:
        return None
    total = (centred := _centred(amounts)).sum(axis=0)
    return pd.Series(centred @ total / (total @ total or 1.0), list(CAUSES))


def risk_gaps(outcome: Outcome, case: Case, other: Case) -> pd.DataFrame | None:
    """Return each cause's part of one case's risk less another's, and its standard `error`.

    With totals A and B, and d a cause's amount in A less that in B,

        sd(A) − sd(B) = Σ cov(d, A + B) ÷ (sd(A) + sd(B))

    so a cause that the two treat alike has no part. The error is 0 where all is attributed.
    """
    mine, theirs = _observed(outcome, case), _observed(outcome, other)
    if mine is None or theirs is None:
        return None
    count, own = min(mine.shape[1], theirs.shape[1]), outcome.measures.performances[case]
    mine, theirs = _centred(mine[:, :count]), _centred(theirs[:, :count])
    totals = np.array([mine.sum(axis=0), theirs.sum(axis=0)])
    scale = math.sqrt(own.months or 1) / (totals.std(axis=1, ddof=1).sum() or 1.0)
    terms = (mine - theirs) * totals.sum(axis=0) * scale
    errors = terms.std(axis=1, ddof=1) / math.sqrt(count) * (count < own.amounts.size)
    return pd.DataFrame({"gap": terms.sum(axis=1) / (count - 1), "error": errors}, list(CAUSES))


def pnl_gaps(outcome: Outcome, case: Case, other: Case) -> pd.DataFrame | None:
    """Return the same for the P&L of one path."""
    sides = outcome.split("attribution")
    if any((each[0], None) not in sides for each in (case, other)):
        return None
    mine, theirs = (net_causes(sides, each).sum(axis=1) for each in (case, other))
    return pd.DataFrame({"gap": mine - theirs, "error": 0.0}, list(CAUSES))


def largest(parts: "pd.Series[float]", most: int, least: float) -> list[str]:
    """Return the few causes that are each over a share `least` of all, largest first."""
    sizes = parts.abs().sort_values(ascending=False)
    return [str(cause) for cause in sizes.index[:most] if sizes[cause] > least * sizes.sum()]
