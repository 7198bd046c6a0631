"""A result on disk. A folder is complete or absent, and never half written."""

import json
import os
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hedgesim.core.errors import InputError
from hedgesim.core.files import draft_of, drafting, set_aside
from hedgesim.studies.integrity import MANIFEST, hashes, read_manifest, read_table
from hedgesim.studies.migrations import migrate
from hedgesim.studies.result import Result

_MAIN = ("paths", "ledger", "events", "profile")
_ROW_GROUP = 250_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_replaceable(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier result."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file: choose a folder for the result")
    try:
        ours = {MANIFEST, *json.loads((folder / MANIFEST).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if foreign := sorted(set(_files(folder)) - ours):
        raise InputError(
            f"{folder} holds {foreign[0]}, which is no part of a result and would be lost:"
            " choose a new or empty folder"
        )


def _files(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def save(result: Result, folder: Path, write_report: Callable[[Result, Path], object]) -> None:
    """Write beside `folder`, and take its place only when everything is there."""
    folder = folder.resolve()
    draft = draft_of(folder)
    try:
        (draft / "tables").mkdir(parents=True)
        tables = {name: getattr(result, name) for name in _MAIN}
        tables |= {f"tables/{name}": table for name, table in result.tables.items()}
        with ThreadPoolExecutor(1) as thread:  # Arrow writes while Python draws the report
            writes = [
                thread.submit(_write_parquet, _arrow(table), draft / f"{name}.parquet")
                for name, table in tables.items()
            ]
            write_csv(result.summary, draft / "summary.csv")
            write_report(result, draft / "report.html")
            for write in writes:
                write.result()
        result.manifest["files"] = _files(draft)
        result.manifest["hashes"] = hashes(draft, result.manifest)
        text = json.dumps(result.manifest, indent=2, ensure_ascii=False, allow_nan=False)
        (draft / MANIFEST).write_text(text, encoding="utf-8")
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    try:
        _replace(folder, draft)
    except (OSError, InputError) as error:
        raise set_aside(draft, folder, error) from error
    result.folder = folder


def _replace(folder: Path, draft: Path) -> None:
    """Put the draft in the folder's place, or leave both as they were."""
    check_replaceable(folder)
    earlier = draft.with_suffix(".earlier")
    move: Callable[[Path, Path], object] = Path.rename
    moves = [(folder, earlier)] * folder.exists() + [(draft, folder)]
    if folder.exists() and (Path.cwd().resolve() == folder or os.path.ismount(folder)):
        # The folder itself cannot move, so the manifest goes first and comes back last.
        old = sorted(_files(folder), key=lambda name: name != MANIFEST)
        new = sorted(_files(draft), key=lambda name: name == MANIFEST)
        move, moves = _move_file, [(folder / name, earlier / name) for name in old]
        moves += [(draft / name, folder / name) for name in new]
    with ExitStack() as undo:
        for source, target in moves:
            move(source, target)
            undo.callback(move, target, source)
        undo.pop_all()
    for spent in (earlier, draft):
        shutil.rmtree(spent, ignore_errors=True)


def _move_file(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _arrow(table: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(table, preserve_index=False, nthreads=1)


def _write_parquet(data: pa.Table, path: Path) -> None:
    words = [field.name for field in data.schema if not pa.types.is_floating(field.type)]
    pq.write_table(data, path, row_group_size=_ROW_GROUP, use_dictionary=words)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table in which no text can run as a spreadsheet formula."""

    def as_text(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    safe = table.astype(object).map(as_text).rename(columns=as_text)
    with drafting(path) as draft:
        safe.to_csv(draft, index=False, encoding="utf-8")


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a stored result."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    main = [read_table(folder, f"{name}.parquet", manifest) for name in _MAIN]
    names = [Path(file).stem for file in manifest["files"] if file.startswith("tables/")]
    tables = {name: read_table(folder, f"tables/{name}.parquet", manifest) for name in names}
    return migrate(Result(manifest, *main, tables=tables, folder=folder))  # type: ignore[misc]
