"""The market on one date."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from hedgesim.numerics.arrays import Array, Dates, Values
from hedgesim.numerics.curve import Curve

Greeks: TypeAlias = dict[str, Values]
"""A value and its sensitivities, by name. docs/plug-ins.md lists the names."""


@dataclass(slots=True)
class MarketState:
    """What can be seen on one date. Arrays run over paths and are overwritten at each step."""

    time: float
    index: Array
    """The price of the traded index."""
    growth: Array
    """The total return factor of the policyholders' fund over the last step."""
    discount: Array
    """The value at issue of 1 today: the inverse of the cash account."""
    dividends: Array
    """The value at issue of the dividends paid so far on one unit of the index."""
    dividend_yield: float = 0.0
    beta: float = 1.0
    """The fund's expected return for a unit return of the index."""
    curve: Curve | None = None
    """Today's nominal curve, in a world where all paths share one."""
    volatility: float | None = None
    """Today's volatility, in a world where all paths share one."""
    date: datetime.date | None = None
    past: Array | None = None
    """In history, the index on every trading day up to and including today."""
    past_dates: Dates | None = None
    """The dates of `past`."""
    factors: dict[str, Any] = field(default_factory=dict)
    """The models' own state, such as `regime`, `variance`, `short_rate`, `cpi`, `survival`."""

    @classmethod
    def at_issue(cls, paths: int, spot: float, **more: Any) -> "MarketState":
        ones = np.ones(paths)
        return cls(0.0, spot * ones, ones, ones.copy(), np.zeros(paths), **more)

    @property
    def paths(self) -> int:
        return self.index.size

    def copy(self) -> "MarketState":
        """Return a snapshot that later steps leave alone."""
        return replace(
            self,
            index=self.index.copy(),
            growth=self.growth.copy(),
            discount=self.discount.copy(),
            dividends=self.dividends.copy(),
            factors={
                name: value.copy() if isinstance(value, np.ndarray) else value
                for name, value in self.factors.items()
            },
        )
