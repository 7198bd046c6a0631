"""A result, with what several sections of its report need to know about it."""

import colorsys
from functools import cached_property
from typing import Any

import pandas as pd

from hedgesim.analytics.cascade import POOLED, STEP, cascades
from hedgesim.analytics.cases import Case, split
from hedgesim.analytics.measures import Measures, level_name
from hedgesim.analytics.settings import ReportSettings
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.reporting import formatting
from hedgesim.reporting.combining import RUN
from hedgesim.strategies.hedge import UNHEDGED
from hedgesim.studies.result import Result

GREY = "#7b8490"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and then Paul Tol's.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#117733"),
)
_SIDE_BY_SIDE = 6
_OBVIOUS = ("market", "contract", "hedge", "stress", "fund")


def _colour(number: int) -> str:
    if number < len(PALETTE):
        return PALETTE[number]
    shade = colorsys.hls_to_rgb(0.618 * number % 1, 0.35 + 0.15 * (number % 3), 0.7)
    return "#" + "".join(f"{round(255 * part):02x}" for part in shade)


class Subject:
    def __init__(self, result: Result, settings: ReportSettings, variant: str | None) -> None:
        self.result, self.settings = result, settings
        runs, paths = (
            {item["name"]: item for item in result.manifest["variants"]},
            split(result.paths),
        )
        self.cascades = cascades({name: item["labels"] for name, item in runs.items()}, paths)
        self.variants: dict[str, dict[str, Any]] = {
            name: item | {"labels": {key: x for key, x in item["labels"].items() if key != STEP}}
            for name, item in runs.items()
            if item["labels"].get(STEP, POOLED) == POOLED
        }
        """The manifest's variants by name, but for the runs that only a cascade needs."""
        paths = {case: rows for case, rows in paths.items() if case[0] in self.variants}
        if variant is not None and variant not in self.variants:
            raise InputError(f"there is no variant {variant!r}; {suggest(variant, self.variants)}")
        self.measures = Measures(paths, split(result.ledger))
        self.focus = variant or self._first_hedged()
        """The variant that is shown where there is room for only one."""
        few = variant is None and len(self.variants) <= _SIDE_BY_SIDE
        self.shown = list(self.variants) if few else [self.focus]
        """The variants that are shown side by side."""
        self.money = formatting.Money(self.variants[self.focus]["premium"])
        self.level = settings.levels[0]
        self.tail = f"tvar{level_name(self.level)}"
        """The column of `figures` that stands for the tail."""
        names = dict.fromkeys(h for _, h in self.measures.paths if h not in (None, UNHEDGED))
        self.colours = {UNHEDGED: GREY} | {str(name): _colour(k) for k, name in enumerate(names)}

    def _first_hedged(self) -> str:
        hedged = (variant for variant, hedge in self.measures.paths if hedge != UNHEDGED)
        return next(hedged, next(iter(self.variants)))

    @cached_property
    def figures(self) -> pd.DataFrame:
        return self.measures.table(self.settings.levels)

    @cached_property
    def rows(self) -> dict[Case, dict[str, Any]]:
        return {(row["variant"], row["hedge"]): row for row in self.figures.to_dict("records")}

    @cached_property
    def keys(self) -> list[str]:
        """The keys that are swept."""
        return list(dict.fromkeys(key for item in self.variants.values() for key in item["labels"]))

    @property
    def scenario(self) -> dict[str, Any]:
        return dict(self.variants[self.focus]["scenario"])

    @property
    def is_history(self) -> bool:
        return bool(self.variants[self.focus]["is_history"])

    @property
    def is_indexed(self) -> bool:
        return bool((self.scenario.get("contract") or {}).get("kind") == "indexed_annuity")

    @property
    def safest(self) -> str:
        """The focus's hedge with the least risk, or `unhedged` if it has none."""
        hedges = self.hedges(bare=False) or [UNHEDGED]
        return min(hedges, key=lambda hedge: self.rows[self.focus, hedge]["std"])

    @property
    def is_one_path(self) -> bool:
        return all(item["paths"] == 1 for item in self.variants.values())

    @property
    def tail_heading(self) -> str:
        return f"TVaR {formatting.level(self.level)}"

    @property
    def path_noun(self) -> str:
        return "sale" if self.is_history else "path"

    @property
    def for_focus(self) -> str:
        """The words that end a title which is about one variant among several."""
        return f" ({self.label(self.focus)})" if len(self.variants) > 1 else ""

    @property
    def still_focus(self) -> str:
        """The same for a sentence, after one that has named the variant."""
        if self.cascades or len(self.variants) == 1:
            return self.for_focus
        return f" in the same {'run' if self.keys == [RUN] else 'variant'}"

    def hedges(self, variant: str | None = None, bare: bool = True) -> list[str]:
        """Return a variant's hedges, led by `unhedged` if `bare`."""
        wanted = variant or self.focus
        found = [str(hedge) for own, hedge in self.measures.paths if own == wanted]
        return [hedge for hedge in found if bare or hedge != UNHEDGED]

    def label(self, variant: str) -> str:
        """Return a variant in few words. A key is named only if its value says nothing alone."""
        labels = self.variants[variant]["labels"]
        stems = {key.removeprefix("assumed.") for key in labels}
        parts = []
        for key, text in labels.items():
            name = self.key_name(key)
            if len(stems) == 1 and self._is_wordy(key):
                name = name.split()[0] if len(labels) > 1 else ""
            parts.append(f"{name} {text}".strip() if key != RUN else text)
        return ", ".join(parts)

    def _is_wordy(self, key: str) -> bool:
        values = [item["values"].get(key, "") for item in self.variants.values()]
        return all(isinstance(value, str | dict) for value in values)

    def key_name(self, key: str) -> str:
        """Return a swept key without its table, unless that is needed to tell what it means."""
        last = key.rpartition(".")[2]
        alone = sum(other.rpartition(".")[2] == last for other in self.keys) == 1
        short = alone and key.count(".") == 1 and key.startswith(_OBVIOUS)
        name = last if short and last != "model" else key.removesuffix(".model")
        actual = "actual " * (f"assumed.{key}" in self.keys)
        return actual + name.replace(".", " ").replace("_", " ")

    def name(self, case: Case) -> str:
        """Return a hedge's name for a sentence."""
        return "no hedge" if case[1] == UNHEDGED else f"“{case[1]}”"

    def stored(self, name: str, variant: str | None = None) -> pd.DataFrame | None:
        """Return a variant's rows of a stored table, if it has any."""
        table = self.result.tables.get(name)
        if table is not None and "variant" in table:
            table = table[table["variant"] == (variant or self.focus)]
        return table if table is not None and len(table) else None
