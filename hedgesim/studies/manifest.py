"""The record of how a result was made."""

import datetime
import hashlib
import json
import platform
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from hedgesim.core.notes import Note
from hedgesim.studies.planning import Planned
from hedgesim.studies.study import Study

FORMAT_VERSION = 1
_PACKAGES = ("hedgesim", "numpy", "scipy", "numba", "pandas", "pyarrow", "simpy", "arch", "pyesg")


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


def identity(study: Study) -> dict[str, Any]:
    """Return all that decides a study's result: its scenarios, its inputs and the code."""
    scenarios = [variant.scenario for variant in study.variants]
    return {
        "scenarios": [plain(scenario.model_dump(by_alias=True)) for scenario in scenarios],
        "inputs": {str(path): _digest(path) for path in study.files},
        "objects": [_own_code(s.behaviour, s.assumed.behaviour, *s.hedge) for s in scenarios],
        "packages": dict(_versions()),
    }


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _PACKAGES}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _own_code(*parts: Any) -> list[str]:
    """Describe the plug-ins, whose settings a dump of the scenario may not show."""
    found = []
    for part in parts:
        rule = getattr(getattr(part, "rule", None), "rule", getattr(part, "rule", None))
        if rule is not None and not type(rule).__module__.startswith("hedgesim."):
            methods: list[Any] = [getattr(type(rule), name, None) for name in ("target", "choose")]
            codes = [method.__code__ for method in methods if hasattr(method, "__code__")]
            constants = [c for code in codes for c in code.co_consts if not hasattr(c, "co_code")]
            state = [code.co_code for code in codes], constants, getattr(rule, "__dict__", None)
            try:
                found.append(hashlib.sha256(cloudpickle.dumps(state)).hexdigest())
            except Exception:  # an object that holds, say, an open file can still run here
                found.append(repr(rule))
    return found


def fingerprint(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]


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
