"""The errors a user can put right."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits 2."""


class PluginError(InputError):
    """A user's strategy or behaviour raised, or returned something unusable."""


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Put `where` before the message of any bad input found inside the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from error
