"""A hash of what an object is and does, which is the same in every process.

A pickle will not serve: it names most functions instead of holding them, and orders sets by chance.
"""

import copyreg
import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType

from pydantic import BaseModel

_PLAIN = (type(None), bool, int, float, complex, str)


def fingerprint(item: object, packages: Collection[str] = ()) -> str:
    """Hash an object's state and code, with the helpers, globals and modules that the code uses.

    Code in hedgesim or an installed library counts by its name and version alone, unless it is in
    one of `packages`.
    """
    return _Hasher(packages).digest(item).hex()


def package_of(item: object) -> str:
    """Return the top-level package of a class or function, or of any other object's class."""
    named = item if isinstance(item, type | FunctionType) else type(item)
    return str(named.__module__).partition(".")[0]


def fields_of(model: BaseModel) -> dict[str, object]:
    """Return what a scenario table holds, less what it has only cached."""
    held = vars(model) | (model.__pydantic_extra__ or {}) | (model.__pydantic_private__ or {})
    kind = type(model)
    cached = {n for c in kind.__mro__ for n, x in vars(c).items() if isinstance(x, cached_property)}
    return {name: value for name, value in held.items() if name not in cached}


class _Hasher:
    def __init__(self, packages: Collection[str]) -> None:
        self._packages = packages
        # Each object is kept, so that its id is not given to another.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, item: object) -> bytes:
        if type(item) in _PLAIN:
            return hashlib.sha256(ascii(item).encode()).digest()
        if type(item) in (bytes, bytearray) and isinstance(item, bytes | bytearray):
            return hashlib.sha256(item).digest()
        if id(item) not in self._seen:
            self._seen[id(item)] = item, b"itself"
            total = hashlib.sha256(type(item).__name__.encode())
            for part in self._parts(item):
                total.update(self.digest(part))
            self._seen[id(item)] = item, total.digest()
        return self._seen[id(item)][1]

    def _parts(self, item: object) -> Collection[object]:
        match item:
            case list() | tuple() if type(item) in (list, tuple):
                return item
            case dict() | MappingProxyType() if type(item) in (dict, MappingProxyType):
                return list(item.items())
            case set() | frozenset():
                return sorted(map(self.digest, sorted(item, key=repr)))
            case CodeType():
                steps = item.co_code, item.co_exceptiontable
                return *steps, item.co_consts, item.co_names, item.co_varnames
            case CellType():
                with suppress(ValueError):  # an empty one
                    return [item.cell_contents]
                return []
            case FunctionType():
                return self._function(item)
            case property():
                return item.fget, item.fset
            case staticmethod() | classmethod():
                return [item.__func__]
            case ModuleType() if self._follows(item.__name__):
                return _members(item)
            case ModuleType():
                return item.__name__, _version(item.__name__)
            case type() if self._follows(item.__module__):
                return item.__name__, item.__bases__, _members(item)
            case type():
                return item.__module__, item.__qualname__, _version(item.__module__)
            case BaseModel():
                return type(item), fields_of(item)
        return type(item), self._state(item)

    def _function(self, function: FunctionType) -> Collection[object]:
        home = str(function.__globals__.get("__name__"))
        if not self._follows(home):  # but a library's decorator may close over a user's function
            return home, function.__qualname__, _version(home), function.__closure__
        given = function.__defaults__, function.__kwdefaults__, function.__closure__
        used = list(_used(function.__code__, function.__globals__))
        return function.__code__, *given, vars(function), used

    def _state(self, item: object) -> object:
        own = getattr(item, "__dict__", None)
        if own and "__wrapped__" in own and not self._follows(type(item).__module__):
            return own["__wrapped__"]  # compiled or memoised: the rest is its cache
        try:
            reduce = copyreg.dispatch_table.get(type(item))
            recipe = reduce(item) if reduce else item.__reduce_ex__(4)
        except Exception:  # such as an open file or a lock
            return own
        if isinstance(recipe, str):
            return recipe
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _follows(self, module: str) -> bool:
        package = str(module).partition(".")[0]
        if package in self._packages and package not in sys.stdlib_module_names:
            return True
        return package != "hedgesim" and not _is_library(package)


def _members(owner: type | ModuleType) -> list[tuple[str, object]]:
    """Return its attributes, less the bookkeeping that Python and pydantic add as they go."""
    return [
        (name, value)
        for name, value in sorted(vars(owner).items())
        if not name.startswith("__") or isinstance(value, FunctionType | staticmethod | classmethod)
    ]


def _used(code: CodeType, scope: dict[str, object]) -> Iterator[object]:
    """Yield the globals that `code` reads, and the modules that it imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if step.argval in scope:
                yield scope[step.argval]
            elif step.argval in ("globals", "eval", "exec"):  # it may read any of them
                yield {name: value for name, value in scope.items() if not name.startswith("__")}
        elif step.opname == "IMPORT_NAME":
            level, names = steps[place - 2].argval, steps[place - 1].argval
            with suppress(Exception):  # the code meets the fault itself, if it gets that far
                yield __import__(step.argval, scope, None, names, level)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _used(inner, scope)


def _is_library(package: str) -> bool:
    """Say whether a package came with Python or was installed, rather than written by the user."""
    module = sys.modules.get(package)
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return package in sys.stdlib_module_names if file is None else _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # On Windows the environment's own folder is listed too, and a user may work in it.
    roots = [Path(folder).resolve() for folder in folders if folder != sys.prefix]
    return any(Path(file).resolve().is_relative_to(root) for root in roots)


def _version(module: str) -> str:
    package = str(module).partition(".")[0]
    return "" if package in sys.stdlib_module_names else _installed_version(package)


@cache
def _installed_version(package: str) -> str:
    if stated := getattr(sys.modules.get(package), "__dict__", {}).get("__version__"):
        return str(stated)
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.version(package)
    return ""
