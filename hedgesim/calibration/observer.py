"""What a hedger learns from history as it unfolds."""

from abc import ABC, abstractmethod

import pandas as pd

from hedgesim.markets.base import Market
from hedgesim.state.market import MarketState


class Observer(ABC):
    """Follows one historical path on behalf of a hedger who assumes `model`."""

    fits_prices = False
    """Whether it fits the model to the market's prices, so that their shocks reach the model."""

    def __init__(self, model: Market) -> None:
        self.model = model

    @abstractmethod
    def observe(self, state: MarketState) -> Market:
        """Put today's estimates in `state.factors`, and return the model to price with.

        It is called on every trading day from the first, and may use only what `state` shows
        and data known by `state.date`. Engines are solved again whenever a new object is returned.
        """

    def exhibits(self) -> dict[str, pd.DataFrame]:
        """Return tables of what was learnt, which are stored with the result."""
        return {}
