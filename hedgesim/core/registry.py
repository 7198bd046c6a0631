"""Named choices whose code is imported only when chosen."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import Any

from hedgesim.core.errors import InputError


class Registry(Mapping[str, Any]):
    """A mapping from a scenario's word to the object at `package.module:name`."""

    def __init__(self, what: str, package: str, **entries: str) -> None:
        self.what = what
        self._entries = {name: f"{package}.{where}" for name, where in entries.items()}

    def __getitem__(self, name: str) -> Any:
        return resolve_name(self._entries[name])

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def choose(self, name: object) -> Any:
        """Return the entry a user named."""
        if name not in self:
            raise InputError(f"unknown {self.what} {name!r}; {suggest(str(name), self)}")
        return self[str(name)]

    def resolve(self, given: str | type) -> Any:
        """Return the entry with a name, or a class that stands in for one."""
        return self.choose(given) if isinstance(given, str) else given


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the nearest of the `known` words as a question, or else all of them."""
    known = list(known)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(known)
