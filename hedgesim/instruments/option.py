"""European options on the index."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hedgesim.core.spec import Positive
from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


@dataclass(frozen=True, eq=False)
class European(Security):
    strike: Array
    is_call: bool

    def payoff(self, market: MarketState) -> Values:
        gain = market.index - self.strike
        return np.maximum(gain if self.is_call else -gain, 0.0)


class Option(Instrument):
    """A European option on one unit of the index, settled in cash."""

    kind: Literal["put", "call"] = "put"
    moneyness: Positive = 1.0
    """The strike as a share of the index on the day of purchase."""
    strike: Positive | None = None
    """A fixed strike in index points, in place of `moneyness`."""

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        if self.strike is not None and self.moneyness != 1:
            raise ValueError("give strike or moneyness, not both")
        return self

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        fixed = self.strike is not None
        strike = np.full(market.paths, self.strike) if fixed else self.moneyness * market.index
        return European(self, expiry, coupon_times, strike, self.kind == "call")
