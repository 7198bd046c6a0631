"""Several results as one, in which each run is a variant."""

from collections.abc import Sequence

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.outcome import RUN
from hedgesim.studies.result import Result


def combine(results: Sequence[Result]) -> Result:
    if len(results) == 1:
        return results[0]
    runs = dict(zip(_names(results), results, strict=True))
    variants, notes = [], []
    inputs: dict[str, str] = {}
    renamed: dict[str, dict[str, str]] = {run: {} for run in runs}
    for run, result in runs.items():
        for item in result.manifest["variants"]:
            name = renamed[run][item["name"]] = run + f", {item['name']}" * bool(item["labels"])
            swept = {key: {RUN: run} | item[key] for key in ("labels", "values")}
            variants.append(item | swept | {"name": name})
        notes += [note | {"text": f"{run}: {note['text']}"} for note in result.manifest["notes"]]
        inputs |= {f"{path} ({run})": digest for path, digest in result.manifest["inputs"].items()}
    if len({item["premium"] for item in variants}) > 1:
        text = "the premiums differ from run to run, and amounts are not scaled to match"
        notes.append({"level": "warning", "text": text})

    def stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        parts = [
            table.assign(variant=table["variant"].map(renamed[run]))
            for run, table in tables.items()
            if len(table)
        ]
        return pd.concat(parts or tables.values(), ignore_index=True)

    paths, ledger, profile = (
        stack({run: getattr(result, name) for run, result in runs.items()})
        for name in ("paths", "ledger", "profile")
    )
    tables = {
        name: stack({run: r.tables[name] for run, r in runs.items() if name in r.tables})
        for name in dict.fromkeys(name for result in results for name in result.tables)
    }
    manifest = results[0].manifest | {"variants": variants, "notes": notes, "inputs": inputs}
    manifest["title"] = f"A comparison of {formatting.listed(runs)}"
    return Result(manifest, paths, ledger, results[0].events.iloc[:0], profile, tables)


def _names(results: Sequence[Result]) -> list[str]:
    """Name each run after its folder or title, with a number where those are the same."""
    names = [r.folder.resolve().name if r.folder else r.title for r in results]
    return [name + f" ({k})" * (names.count(name) > 1) for k, name in enumerate(names, 1)]
