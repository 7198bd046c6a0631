"""The folders that a user works in."""

import os
import shutil
import tomllib
from pathlib import Path

from hedgesim.core import bundled


def init(folder: str | os.PathLike[str]) -> list[Path]:
    """Lay out a workspace. Return the files that were already there, which are left as they are."""
    kept = []
    (Path(folder) / "reports").mkdir(parents=True, exist_ok=True)
    for name in bundled.FOLDERS:
        Path(folder, name).mkdir(exist_ok=True)
        for source in sorted(path for path in bundled.folder(name).iterdir() if path.is_file()):
            if (target := Path(folder, name, source.name)).exists():
                kept.append(target)
            else:
                shutil.copyfile(source, target)
    return kept


def scenarios() -> dict[str, str]:
    """Return the title of each bundled scenario, by name."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        for name, path in bundled.scenarios().items()
    }
