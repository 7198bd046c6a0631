"""Which causes in the attribution make up a hedge's risk, and its P&L."""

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


def contributions(outcome: Outcome, case: Case) -> pd.DataFrame | None:
    """Return each cause's part of the `pnl` after day one and of the `risk`, if enough is known.

    A cause's share of the risk is cov(cause, total) ÷ var(total), on the attributed paths.
    """
    paths = len(outcome.measures.paths[case])
    sides = outcome.split("attribution" if paths == 1 else "attribution_totals")
    if (owed := sides.get((case[0], None))) is None:
        return None
    amounts = net_causes(sides, case)
    pnl = amounts.mean(axis=1)
    if paths == 1:
        pnl, amounts = amounts.sum(axis=1), np.array([by_month(owed, row) for row in amounts])
    elif not outcome.measures.is_enough(case, len(owed)):
        return None
    centred = amounts - amounts.mean(axis=1, keepdims=True)
    total = centred.sum(axis=0)
    shares = centred @ total / (total @ total or 1.0)
    risk = shares * np.nan_to_num(outcome.measures.performances[case].risk.value)
    return pd.DataFrame({"pnl": pnl, "risk": risk}, list(CAUSES))


def largest(parts: "pd.Series[float]", most: int, least: float) -> list[str]:
    """Return the few causes that are each over a share `least` of all, largest first."""
    sizes = parts.abs().sort_values(ascending=False)
    return [str(cause) for cause in sizes.index[:most] if sizes[cause] > least * sizes.sum()]
