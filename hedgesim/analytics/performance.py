"""What a hedge is judged by: the risk that it leaves after day one, its tail and its cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import is_replayed
from hedgesim.analytics.estimates import SIGNIFICANT, Estimate, Sample, effectiveness
from hedgesim.analytics.track import COSTS, by_month, changes, line
from hedgesim.numerics.arrays import Array

_ROUNDING = 1e-9  # of the premium


@dataclass(frozen=True)
class Performance:
    """P&L after day one and costs, on each path, or in each month of a single path."""

    amounts: Array
    costs: Array
    premium: float
    months: int = 0
    """The length of the run, if the amounts are monthly."""
    overlap: int = 0
    """How many later amounts each may be correlated with."""

    @classmethod
    def over_paths(cls, paths: pd.DataFrame, premium: float) -> "Performance":
        overlap = 0
        if is_replayed(paths):
            sold = paths["start"].to_numpy()
            span = np.timedelta64(round(365.25 * paths["years"].max()), "D")
            overlap = int((sold < sold[0] + span).sum()) - 1
        amounts = paths["pnl"].to_numpy() - line(paths, "day_one", "new_business")
        return cls(amounts, line(paths, *COSTS), premium, overlap=overlap)

    @classmethod
    def over_months(cls, track: pd.DataFrame, premium: float) -> "Performance":
        amounts, paid = by_month(track, changes(track)), changes(track, "costs")
        costs = by_month(track, paid)
        costs[0] += paid[0]  # the opening trades are a cost, but no risk
        lags = math.floor(4 * (amounts.size / 100) ** (2 / 9))  # Newey and West's rule of thumb
        return cls(amounts, costs, premium, amounts.size, min(lags, amounts.size - 1))

    def part(self, rows: slice) -> "Performance":
        """Return some of the sales or months. Months are scaled to the length of the whole."""
        return replace(self, amounts=self.amounts[rows], costs=self.costs[rows])

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.amounts)

    @cached_property
    def risk(self) -> Estimate:
        return self.sample.std() * math.sqrt(self.months or 1)

    @cached_property
    def cost(self) -> Estimate:
        """Negative, as the insurer pays it."""
        return Sample(self.costs).mean() * (self.months or 1)

    def tail(self, level: float) -> Estimate:
        """Return the mean of the worst 1 − `level` of the amounts."""
        return self.sample.lower_tail(1 - level) * (1.0 if self.amounts.size > 1 else math.nan)

    def score(self, risk_aversion: float) -> Estimate:
        """Return cost − aversion × risk. Mean P&L, with its luck and premiums, has no part."""
        return self.cost - self.risk * risk_aversion

    def effectiveness(self, unhedged: "Performance") -> Estimate:
        if not unhedged.risk.value > _ROUNDING * self.premium:
            return self.risk * math.nan
        return effectiveness(self.sample, unhedged.sample)

    def is_real(self, gap: Estimate, is_money: bool = True) -> bool:
        """Return whether a paired difference is more than noise, at about 95% confidence.

        A Newey-West error is itself noisy when the overlap is much of the sample, so the bar rises
        with that share.
        """
        bar = SIGNIFICANT + 3 * self.overlap / self.amounts.size
        least = _ROUNDING * (self.premium if is_money else 1.0)
        return abs(gap.value) > max(bar * gap.serial_error(self.overlap), least)
