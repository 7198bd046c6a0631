"""Parameters from data."""

from hedgesim.core.registry import Registry

OBSERVERS = Registry(
    "assumed market in history",
    __name__,
    regime_switching="regimes_filter:RegimeFilter",
)
"""Who estimates each assumed model's hidden state from the past, in a historical backtest."""
