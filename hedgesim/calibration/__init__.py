"""Parameters from data."""

from hedgesim.core.registry import Registry

OBSERVERS = Registry(
    "assumed market in history",
    __name__,
    heston_hull_white="heston_history:Recalibrator",
    regime_switching="regimes_filter:RegimeFilter",
)
"""Who estimates each assumed model's hidden state from the past, in a historical backtest."""
