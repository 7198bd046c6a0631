"""What every replay of history has: its dates of sale, and perhaps an early end."""

import datetime
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core.spec import Spec
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Dates
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR, add_years, multiples


class Rolling(Spec):
    """Sell the contract again and again. Each sale is a path of its own, hedged on its own."""

    until: datetime.date
    """The last date of sale."""
    every: Literal["monthly", "quarterly", "annual"] = "monthly"
    """How often it is sold."""


class Replayed(Market):
    start_date: datetime.date = Field(alias="start")
    """The date of sale. A closed day moves to the next open one."""
    end: datetime.date | None = None
    """The last date to replay. The default is the end of the contract or of the data."""
    rolling: Rolling | None = None
    """Further dates of sale."""

    pricer: ClassVar = None

    @property
    def replay(self) -> Self:
        return self

    @property
    def has_steady_curve(self) -> bool:
        return False

    @property
    def has_steady_volatility(self) -> bool:
        return False

    @property
    def short_dated_volatility(self) -> bool:
        """Whether an index such as the VIX stands for the volatility at every term."""
        return False

    @property
    def quoted_volatilities(self) -> list[str]:
        """The indices whose volatility comes from data, and not from their own returns."""
        return []

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= self.start_date:
            raise ValueError("end must be after start")
        if self.rolling and self.rolling.until < self.start_date:
            raise ValueError("rolling.until is before start")
        return self

    def sales(self) -> Dates:
        first = np.datetime64(self.start_date)
        if self.rolling is None:
            return np.array([first])
        years = (self.rolling.until - self.start_date).days / DAYS_A_YEAR + 1
        dates = add_years(first, multiples(PER_YEAR[self.rolling.every], years))
        return np.asarray(dates[dates <= np.datetime64(self.rolling.until)])
