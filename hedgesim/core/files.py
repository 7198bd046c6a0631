"""Write a file so that it is whole or unchanged, and is not lost if it cannot take its place."""

import errno
import hashlib
import itertools
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hedgesim.core.errors import InputError

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


class WriteError(InputError, OSError):
    """A file or folder cannot be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a refusal inside the block as one to write `path`."""
    try:
        yield
    except OSError as error:
        if error.errno in DISK_FULL or isinstance(error, WriteError):
            raise
        raise WriteError(f"cannot write {path} ({error}): choose another place") from error


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` if the block succeeds."""
    draft = draft_of(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    try:
        yield draft
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    try:
        draft.replace(path)
    except OSError as error:
        raise set_aside(draft, path, error) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft")


def set_aside(draft: Path, wanted: Path, cause: Exception) -> WriteError:
    """Give a finished draft a name that can be seen, and return the error that says where it is."""
    suffix = wanted.suffix if draft.is_file() else ""
    stem = wanted.with_name(f"{wanted.name.removesuffix(suffix)}-new")
    names = (name.with_name(name.name + suffix) for name in numbered(stem))
    with suppress(OSError):
        draft = draft.rename(next(name for name in names if not name.exists()))
    return WriteError(
        f"could not replace {wanted} ({cause}); another program, such as Excel, may have it open."
        f" Nothing is lost: the new one is complete in {draft}"
    )


def numbered(path: Path) -> Iterator[Path]:
    """Yield `name`, `name-2`, `name-3` and so on."""
    yield path
    for number in itertools.count(2):
        yield path.with_name(f"{path.name}-{number}")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
