"""The risk of each variant and hedge, and the differences between hedges on paired paths."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import Case, is_replayed
from hedgesim.analytics.estimates import Estimate, Sample, figures
from hedgesim.analytics.path_risk import path_risk
from hedgesim.analytics.performance import Performance
from hedgesim.analytics.track import line, track_of
from hedgesim.numerics.arrays import Array
from hedgesim.strategies.hedge import UNHEDGED

FEWEST_PATHS = 30
"""The least that can stand for a larger sample, with a standard error."""
Tables = Mapping[Case, pd.DataFrame]


def level_name(level: float) -> str:
    """Return a level as it stands in a column's name: `95`, or `99.5`."""
    return f"{100 * level:.6g}"


@dataclass
class Measures:
    """Measures over a result's tables, split by case. Each is sorted only once."""

    paths: Tables
    premiums: Mapping[str, float]
    ledgers: Tables = field(default_factory=dict)
    month_ends: Tables = field(default_factory=dict)
    path_risks: Tables = field(default_factory=dict)

    @cached_property
    def samples(self) -> dict[Case, Sample]:
        """The whole P&L, with day one."""
        return {case: Sample(rows["pnl"]) for case, rows in self.paths.items()}

    @cached_property
    def tracks(self) -> dict[Case, pd.DataFrame]:
        """The course of each case that has a single path: daily if it kept a ledger."""
        found = {}
        for case, rows in self.paths.items():
            if len(rows) == 1 and case in self.ledgers:
                found[case] = track_of(self.ledgers[case], rows["day_one"].iloc[0])
            elif len(rows) == 1 and case in self.month_ends:
                found[case] = self.month_ends[case]
        return found

    @cached_property
    def performances(self) -> dict[Case, Performance]:
        return {
            case: Performance.over_months(self.tracks[case], self.premiums[case[0]])
            if case in self.tracks
            else Performance.over_paths(rows, self.premiums[case[0]])
            for case, rows in self.paths.items()
        }

    def has_errors(self, case: Case) -> bool:
        """Return whether the paths are an independent sample."""
        return len(self.paths[case]) > 1 and not is_replayed(self.paths[case])

    def is_enough(self, case: Case, paths: int) -> bool:
        """Return whether so many of a case's paths can speak for all of them."""
        return paths == len(self.paths[case]) or (self.has_errors(case) and paths >= FEWEST_PATHS)

    def effectiveness(self, case: Case) -> Estimate:
        return self.performances[case].effectiveness(self.performances[case[0], UNHEDGED])

    def headline(self, level: float) -> pd.DataFrame:
        """Return what each case is judged by, and how its mean P&L divides at day one."""
        table = []
        for case, rows in self.paths.items():
            own, sold = self.performances[case], line(rows, "day_one", "new_business")
            row = {"variant": case[0], "hedge": case[1], "paths": len(rows)}
            found = figures(
                self.has_errors(case),
                effectiveness=self.effectiveness(case),
                risk=own.risk,
                tail=own.tail(level),
                costs=own.cost,
                day_one=Sample(line(rows, "day_one")).mean(),
                new_business=Sample(line(rows, "new_business")).mean(),
                breakage=Sample(rows["pnl"].to_numpy() - sold).mean(),
                pnl=self.samples[case].mean(),
            )
            table.append(row | found)
        return pd.DataFrame(table)

    def table(self, levels: Sequence[float]) -> pd.DataFrame:
        """Return a row for each variant and hedge, of the whole P&L. VaR and TVaR are losses."""
        keys = [
            {"variant": v, "hedge": h, "paths": len(rows)} for (v, h), rows in self.paths.items()
        ]
        rows = zip(keys, self.paths, strict=True)
        return pd.DataFrame([key | self._row(case, levels) for key, case in rows])

    def _row(self, case: Case, levels: Sequence[float]) -> dict[str, float]:
        rows, sample, errors = self.paths[case], self.samples[case], self.has_errors(case)
        spread = sample.std() if len(rows) > 1 else self.performances[case].risk
        row = figures(errors, mean=sample.mean(), std=spread)
        for level in levels:
            name, known = level_name(level), 1.0 if len(rows) > 1 else math.nan
            row |= figures(errors, **{f"var{name}": sample.value_at_risk(level) * known})
            row |= figures(errors, **{f"tvar{name}": sample.tail_value_at_risk(level) * known})
        hedged = math.nan if case[1] == UNHEDGED else 1.0
        row |= figures(errors, effectiveness=self.effectiveness(case) * hedged)
        for name in ("costs", "turnover", "trades"):
            row |= figures(errors, **{name: Sample(rows[name]).mean()})
        for name, values in self._along_paths(case).items():
            enough = self.is_enough(case, values.size)
            own = Sample(values if enough else [math.nan])
            row |= figures(errors, **{name: own.mean()}) | {f"worst_{name}": own.values.max()}
            row[f"{name}_paths"] = values.size * enough
        return row

    def _along_paths(self, case: Case) -> dict[str, Array]:
        found: dict[str, Array] = dict.fromkeys(("drawdown", "peak_cash"), np.empty(0))
        if case in self.ledgers:
            found |= path_risk(self.ledgers[case])
        if case in self.path_risks:  # the paths that follow those with a ledger
            more = self.path_risks[case]
            found = {n: np.append(x, more[n]) if n in more else x for n, x in found.items()}
        return found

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

    def ranking(self, cases: Sequence[Case], risk_aversion: float) -> pd.DataFrame:
        """Rank cases on the same paths by `Performance.score`.

        `behind` is the gap to the best, with a paired error. `best_from` and `best_to` bound the
        aversions at which a case is the best, and are NaN if it never is.
        """
        own = {case: self.performances[case] for case in cases}
        scores = {case: each.score(risk_aversion) for case, each in own.items()}
        order = sorted(cases, key=lambda case: -scores[case].value)
        points = {case: (each.cost.value, each.risk.value) for case, each in own.items()}
        rows = []
        for case in order:
            score, gap = scores[case], scores[order[0]] - scores[case]
            low, high = _when_best(*points[case], list(points.values()))
            row = {"variant": case[0], "hedge": case[1], "best_from": low, "best_to": high}
            rows.append(row | figures(self.has_errors(case), score=score, behind=gap))
        return pd.DataFrame(rows)


def _when_best(cost: float, risk: float, others: list[tuple[float, float]]) -> tuple[float, float]:
    low = max([0.0, *((c - cost) / (r - risk) for c, r in others if r > risk)])
    high = min([math.inf, *((cost - c) / (risk - r) for c, r in others if r < risk)])
    beaten = any(c > cost for c, r in others if r == risk)
    return (low, high) if low < high and not beaten else (math.nan, math.nan)
