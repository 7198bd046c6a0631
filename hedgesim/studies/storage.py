"""A result on disk. A folder is complete or absent, and never half written."""

import json
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hedgesim.core.errors import InputError
from hedgesim.studies.manifest import FORMAT_VERSION
from hedgesim.studies.result import Result

_MAIN = ("paths", "ledger", "events", "profile")
_MANIFEST = "manifest.json"
_ROW_GROUP = 250_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def unused_folder(parent: Path, name: str) -> Path:
    """Return `parent/name`, or the first of `name-2`, `name-3`, ... that does not exist."""
    folder, number = parent / name, 1
    while folder.exists():
        number += 1
        folder = parent / f"{name}-{number}"
    return folder


def check_replaceable(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier result."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file: choose a folder for the result")
    found = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    try:
        ours = {_MANIFEST, *json.loads((folder / _MANIFEST).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if foreign := sorted(found - ours):
        raise InputError(
            f"{folder} holds {foreign[0]}, which is no part of a result and would be lost:"
            " choose a new or empty folder"
        )


def save(result: Result, folder: Path, write_report: Callable[[Result, Path], object]) -> None:
    """Write beside `folder`, and take its place only when everything is there."""
    folder = folder.resolve()
    check_replaceable(folder)
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        (draft / "tables").mkdir(parents=True)
        for name in _MAIN:
            _write_parquet(getattr(result, name), draft / f"{name}.parquet")
        for name, table in result.tables.items():
            _write_parquet(table, draft / "tables" / f"{name}.parquet")
        write_csv(result.summary, draft / "summary.csv")
        write_report(result, draft / "report.html")
        files = sorted(p.relative_to(draft).as_posix() for p in draft.rglob("*") if p.is_file())
        result.manifest["files"] = files
        text = json.dumps(result.manifest, indent=2, ensure_ascii=False, allow_nan=False)
        (draft / _MANIFEST).write_text(text, encoding="utf-8")
        _replace(folder, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    result.folder = folder


def _replace(folder: Path, draft: Path) -> None:
    check_replaceable(folder)
    if folder.exists() and (Path.cwd().resolve() == folder or os.path.ismount(folder)):
        # The folder itself cannot move, so the manifest goes first and comes back last.
        for old in sorted(folder.iterdir(), key=lambda path: path.name != _MANIFEST):
            shutil.rmtree(old) if old.is_dir() else old.unlink()
        for new in sorted(draft.iterdir(), key=lambda path: path.name == _MANIFEST):
            shutil.move(new, folder / new.name)
        return
    earlier = draft.with_suffix(".earlier")
    try:
        if folder.exists():
            folder.rename(earlier)
        draft.rename(folder)
    finally:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
    shutil.rmtree(earlier, ignore_errors=True)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    data = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    words = [field.name for field in data.schema if not pa.types.is_floating(field.type)]
    pq.write_table(data, path, row_group_size=_ROW_GROUP, use_dictionary=words)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table in which no text can run as a spreadsheet formula."""

    def as_text(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    safe = table.astype(object).map(as_text).rename(columns=as_text)
    safe.to_csv(path, index=False, encoding="utf-8")


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a stored result."""
    folder = Path(folder)
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        version, files = manifest["format_version"], list(manifest["files"])
    except FileNotFoundError:
        raise InputError(f"{folder} is no finished result: it has no {_MANIFEST}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / _MANIFEST} is no result's manifest ({error})") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{folder} has result format {version}: upgrade hedgesim to open it")
    main = [_read_parquet(folder / f"{name}.parquet") for name in _MAIN]
    names = [Path(file).stem for file in files if file.startswith("tables/")]
    tables = {name: _read_parquet(folder / "tables" / f"{name}.parquet") for name in names}
    return Result(manifest, *main, tables=tables, folder=folder)  # type: ignore[misc]


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is missing or damaged ({error})") from None
