"""The risk of each variant and hedge, and the differences between hedges on paired paths."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from hedgesim.analytics.cases import Case, is_replayed
from hedgesim.analytics.estimates import Estimate, Sample, effectiveness, figures
from hedgesim.analytics.path_risk import path_risk
from hedgesim.strategies.hedge import UNHEDGED


def level_name(level: float) -> str:
    """Return a level as it stands in a column's name: `95`, or `99.5`."""
    return f"{100 * level:.6g}"


class Measures:
    """Measures over a result's `paths` and `ledger`, split by case. Each is sorted only once."""

    def __init__(self, paths: dict[Case, pd.DataFrame], ledgers: dict[Case, pd.DataFrame]) -> None:
        self.paths, self.ledgers = paths, ledgers
        self.samples = {case: Sample(rows["pnl"]) for case, rows in self.paths.items()}
        self.path_risks = {case: path_risk(rows) for case, rows in self.ledgers.items()}

    def has_errors(self, case: Case) -> bool:
        """Return whether the paths are an independent sample."""
        return len(self.paths[case]) > 1 and not is_replayed(self.paths[case])

    def risk(self, case: Case) -> Estimate:
        """Return the standard deviation of P&L. That of one path comes from its months."""
        sample = self.samples[case]
        if sample.values.size == 1 and case in self.path_risks:
            return Sample(self.path_risks[case]["roughness"]).mean()
        return sample.std()

    def table(self, levels: Sequence[float]) -> pd.DataFrame:
        """Return a row for each variant and hedge. VaR and TVaR are losses."""
        return pd.DataFrame([self._row(case, levels) for case in self.paths])

    def _row(self, case: Case, levels: Sequence[float]) -> dict[str, Any]:
        rows, sample, errors = self.paths[case], self.samples[case], self.has_errors(case)
        row: dict[str, Any] = {"variant": case[0], "hedge": case[1], "paths": len(rows)}
        row |= figures(errors, mean=sample.mean(), std=self.risk(case))
        for level in levels:
            name, known = level_name(level), 1.0 if len(rows) > 1 else math.nan
            row |= figures(errors, **{f"var{name}": sample.value_at_risk(level) * known})
            row |= figures(errors, **{f"tvar{name}": sample.tail_value_at_risk(level) * known})
        row |= figures(errors, effectiveness=self._effectiveness(case))
        for name in ("costs", "turnover", "trades"):
            row |= figures(errors, **{name: Sample(rows[name]).mean()})
        for name in ("drawdown", "peak_cash"):
            own = Sample(self.path_risks[case][name] if case in self.path_risks else [math.nan])
            row |= figures(errors, **{name: own.mean()}) | {f"worst_{name}": own.values.max()}
        return row

    def _effectiveness(self, case: Case) -> Estimate:
        bare = case[0], UNHEDGED
        if case == bare:
            return Sample([math.nan]).mean()
        if len(self.paths[case]) > 1:
            return effectiveness(self.samples[case], self.samples[bare])
        left = self.risk(case) / self.risk(bare)
        return Estimate(1 - left.value**2, left.influence)

    def difference(self, case: Case, other: Case, level: float) -> dict[str, float]:
        """Return how far one case's mean, standard deviation and TVaR are above another's."""
        one, two = self.samples[case], self.samples[other]
        if one.values.size != two.values.size:
            return {}
        return figures(
            self.has_errors(case) and self.has_errors(other),
            mean=one.mean() - two.mean(),
            std=one.std() - two.std(),
            tvar=one.tail_value_at_risk(level) - two.tail_value_at_risk(level),
        )

    def reward(self, case: Case) -> Estimate:
        """Return the mean P&L. One path's is mostly luck, so there only its costs count."""
        rows = self.paths[case]
        return Sample(rows["pnl" if len(rows) > 1 else "costs"]).mean()

    def ranking(self, cases: Sequence[Case], risk_aversion: float) -> pd.DataFrame:
        """Rank cases on the same paths by mean P&L − `risk_aversion` × standard deviation.

        `behind` is the gap to the best, with a paired error. `best_from` and `best_to` bound the
        aversions at which a case is the best, and are NaN if it never is.
        """
        parts = {case: (self.reward(case), self.risk(case)) for case in cases}
        scores = {case: mean - risk * risk_aversion for case, (mean, risk) in parts.items()}
        order = sorted(cases, key=lambda case: -scores[case].value)
        lines = [(mean.value, risk.value) for mean, risk in parts.values()]
        rows = []
        for case in order:
            score, gap = scores[case], scores[order[0]] - scores[case]
            low, high = _when_best(parts[case][0].value, parts[case][1].value, lines)
            row = {"variant": case[0], "hedge": case[1], "best_from": low, "best_to": high}
            rows.append(row | figures(self.has_errors(case), score=score, behind=gap))
        return pd.DataFrame(rows)


def _when_best(mean: float, risk: float, others: list[tuple[float, float]]) -> tuple[float, float]:
    low = max([0.0, *((m - mean) / (r - risk) for m, r in others if r > risk)])
    high = min([math.inf, *((mean - m) / (risk - r) for m, r in others if r < risk)])
    beaten = any(m > mean for m, r in others if r == risk)
    return (low, high) if low < high and not beaten else (math.nan, math.nan)
