"""All that decides a study's result, so that blocks of different runs are never mixed."""

import datetime
import hashlib
import platform
import uuid
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

from pydantic import BaseModel

from hedgesim.core.files import digest
from hedgesim.core.fingerprint import fields_of, fingerprint, package_of
from hedgesim.studies.manifest import plain
from hedgesim.studies.study import Study

_PACKAGES = ("hedgesim", "numpy", "scipy", "numba", "pandas", "pyarrow", "simpy", "arch", "pyesg")
_TABLE_PACKAGES = ("numpy", "pandas", "pyarrow")
_WRITTEN_OUT = (type(None), int, float, str, PurePath, datetime.date)
"""What the dump of a scenario shows in full."""


def identity(study: Study) -> dict[str, Any]:
    scenarios = [variant.scenario for variant in study.variants]
    given = {id(item): item for item in _brought(scenarios, set())}.values()
    tables = [item for item in given if package_of(item) in _TABLE_PACKAGES]
    plugins = [item for item in given if package_of(item) not in _TABLE_PACKAGES]
    return {
        "scenarios": [plain(scenario.model_dump(by_alias=True)) for scenario in scenarios],
        "inputs": {str(path): digest(path) for path in study.files},
        "tables": _hash(tables, set()),
        "objects": _hash(plugins, set(map(package_of, plugins)) - {"hedgesim"}),
        "code": own_code(),
        "packages": dict(_versions()),
    }


def _brought(item: object, seen: set[int]) -> Iterator[object]:
    """Yield what the user brought: whatever a scenario holds that is neither plain nor ours."""
    if isinstance(item, _WRITTEN_OUT) or id(item) in seen:
        return
    if isinstance(item, BaseModel) and package_of(item) == "hedgesim":
        seen.add(id(item))
        parts = list(fields_of(item).values())
    elif package_of(item) == "builtins" and isinstance(item, dict | list | tuple):
        seen.add(id(item))
        parts = list(item.values() if isinstance(item, Mapping) else item)
    else:
        parts = []
        yield item
    for part in parts:
        yield from _brought(part, seen)


def _hash(items: list[object], packages: set[str]) -> str:
    try:
        return fingerprint(items, packages)
    except Exception:  # it can still run, but cannot be shown to be unchanged
        return uuid.uuid4().hex


@cache
def own_code() -> str:
    """Return a hash of hedgesim's source, the same in a wheel as in any checkout of it."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    names = (path.relative_to(package) for path in package.rglob("[!.]*"))
    for name in sorted(n.as_posix() for n in names if n.suffix in (".py", ".toml")):
        if not name.startswith("bundled/"):
            total.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:16]


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _PACKAGES}
