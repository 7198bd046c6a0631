"""One path's performance by period: the liability's move, the hedge's gain and the breakage."""

import datetime
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import Case
from hedgesim.analytics.drivers import CAUSES, net_causes
from hedgesim.analytics.outcome import Outcome
from hedgesim.analytics.settings import Windows
from hedgesim.analytics.track import changes, is_dated, month_numbers, period_starts
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.strategies.hedge import UNHEDGED

Length: TypeAlias = Literal["day", "month", "quarter", "year"]
_MONTHS = {"month": 1, "quarter": 3, "year": 12}

CRISES: Windows = {
    name: (datetime.date.fromisoformat(peak), datetime.date.fromisoformat(trough))
    for name, peak, trough in (
        ("2000–02", "2000-03-24", "2002-10-09"),
        ("2008", "2007-10-09", "2009-03-09"),
        ("2011", "2011-04-29", "2011-10-03"),
        ("2020", "2020-02-19", "2020-03-23"),
        ("2022", "2022-01-03", "2022-10-12"),
    )
}
"""From the S&P 500's closing peak to its closing trough."""


def starts_of(rows: pd.DataFrame, length: Length) -> Integers:
    if length == "day":
        return period_starts(np.arange(len(rows)))
    return period_starts(month_numbers(rows) // _MONTHS[length])


class Course:
    """Each step's amounts for one hedge on a single path, in present values.

    liability + hedge_gain + costs = breakage, and so do the causes where P&L was attributed.
    """

    def __init__(self, outcome: Outcome, case: Case) -> None:
        tracks = outcome.measures.tracks
        self.track, self.case = tracks[case], case
        self.day_one = float(outcome.measures.paths[case]["day_one"].iloc[0])
        breakage, costs = changes(self.track), changes(self.track, "costs")
        liability = changes(tracks[case[0], UNHEDGED])
        self.lines = {
            "new_business": changes(self.track, "new_business"),
            "liability": liability,
            "hedge_gain": breakage - liability - costs,
            "costs": costs,
            "breakage": breakage,
        }
        sides = outcome.split("attribution")
        self.causes = net_causes(sides, case) if (case[0], None) in sides else None
        self._is_dated = is_dated(self.track)
        self._when = self.track["date" if self._is_dated else "time"].to_numpy()

    def _between(self, firsts: Integers, lasts: Integers) -> dict[str, object]:
        """Return the sums over each run of rows, both ends included."""

        def sums(amounts: Array) -> Array:
            so_far = np.append(0.0, np.cumsum(amounts))
            return np.asarray(so_far[lasts + 1] - so_far[firsts])

        found: dict[str, object] = {name: sums(amounts) for name, amounts in self.lines.items()}
        if self.causes is not None:
            parts = np.array([sums(amounts) for amounts in self.causes])
            # A gain is no cause of a loss, however large.
            names = np.array(list(CAUSES))[(parts * np.sign(parts.sum(axis=0))).argmax(axis=0)]
            found |= {f"cause_{name}": part for name, part in zip(CAUSES, parts, strict=True)}
            found["main_cause"] = [CAUSES[name] for name in names]
        return found

    def by(self, length: Length) -> pd.DataFrame:
        """Return a roll-forward of the surplus for each period. The first opens at day one."""
        firsts = starts_of(self.track, length)
        lasts = np.append(firsts[1:], len(self.track)) - 1
        surplus = self.day_one + (self.track["breakage"] + self.track["new_business"]).to_numpy()
        names = [self._name(month, length) for month in month_numbers(self.track)[lasts]]
        table: dict[str, object] = {"hedge": self.case[1], "period": names}
        table["opening"] = np.append(self.day_one, surplus[lasts[:-1]])
        return pd.DataFrame(table | self._between(firsts, lasts) | {"closing": surplus[lasts]})

    def _name(self, month: int, length: Length) -> str:
        year, within = divmod(int(month), 12)
        if not self._is_dated:
            return f"{length.capitalize()} {month // _MONTHS[length] + 1}"
        first = datetime.date(1970 + year, within + 1, 1)
        names = {"month": f"{first:%b %Y}", "quarter": f"{first.year} Q{within // 3 + 1}"}
        return names.get(length, str(first.year))

    def windows(self, windows: Windows) -> pd.DataFrame:
        """Return the amounts from the close of each window's first day to that of its last."""
        days = self._when.astype("datetime64[D]")
        edges = np.array(list(windows.values()), "datetime64[D]")
        opens, lasts = np.maximum(days.searchsorted(edges, "right") - 1, 0).T
        is_part = (edges[:, 0] < days[0]) | (edges[:, 1] > days[-1])
        table: dict[str, object] = {"hedge": self.case[1], "window": list(windows)}
        table |= {"from": days[opens], "to": days[lasts], "is_part": is_part}
        frame = pd.DataFrame(table | self._between(opens + 1, lasts))
        return frame[lasts > opens]

    def worst_steps(self, count: int) -> pd.DataFrame:
        rows = 1 + np.argsort(self.lines["breakage"][1:], kind="stable")[:count]
        table: dict[str, object] = {"hedge": self.case[1], "when": self._when[rows]}
        return pd.DataFrame(table | self._between(rows, rows))

    def drawdowns(self, count: int) -> pd.DataFrame:
        """Return the deepest falls from a peak. Each lasts until that peak is regained."""
        so_far = self.track["breakage"].to_numpy()
        below = so_far - np.maximum.accumulate(so_far)
        peaks = np.flatnonzero(below == 0)
        deepest = np.argsort(depths := np.minimum.reduceat(below, peaks), kind="stable")[:count]
        deepest = deepest[depths[deepest] < 0]
        firsts, ends = peaks[deepest], np.append(peaks[1:], so_far.size)[deepest]
        troughs = np.array(
            [a + below[a:b].argmin() for a, b in zip(firsts, ends, strict=True)], int
        )
        table: dict[str, object] = {"hedge": self.case[1], "peak": self._when[firsts]}
        table["trough"] = self._when[troughs]
        table["regained"] = pd.Series(self._when).reindex(ends).to_numpy()
        return pd.DataFrame(table | self._between(firsts + 1, troughs))
