"""Mean attributed P&L, from a result's `attribution_totals`."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from hedgesim.analytics.cases import Case, split
from hedgesim.analytics.estimates import Sample, figures
from hedgesim.strategies.hedge import UNHEDGED

_KEYS = ("variant", "hedge", "side", "path", "gross", "gross_unexplained")
CONVEXITY = ("gamma", "time_decay", "fees")
"""The lines whose sum is zero on average when the hedger's model is right."""


def attribute(
    totals: pd.DataFrame, cases: Iterable[Case], has_errors: Callable[[Case], bool]
) -> pd.DataFrame:
    """Return the mean of each line for the sides `liability`, `hedge` and `net` of each case.

    `convexity` is the sum of `CONVEXITY`. `unexplained_share` is the sum of the sizes of the
    unexplained rest, period by period, over that of the other lines. `<line>_std` is the spread of
    a line over paths.
    """
    sides, lines = split(totals), [name for name in totals if name not in _KEYS]
    columns, rows = [*lines, "gross", "gross_unexplained"], []
    for case in cases:
        if (case[0], None) not in sides:
            continue
        owed = sides[case[0], None][columns].to_numpy()
        held = 0.0 * owed if case[1] == UNHEDGED else sides[case][columns].to_numpy()
        for side, values in (("liability", owed), ("hedge", held), ("net", owed + held)):
            own = dict(zip(columns, values.T, strict=True))
            gross, rest = own.pop("gross").sum(), own.pop("gross_unexplained").sum()
            own["convexity"] = sum(own[name] for name in CONVEXITY)
            row: dict[str, Any] = {"variant": case[0], "hedge": case[1], "side": side}
            row |= {"paths": len(values), "unexplained_share": rest / gross if gross else math.nan}
            for name, amounts in own.items():
                row |= figures(has_errors(case), **{name: Sample(amounts).mean()})
                row[f"{name}_std"] = Sample(amounts).std().value
            rows.append(row)
    return pd.DataFrame(rows)
