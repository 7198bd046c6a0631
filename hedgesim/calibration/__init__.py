"""Parameters from data."""

from hedgesim.core.registry import Registry

OBSERVERS = Registry(
    "observer",
    __name__,
    heston_recalibration="heston_history:Recalibrator",
    regime_filter="regimes_filter:RegimeFilter",
)
"""Who estimates an assumed model's hidden state from the past, in a historical backtest."""
