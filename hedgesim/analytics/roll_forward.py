"""From the opening to the closing surplus, with day one and new business apart from the hedge."""

import pandas as pd

from hedgesim.analytics.estimates import Sample, figures
from hedgesim.analytics.track import line


def roll_forward(paths: pd.DataFrame, has_errors: bool) -> dict[str, float]:
    """Return the means over one case's paths, as present values. All but the last add up to it."""
    gains = [name for name in paths if name.startswith("gain_")]
    lines = {
        "opening": line(paths, "day_one"),
        "new_business": line(paths, "new_business"),
        "income": line(paths, "fees", "charges"),
        "claims": line(paths, "claims"),
        "release": line(paths, "liability") - line(paths, "day_one", "new_business"),
        "hedge_gain": line(paths, "dividends", *gains),
        "costs": line(paths, "costs"),
        "funding": line(paths, "funding"),
        "closing": line(paths, "pnl"),
    }
    return figures(has_errors, **{name: Sample(x).mean() for name, x in lines.items()})
