"""Tell a sound stored result from a damaged one."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from hedgesim.core.errors import InputError
from hedgesim.core.files import digest
from hedgesim.studies.manifest import FORMAT_VERSION

MANIFEST = "manifest.json"
_REMEDY = "restore the folder from a copy, or run the study again"


def hashes(folder: Path, manifest: Mapping[str, object]) -> dict[str, str]:
    """Hash what is read back. The report and summary are derived, and may be written again."""
    tables = sorted(folder.rglob("*.parquet"))
    found = {path.relative_to(folder).as_posix(): digest(path) for path in tables}
    return found | {MANIFEST: _own_hash(manifest)}


def _own_hash(manifest: Mapping[str, object]) -> str:
    rest = json.loads(json.dumps({key: manifest[key] for key in manifest if key != "hashes"}))
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except FileNotFoundError:
        raise InputError(f"{folder} is no finished result: it has no {MANIFEST}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is no result's manifest ({error})") from None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{folder} has result format {version}: upgrade hedgesim to open it")
    if "hashes" not in manifest:
        if version != 1:
            raise InputError(f"{path} is damaged at hashes (they are missing): {_REMEDY}")
        _check_shape(path, manifest)
    elif not isinstance(stored := manifest["hashes"], dict) or (
        stored.get(MANIFEST) != _own_hash(manifest)
    ):
        raise InputError(f"{path} is damaged, or was changed after the run: {_REMEDY}")
    return manifest


def read_table(folder: Path, name: str, manifest: Mapping[str, Any]) -> pd.DataFrame:
    path = folder / name
    try:
        is_sound = "hashes" not in manifest or manifest["hashes"].get(name) == digest(path)
        table = pd.read_parquet(path) if is_sound else None
    except MemoryError:
        raise
    except Exception as error:  # pandas acts on the file's own metadata, so anything can be raised
        raise InputError(f"{path} is missing or damaged ({error}): {_REMEDY}") from None
    if table is None or not ("hashes" in manifest or _belongs(name, table, manifest)):
        raise InputError(f"{path} is damaged, or is not the file that this run wrote: {_REMEDY}")
    return table


# Results of release 0.1.0 have no hashes, so they are held to the shape that it wrote.

_COLUMNS = {
    "paths.parquet": {"variant", "hedge", "path", "pnl"},
    "ledger.parquet": {"variant", "hedge", "path", "time", "surplus"},
}


def _belongs(name: str, table: pd.DataFrame, manifest: Mapping[str, Any]) -> bool:
    if table.empty:
        return name != "paths.parquet"
    variants = {variant["name"] for variant in manifest["variants"]}
    named = set(table["variant"].unique()) if "variant" in table else set()
    return named <= variants and _COLUMNS.get(name, set()) <= set(table.columns)


class _Shape(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class _Quote(_Shape):
    rider_fee: float | None
    net_liability: float | None
    contract_value: float | None
    engine: str


class _Market(_Shape):
    model: str


class _Assumed(_Shape):
    market: _Market


class _Hedge(_Shape):
    name: str


class _Scenario(_Shape):
    contract: dict[str, JsonValue] | None
    book: dict[str, JsonValue] | None
    market: _Market
    mortality: dict[str, JsonValue]
    behaviour: dict[str, JsonValue]
    assumed: _Assumed
    stress: dict[str, JsonValue]
    hedge: list[_Hedge]
    simulation: dict[str, JsonValue]
    report: dict[str, JsonValue]


class _Variant(_Shape):
    name: str
    labels: dict[str, str]
    values: dict[str, JsonValue]
    paths: int
    ledger_paths: int
    is_history: bool
    start: str | None
    years: float
    steps: int
    is_cut_short: bool
    premium: float
    quote: _Quote
    scenario: _Scenario


class _Note(_Shape):
    level: Literal["warning", "info"]
    text: str


class _Packages(_Shape):
    hedgesim: str


class _Manifest(_Shape):
    format_version: Literal[1]
    name: str
    title: str
    created: str = Field(pattern=r"^\d{4}-\d\d-\d\d")
    seed: int
    variants: list[_Variant] = Field(min_length=1)
    notes: list[_Note]
    inputs: dict[str, str]
    packages: _Packages
    files: list[str]


def _check_shape(path: Path, manifest: object) -> None:
    try:
        _Manifest.model_validate(manifest)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise InputError(f"{path} is damaged at {key} ({fault['msg']}): {_REMEDY}") from None
