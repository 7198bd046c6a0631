"""Find the rows of each variant and hedge, without copying tables of millions of rows."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Case: TypeAlias = tuple[str, str | None]
"""A variant and a hedge. The hedge is None for rows that are common to all."""


def split(table: pd.DataFrame) -> dict[Case, pd.DataFrame]:
    """Return the rows of each case, in the order in which they first appear."""
    if table.empty:
        return {}
    if "hedge" not in table:
        table = table.assign(hedge=None)
    variants, hedges = (table[key].astype("category").array for key in ("variant", "hedge"))
    changes = (np.diff(variants.codes) != 0) | (np.diff(hedges.codes) != 0)
    firsts = np.flatnonzero(np.append(True, changes))
    names = zip(variants[firsts], hedges[firsts], strict=True)
    cases = [(variant, None if pd.isna(hedge) else hedge) for variant, hedge in names]
    spans: dict[Case, list[Any]] = {}
    for case, first, last in zip(cases, firsts, [*firsts[1:], len(table)], strict=True):
        spans.setdefault(case, []).append(slice(first, last))
    return {
        case: table.iloc[runs[0] if len(runs) == 1 else np.r_[tuple(runs)]]
        for case, runs in spans.items()
    }


def is_replayed(paths: pd.DataFrame) -> bool:
    """Return whether a case's paths are sales in history, which overlap and so are no sample."""
    return "start" in paths and bool(pd.notna(paths["start"].iloc[0]))
