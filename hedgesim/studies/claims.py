"""Keep a result's folder for one run at a time, by a lock that ends with the run's process."""

import atexit
import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from hedgesim.core import notes
from hedgesim.core.files import WriteError, numbered, writing
from hedgesim.studies.checkpoints import partial_folder

_MOST_UNFINISHED = 1000
# The system's locks keep processes apart, but not the threads of one.
_holders: dict[Path, int] = {}
_guard = threading.Lock()


@contextmanager
def claiming(folder: Path) -> Iterator[None]:
    """Hold `folder` for this run, or refuse one that is in use or cannot be written."""
    if _holders.get(folder.resolve()) == threading.get_ident():
        yield
        return
    with _holding(folder) as is_held:
        if not is_held:
            raise WriteError(f"another run is writing {folder}: wait, or choose another folder")
        if folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
            raise WriteError(f"cannot write {folder}, which is read-only: choose another place")
        yield


@contextmanager
def claiming_unused(first: Path, resume: bool = False) -> Iterator[Path]:
    """Hold the first of `name`, `name-2`, ... that neither exists nor is held by another run.

    To `resume`, one with an unfinished run comes first.
    """
    unfinished = []
    if resume:
        names = islice(numbered(first), _MOST_UNFINISHED)
        unfinished = [name for name in names if partial_folder(name).is_dir()]
    for folder in chain(unfinished, numbered(first)):
        if not folder.exists():
            with _holding(folder) as is_held:
                if is_held and not folder.exists():  # its holder may just have finished
                    yield folder
                    return


def unused_folder(parent: Path, name: str) -> Path:
    """Return the folder of `claiming_unused`, held for as long as this process lasts."""
    atexit.register((stack := ExitStack()).close)
    return stack.enter_context(claiming_unused(parent / name))


@contextmanager
def _holding(folder: Path) -> Iterator[bool]:
    """Yield whether the lock beside `folder` was won. Making it shows that drafts can be made."""
    place = folder.resolve()
    with _guard, writing(folder):
        path = place.with_name(f".{place.name}.lock")
        made = [parent for parent in place.parents if not parent.exists()]
        if file := None if place in _holders else _lock(path):
            _holders[place] = threading.get_ident()
    if file is None:
        yield False
        return
    try:
        yield True
    finally:
        with _guard, suppress(OSError):
            del _holders[place]
            with file:
                if sys.platform == "win32":  # where an open file cannot be removed
                    file.close()
                path.unlink()
            for parent in made:  # only if the run left them empty
                parent.rmdir()


def _lock(path: Path) -> BinaryIO | None:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            file = path.open("ab")
        except FileNotFoundError:
            if path.parent.exists():
                raise
            continue  # another run has just removed the empty folder
        try:
            _lock_at_once(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                return None
            notes.warn(f"{path.parent} takes no locks: give runs that overlap each its own --out")
            return file
        with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()


def _lock_at_once(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike flock, this is not inherited by workers, which outlive a killed run for a moment.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
