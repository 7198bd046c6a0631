"""A result, with what several sections of its report need to know about it."""

import colorsys
from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.cascade import cascades
from hedgesim.analytics.measures import level_name
from hedgesim.analytics.outcome import Json, Outcome
from hedgesim.analytics.periods import Course
from hedgesim.analytics.settings import ReportSettings
from hedgesim.analytics.verdict import judge
from hedgesim.strategies.hedge import UNHEDGED
from hedgesim.studies.result import Result

GREY = "#7b8490"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and then Paul Tol's.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#117733"),
)
_SIDE_BY_SIDE = 6


def _colour(number: int) -> str:
    if number < len(PALETTE):
        return PALETTE[number]
    shade = colorsys.hls_to_rgb(0.618 * number % 1, 0.35 + 0.15 * (number % 3), 0.7)
    return "#" + "".join(f"{round(255 * part):02x}" for part in shade)


class Subject(Outcome):
    def __init__(self, result: Result, settings: ReportSettings, variant: str | None) -> None:
        super().__init__(result, settings, variant)
        self.result = result
        labels = {name: item["labels"] for name, item in self.runs.items()}
        self.cascades = cascades(labels, self.measures.paths)
        self.verdict = judge(self)
        if variant is None:  # a sweep over ways to hedge is shown at its best
            self.focus = self.verdict.variant
        few = variant is None and len(self.variants) <= _SIDE_BY_SIDE
        self.shown = list(self.variants) if few else [self.focus]
        """The variants that are shown side by side."""
        self.tail = f"tvar{level_name(self.level)}"
        """The column of `figures` that stands for the tail."""
        names = dict.fromkeys(hedge for _, hedge in self.cases if hedge != UNHEDGED)
        self.colours = {UNHEDGED: GREY} | {str(name): _colour(k) for k, name in enumerate(names)}

    @cached_property
    def figures(self) -> pd.DataFrame:
        return self.own(self.measures.table(self.settings.levels))

    @cached_property
    def courses(self) -> list[Course]:
        """Those of the focus's hedges, if it has a single path."""
        cases = [(self.focus, hedge) for hedge in self.hedges()]
        return [Course(self, case) for case in cases if case in self.measures.tracks]

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table without the runs that only a cascade needs."""
        return table[table["variant"].isin(self.variants)].reset_index(drop=True)

    @property
    def scenario(self) -> Json:
        return dict(self.variants[self.focus]["scenario"])

    @property
    def is_indexed(self) -> bool:
        return bool((self.scenario.get("contract") or {}).get("kind") == "indexed_annuity")

    @property
    def featured(self) -> str:
        """The focus's hedge that is shown in detail: the recommended one, or else the safest."""
        hedges = self.hedges(bare=False) or [UNHEDGED]
        if self.verdict.hedge in hedges:
            return str(self.verdict.hedge)
        return min(hedges, key=lambda h: self.measures.performances[self.focus, h].risk.value)

    @property
    def tail_heading(self) -> str:
        return f"Worst {formatting.level(1 - self.level)} (CTE{level_name(self.level)})"

    @property
    def for_focus(self) -> str:
        """The words that end a title which is about one variant among several."""
        return f" ({self.label(self.focus)})" if len(self.variants) > 1 else ""

    @property
    def for_world(self) -> str:
        """The same for a title over every way to hedge in the focus's world."""
        words = self.world_label(self.focus)
        return f" ({words})" * bool(words)

    def key(self, hedges: Sequence[str] | None = None) -> dict[str, str]:
        """Return a chart's key for some hedges, or for all of the focus's."""
        return {name: self.colours[name] for name in (self.hedges() if hedges is None else hedges)}

    @property
    def for_shown(self) -> str:
        """The same for a title over `shown`."""
        return self.for_focus * (len(self.shown) == 1)
