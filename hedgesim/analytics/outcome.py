"""A result as its verdict and its report see it: variants, cases and their names."""

from functools import cached_property
from typing import Any, Protocol, TypeAlias

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.cascade import POOLED, STEP
from hedgesim.analytics.cases import Case, split
from hedgesim.analytics.measures import Measures
from hedgesim.analytics.settings import ReportSettings
from hedgesim.analytics.track import usual_step
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.strategies.hedge import UNHEDGED

RUN = "run"
"""The swept key that tells several runs apart."""
Json: TypeAlias = dict[str, Any]
"""A part of a manifest, or a row of a table."""
_OBVIOUS = ("market", "contract", "hedge", "stress", "fund")
_GIVEN = ("cost", "fixed_cost", "lag", "funding_spread", "margin", "spread")
"""The keys of a hedge that the market decides, and not the hedger."""


class Stored(Protocol):
    manifest: Json
    paths: pd.DataFrame
    ledger: pd.DataFrame
    tables: dict[str, pd.DataFrame]


def stated_settings(result: Stored) -> Json:
    # The company's P&L is among the result's tables, so its file need not still exist.
    return dict(result.manifest["variants"][0]["scenario"]["report"]) | {"actual_pnl": None}


def _is_chosen(key: str) -> bool:
    """Return whether a swept key is the hedger's own choice."""
    steps = key.split(".")
    return steps[0] == "hedge" and not set(steps) & set(_GIVEN)


class Outcome:
    def __init__(
        self, result: Stored, settings: ReportSettings | None = None, variant: str | None = None
    ) -> None:
        self._result = result
        self._split: dict[str, dict[Case, pd.DataFrame]] = {}
        self.settings = settings or ReportSettings.model_validate(stated_settings(result))
        self.runs: dict[str, Json] = {item["name"]: item for item in result.manifest["variants"]}
        self.variants: dict[str, Json] = {
            name: item | {"labels": {key: x for key, x in item["labels"].items() if key != STEP}}
            for name, item in self.runs.items()
            if item["labels"].get(STEP, POOLED) == POOLED
        }
        """The manifest's variants by name, but for the runs that only a cascade needs."""
        if variant is not None and variant not in self.variants:
            raise InputError(f"there is no variant {variant!r}; {suggest(variant, self.variants)}")
        self.measures = Measures(
            split(result.paths),
            {name: item["premium"] for name, item in self.runs.items()},
            split(result.ledger),
            self.split("month_ends"),
            self.split("path_risk"),
        )
        self.cases = [case for case in self.measures.paths if case[0] in self.variants]
        hedged = (own for own, hedge in self.cases if hedge != UNHEDGED)
        self.focus = variant or next(hedged, next(iter(self.variants)))
        """The variant that is judged, and shown where there is room for only one."""
        self.money = formatting.Money(self.variants[self.focus]["premium"])
        self.level = self.settings.levels[0]

    def split(self, name: str) -> dict[Case, pd.DataFrame]:
        """Return a stored table by case, or nothing if there is none."""
        if name not in self._split:
            tables = self._result.tables
            self._split[name] = split(tables[name]) if name in tables else {}
        return self._split[name]

    def stored(self, name: str, variant: str | None = None) -> pd.DataFrame | None:
        """Return a variant's rows of a stored table, if it has any."""
        table = self._result.tables.get(name)
        if table is not None and "variant" in table:
            table = table[table["variant"] == (variant or self.focus)]
        return table if table is not None and len(table) else None

    @cached_property
    def headline(self) -> pd.DataFrame:
        return self.measures.headline(self.level)

    @cached_property
    def worlds(self) -> dict[str, list[Case]]:
        """By variant, the cases to choose from: its own, and those that only hedge otherwise."""
        found: dict[tuple[object, ...], dict[object, Case]] = {}
        for case in self.cases:
            rows = self.measures.paths[case]
            # A hedge that the sweep leaves as it is counts once.
            mark = case[1], rows["pnl"].to_numpy().sum(), rows["costs"].to_numpy().sum()
            found.setdefault(self._world(case[0]), {}).setdefault(mark, case)
        return {name: list(found[self._world(name)].values()) for name in self.variants}

    def _world(self, variant: str) -> tuple[tuple[str, str], ...]:
        labels = self.variants[variant]["labels"].items()
        return tuple((key, label) for key, label in labels if not _is_chosen(key))

    @cached_property
    def keys(self) -> list[str]:
        """The keys that are swept."""
        return list(dict.fromkeys(key for item in self.variants.values() for key in item["labels"]))

    @property
    def is_history(self) -> bool:
        return bool(self.variants[self.focus]["is_history"])

    @property
    def is_one_path(self) -> bool:
        return all(item["paths"] == 1 for item in self.variants.values())

    @property
    def has_one_path(self) -> bool:
        """Whether the focus has."""
        return bool(self.variants[self.focus]["paths"] == 1)

    @property
    def path_noun(self) -> str:
        return "sale" if self.is_history else "path"

    @property
    def unit(self) -> str:
        """What risk is measured over."""
        if not self.has_one_path:
            return self.path_noun
        track = self.measures.tracks.get((self.focus, UNHEDGED))
        return "step" if track is not None and usual_step(track) > 0.1 else "month"

    def hedges(self, variant: str | None = None, bare: bool = True) -> list[str]:
        """Return a variant's hedges, led by `unhedged` if `bare`."""
        wanted = variant or self.focus
        found = [str(hedge) for own, hedge in self.cases if own == wanted]
        return [hedge for hedge in found if bare or hedge != UNHEDGED]

    def label(self, variant: str) -> str:
        """Return a variant in few words."""
        return self._words(self.variants[variant]["labels"])

    def world_label(self, variant: str) -> str:
        """Return the same, without the keys that are the hedger's choice."""
        return self._words(dict(self._world(variant)))

    def _words(self, labels: dict[str, str]) -> str:
        """A key is named only if its value says nothing alone."""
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

    def rule_key(self, case: Case) -> tuple[str | None, str]:
        """Return a hedge with its own swept keys, which is the same in every world."""
        labels = self.variants[case[0]]["labels"].items()
        own = {key: label for key, label in labels if _is_chosen(key) and case[1] != UNHEDGED}
        return case[1], self._words(own)

    def rule(self, case: Case) -> str:
        """Return the same for a sentence."""
        keys = self.rule_key(case)[1]
        return self.name(case) + f" ({keys})" * bool(keys)
