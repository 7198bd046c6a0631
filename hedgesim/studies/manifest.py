"""The record of how a result was made."""

import datetime
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hedgesim.core.notes import Note
from hedgesim.studies.planning import Planned
from hedgesim.studies.study import Study

FORMAT_VERSION = 2


def plain(value: Any) -> Any:
    """Return `value` as JSON can hold it. What it cannot, such as a plug-in, is named."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Path | datetime.date):
        return str(value)
    return f"<{(value if isinstance(value, type) else type(value)).__name__}>"


def manifest(
    study: Study, record: dict[str, Any], planned: list[Planned], notes: list[Note]
) -> dict[str, Any]:
    first = study.variants[0].scenario
    variants = [
        _describe(item) | {"scenario": scenario}
        for item, scenario in zip(planned, record["scenarios"], strict=True)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "title": first.title or study.name,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "seed": first.simulation.seed,
        "variants": plain(variants),
        "notes": [note._asdict() for note in dict.fromkeys(notes)],
        "inputs": record["inputs"],
        "packages": record["packages"],
        "code": record["code"],
    }


def _describe(item: Planned) -> dict[str, Any]:
    plan = item.plans[0]
    return {
        "name": item.variant.name,
        "labels": item.variant.labels,
        "values": item.variant.values,
        "paths": item.paths,
        "ledger_paths": plan.ledger_paths,
        "is_history": plan.world.is_history,
        "start": plan.world.calendar.start,
        "years": plan.horizon,
        "steps": plan.times.size - 1,
        "is_cut_short": any(plan.is_cut_short for plan in item.plans),
        "premium": plan.business.premium,
        "quote": asdict(item.quotes[0]),
    }
