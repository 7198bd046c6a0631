"""Finished blocks, saved as they complete so that a broken run can be resumed."""

import hashlib
import json
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.core.notes import Note
from hedgesim.simulation.output import Output, Piece

_RECORD = "run.json"
_CHANGES = {
    "scenarios": "the scenario",
    "inputs": "an input file",
    "tables": "a table given from Python",
    "objects": "a plug-in",
    "code": "hedgesim's own code",
    "packages": "the installed software",
}


def partial_folder(out: Path) -> Path:
    out = out.resolve()
    return out.with_name(f"{out.name}.partial")


class Checkpoints:
    """They live beside the result's folder, in `NAME.partial`, until the result is stored."""

    def __init__(self, out: Path, record: dict[str, Any]) -> None:
        self._root, self._record = partial_folder(out), record
        name = hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]
        self._folder = self._root / name

    def check_resumable(self) -> None:
        if (self._folder / _RECORD).is_file():
            return
        others = sorted(self._root.glob(f"*/{_RECORD}"), key=lambda path: path.stat().st_mtime)
        if not others:
            notes.warn("there was no unfinished run to resume, so this one started afresh")
            return
        for same in self._root.parent.glob(f"*.partial/{self._folder.name}/{_RECORD}"):
            raise InputError(
                f"{self._root} is another run's: to resume this one, add"
                f" --out {same.parents[1].with_suffix('')}"
            )
        try:
            earlier = dict(json.loads(others[-1].read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{others[-1]} is damaged: run without --resume") from None
        changed = [
            words for key, words in _CHANGES.items() if earlier.get(key) != self._record[key]
        ]
        raise InputError(
            f"cannot resume {self._root}: {' and '.join(changed)} changed since it was run;"
            " undo that, or run without --resume"
        )

    def save(self, key: str, output: Output) -> None:
        if not (self._folder / _RECORD).is_file():
            with drafting(self._folder / _RECORD) as draft:
                draft.write_text(json.dumps(self._record), encoding="utf-8")
        arrays: list[Any] = [values for p in output.pieces for values in p.columns.values()]
        layout = [(piece.table, piece.hedge, list(piece.columns)) for piece in output.pieces]
        index = np.array(json.dumps({"pieces": layout, "notes": output.notes}))
        with drafting(self._folder / f"{key}.npz") as draft, draft.open("wb") as file:
            np.savez(file, *arrays, index=index)

    def load(self, key: str) -> Output | None:
        """Return a saved block, or None if it has to be run."""
        path = self._folder / f"{key}.npz"
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file, np.load(file) as saved:
                index = json.loads(str(saved["index"]))
                arrays = (saved[f"arr_{number}"] for number in range(len(saved.files) - 1))
                pieces = [
                    Piece(table, hedge, {name: next(arrays) for name in names})
                    for table, hedge, names in index["pieces"]
                ]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            notes.inform("a saved block was damaged, so it was run again")
            return None
        return Output(pieces, [Note(*note) for note in index["notes"]])

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):  # the unfinished runs of other scenarios stay
            self._root.rmdir()
