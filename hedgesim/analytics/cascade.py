"""How risk passes from the policyholder to the insurer, the pool and the market.

Feng and Jin, "Managing Investment Risks of Insurance Contractual Designs", section 5. Every step is
a run of the loop on the same market paths; studies/cascade.py makes them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import Case, is_replayed
from hedgesim.analytics.estimates import Sample, figures
from hedgesim.analytics.measures import level_name
from hedgesim.strategies.hedge import UNHEDGED

STEP = "cascade"
"""The label that tells a cascade's runs apart, as if it were a swept key."""
POOLED, NO_FEE = "pooled", "no fee"
WITHOUT, WITH = "policyholder, no guarantee", "policyholder, with it"


def pool_label(lives: int) -> str:
    return "1 life" if lives == 1 else f"{lives:,} lives"


class Cascade:
    """The steps of one variant, as present values on each path."""

    def __init__(self, runs: Mapping[str, str], paths: Mapping[Case, pd.DataFrame]) -> None:
        """`runs` gives the variant that ran each step, by the step's label."""
        self.variant = runs[POOLED]
        free, one = (paths[runs[step], UNHEDGED] for step in (NO_FEE, pool_label(1)))
        self._errors = len(one) > 1 and not is_replayed(one)
        # Claims are negative, so this takes them out of what the policyholder received.
        self.without = Sample(free["payouts"] + free["claims"] + free["charges"])
        self.with_it = Sample(one["payouts"])
        self.pools = {
            np.inf if step == POOLED else float(step.split()[0].replace(",", "")): Sample(
                paths[run, UNHEDGED]["pnl"]
            )
            for step, run in runs.items()
            if step != NO_FEE
        }
        self.pools = dict(sorted(self.pools.items()))
        self.hedged = {
            str(hedge): Sample(rows["pnl"])
            for (variant, hedge), rows in paths.items()
            if variant == self.variant and hedge != UNHEDGED
        }

    def steps(self) -> Iterator[tuple[str, Sample]]:
        yield WITHOUT, self.without
        yield WITH, self.with_it
        yield "insurer, one life", self.pools[1]
        yield "insurer, pooled", self.pools[np.inf]
        yield from ((f"insurer, hedged: {name}", pnl) for name, pnl in self.hedged.items())

    def tails(self, levels: Sequence[float]) -> list[dict[str, Any]]:
        """Return each step's spread. `low95` is its 5% quantile, `low_tail95` the mean below."""
        rows = []
        for step, sample in self.steps():
            found = {"mean": sample.mean(), "std": sample.std()}
            for level in levels:
                name = level_name(level)
                found[f"low{name}"] = sample.quantile(1 - level)
                found[f"low_tail{name}"] = sample.lower_tail(1 - level)
                found[f"high{name}"] = sample.quantile(level)
                found[f"high_tail{name}"] = sample.upper_tail(1 - level)
            rows.append({"variant": self.variant, "step": step} | figures(self._errors, **found))
        return rows

    def split(self) -> dict[str, Any]:
        """Return who gets the investment's value, and what causes one life's variance."""
        insurer, total, market = (
            self.pools[1],
            self.pools[1].variance(),
            self.pools[np.inf].variance(),
        )
        others = self.without.mean() - self.with_it.mean() - insurer.mean()
        return {"variant": self.variant} | figures(
            self._errors,
            investment=self.without.mean(),
            policyholder=self.with_it.mean(),
            insurer=insurer.mean(),
            others=others,
            variance=total,
            equity_variance=market,
            mortality_variance=total - market,
            mortality_share=(total - market) / total,
        )

    def by_pool(self, level: float) -> list[dict[str, Any]]:
        """Return the insurer's risk per policy at each size of pool. TVaR is a loss."""
        return [
            {"variant": self.variant, "lives": lives}
            | figures(self._errors, std=pnl.std(), tvar=pnl.tail_value_at_risk(level))
            for lives, pnl in self.pools.items()
        ]


def cascades(
    labels: Mapping[str, Mapping[str, str]], paths: Mapping[Case, pd.DataFrame]
) -> list[Cascade]:
    """Return the cascade of each variant that has one, given every run's labels by its name."""
    runs: dict[tuple[Any, ...], dict[str, str]] = {}
    for name, own in labels.items():
        if STEP in own:
            others = tuple(pair for pair in own.items() if pair[0] != STEP)
            runs.setdefault(others, {})[own[STEP]] = name
    return [Cascade(steps, paths) for steps in runs.values()]
