"""What was assumed, and which data were used."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.outcome import RUN
from hedgesim.reporting.parts import Column, Part, Section, Table
from hedgesim.reporting.subject import Subject

_HEADINGS = {
    "market": "The market",
    "mortality": "Deaths",
    "behaviour": "Policyholders",
    "assumed.market": "The hedger's market",
    "assumed.mortality": "The hedger's deaths",
    "assumed.behaviour": "The hedger's policyholders",
}
_LONGEST_LIST = 12
_KINDS = ("model", "kind", "strategy")
_UNSAID = (
    ("spot", 100),
    ("multiplier", 1),
    ("surrender", {"when": "never", "charges": [], "charge_rate": 0}),
)
_SAID_IF_ZERO = ("rate", "volatility", "cost", "rider_fee", "drift", "ratio", "utilisation")


def lead(subject: Subject) -> str:
    """Return what was studied, leaving out whatever differs between variants."""
    items = subject.variants.values()

    def shared(describe: Callable[[dict[str, Any]], str], otherwise: str = "") -> str:
        found = set(map(describe, items))
        return found.pop() if len(found) == 1 else otherwise

    what = shared(_contract, "Several contracts")
    terms = [shared(partial(_size, subject)), shared(_fee)]
    what += f", with {' and '.join(filter(None, terms))}" * any(terms)
    how, count = shared(_run), len(items)
    swept = f", in {count} variants" * (count > 1 and RUN not in subject.keys)
    return (
        f"{what}{', ' * bool(how)}{how}{swept}. Amounts are the insurer's, as present values at"
        " the start, and losses are negative."
    )


def _contract(item: dict[str, Any]) -> str:
    if not (contract := item["scenario"].get("contract")):
        return "A book of policies"
    if (kind := contract.get("kind", "of your own")) == "indexed_annuity":
        return "An inflation-linked annuity"
    is_annuity = kind == "variable_annuity"
    held = [key for key, terms in contract.items() if is_annuity and isinstance(terms, dict)]
    riders = [key.removesuffix("_benefit") for key in held if key.endswith("_benefit")]
    if not riders:
        return (
            "A variable annuity" if is_annuity else f"A contract of the kind {_spell(kind, 'kind')}"
        )
    return f"A variable annuity's {formatting.listed(riders)} guarantee{'s' * (len(riders) > 1)}"


def _size(subject: Subject, item: dict[str, Any]) -> str:
    noun = "a premium" if item["scenario"].get("contract") else "accounts"
    return f"{noun} of {subject.money(item['premium'])}"


def _fee(item: dict[str, Any]) -> str:
    if (fee := item["quote"]["rider_fee"]) is None:
        return ""
    fair = (item["scenario"]["contract"] or {}).get("rider_fee") == "fair"
    if fair and item["is_history"] and item["paths"] > 1:
        return "each day's fair rider fee"
    return (
        f"a {'fair ' * fair}rider fee of {formatting.percent(fee, 3)} a year" if fee else "no fee"
    )


def _run(item: dict[str, Any]) -> str:
    years = formatting.count(round(item["years"], 1), "year")
    if not item["is_history"]:
        return f"run for {years} on {formatting.count(item['paths'], 'path')}"
    if item["paths"] > 1:
        return f"sold on {item['paths']:,} dates from {formatting.day(item['start'])}"
    return f"replayed through {years} of history from {formatting.day(item['start'])}"


def section(subject: Subject) -> Section:
    parts: list[Part] = [_quotes(subject), _settings(subject)]
    if len(subject.variants) > 1 and len(differences := _differences(subject)):
        parts.append(Table("variants", "What differs", differences, place="folded", most_rows=100))
    manifest = subject.result.manifest
    used = [("Note", note.text) for note in subject.result.notes if note.level != "warning"]
    used += [
        ("File", f"{PureWindowsPath(path).name}, SHA-256 {digest[:16]}…")
        for path, digest in manifest["inputs"].items()
    ]
    used.append(("Software", ", ".join(f"{n} {v}" for n, v in manifest["packages"].items())))
    parts.append(Table("data", "Data and software", pd.DataFrame(used, columns=["kind", "detail"])))
    return Section("Assumptions and data", parts)


def _quotes(subject: Subject) -> Table:
    rows = []
    for name, item in subject.variants.items():
        quote, fee = item["quote"], item["quote"]["rider_fee"]
        row = {"variant": name, "premium": item["premium"], "rider_fee": fee}
        row["fee"] = None if fee is None else formatting.percent(fee, 3)
        row["net_liability_error"] = quote.get("standard_error") or float("nan")
        rows.append(
            row | {key: quote[key] for key in ("net_liability", "contract_value", "engine")}
        )
    columns = {
        "premium": Column(
            "Premium" if subject.scenario["contract"] else "Accounts, with later sales"
        ),
        "fee": Column("Rider fee a year", "general"),
        "net_liability": Column("Net liability"),
        "contract_value": Column("Value to the holder"),
        "engine": Column("Engine", "general"),
    }
    note = "Under the hedger's assumptions. The net liability is claims less fees and charges."
    frame = pd.DataFrame(rows)
    if len(frame.drop(columns="variant").drop_duplicates()) == 1:
        frame = frame.iloc[:1]
    return Table(
        "price",
        "The price at the first sale" if subject.stored("sales") is not None else "The price",
        frame,
        columns,
        note,
    )


def _tables(scenario: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, table in scenario.items():
        if name == "assumed":
            yield from ((f"assumed.{key}", own) for key, own in table.items())
        elif name == "hedge":
            for hedge in table:
                yield f"hedge.{hedge['name']}", {k: v for k, v in hedge.items() if k != "name"}
        elif name == "book" and table:
            yield name, {key: value for key, value in table.items() if key != "products"}
            for product, terms in (table.get("products") or {}).items():
                own = {k: v for k, v in terms.items() if k != "premium" and v != "fair"}
                yield f"product.{product}", own  # without what the in-force file gives
        elif name == "funds" and table:
            yield from ((f"fund.{key}", own) for key, own in table.items())
        elif name == "market":
            yield name, {key: value for key, value in table.items() if key != "indices"}
            yield from ((f"index.{key}", own) for key, own in (table.get("indices") or {}).items())
        elif isinstance(table, dict | list):
            yield name, table


def _settings(subject: Subject) -> Table:
    scenario, rows = subject.scenario, []
    scenario["report"] = subject.settings.model_dump(mode="json")
    scenario["stress"] = {k: v for k, v in scenario["stress"].items() if v != 1}
    for name, table in _tables(scenario):
        text = _spell(table)
        if name.startswith("assumed.") and table == scenario.get(name.partition(".")[2]):
            text = "as in the world"
        elif name == "assumed.market" and table["model"] == "black_scholes":
            seen = [key for key in ("rate", "volatility") if table.get(key) is None]
            seen = [key for key in seen if key != "rate" or not table.get("curve")]
            text += f", at each day's own {' and '.join(seen)}" * bool(seen)
        kind, _, own = name.partition(".")
        heading = kind.replace("_", " ").capitalize() + f" “{own}”" * bool(own)
        if text:
            rows.append((_HEADINGS.get(name, heading), text))
    note = "Rates, fees and volatilities are decimals a year. What is unset, off or 0 is left out."
    frame = pd.DataFrame(rows, columns=["part", "settings"])
    return Table("scenario", f"The scenario{subject.for_focus}", frame, note=note)


def _is_said(key: str, value: object) -> bool:
    """A zero is worth saying in a table by years or ages, and for a few keys."""
    return bool(value) or (value == 0 and (key in _SAID_IF_ZERO or key[:1].isdigit()))


def _spell(value: Any, key: str = "") -> str:
    if isinstance(value, dict):
        parts = []
        for name, item in sorted(value.items(), key=lambda pair: pair[0] not in _KINDS):
            if (name, item) in _UNSAID:
                continue
            if text := _spell(item, name) if _is_said(name, item) else "":
                named = "" if name in _KINDS else f"{name.replace('_', ' ')} "
                parts.append(named + (f"({text})" if isinstance(item, dict) else text))
        return ", ".join(parts)
    if isinstance(value, list):
        items = [f"({_spell(x)})" if isinstance(x, dict) else _spell(x) for x in value]
        return f"[{', '.join(items[:_LONGEST_LIST])}{', …' * (len(items) > _LONGEST_LIST)}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.8g}"
    if value is None:
        return "none"
    is_path = key == "file" or (key in _KINDS and ".py:" in str(value))
    return PureWindowsPath(str(value)).name if is_path else str(value)


def _differences(subject: Subject) -> pd.DataFrame:
    """Return the settings that differ between runs, or that a sweep's labels do not spell out."""

    def flat(name: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from flat(f"{name}.{key}", item)
        elif value is not None:
            yield name, _spell(value, name.rpartition(".")[2])

    if RUN not in subject.keys:
        swept = {
            (key, item["labels"][key], _spell(value)): None
            for item in subject.variants.values()
            for key, value in item["values"].items()
            if isinstance(value, dict)
        }
        return pd.DataFrame(
            sorted(swept, key=lambda row: row[0]), columns=["key", "label", "settings"]
        )
    runs: dict[str, dict[str, str]] = {}
    for item in subject.variants.values():
        settings = dict(pair for table in _tables(item["scenario"]) for pair in flat(*table))
        runs.setdefault(item["labels"][RUN], settings)
    table = pd.DataFrame(runs).fillna("")
    return table[table.nunique(axis=1) > 1].rename_axis("key").reset_index(allow_duplicates=True)
