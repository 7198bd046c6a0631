"""Load users' classes from `file.py:Class`, and blame them clearly when they fail."""

import hashlib
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from hedgesim.core.errors import InputError, PluginError
from hedgesim.core.spec import locate

_PACKAGE = Path(__file__).resolve().parents[1]


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ".py" in name


def load_class(reference: str) -> Any:
    """Return the class that `file.py:Class` names."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise PluginError(f"write the plug-in {reference!r} as 'file.py:Class'")
    module = _load_module(locate(Path(file)))
    if not isinstance(found := getattr(module, name, None), type):
        classes = [
            key
            for key, item in vars(module).items()
            if isinstance(item, type) and item.__module__ == module.__name__
        ]
        raise PluginError(f"{file} has no class {name!r}; it has {', '.join(classes) or 'none'}")
    return found


def construct(given: Any, keys: Mapping[str, Any], method: str) -> Any:
    """Return a plug-in that has `method`, from a class and its keys or from a ready object."""
    name = given.__name__ if isinstance(given, type) else type(given).__name__
    if not callable(getattr(given, method, None)):
        raise PluginError(f"the plug-in {name} needs a method called {method!r}")
    if isinstance(given, type):
        with blame(f"the plug-in {name}", "when it was created"):
            return given(**keys)
    if keys:
        raise PluginError(f"{name} is already created, so it cannot take {', '.join(keys)}")
    return given


@contextmanager
def blame(who: str, when: str) -> Iterator[None]:
    """Report any exception inside the block as a fault of the plug-in `who`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise fault(who, when, error) from error


def fault(who: str, when: str, error: Exception) -> PluginError:
    """Describe an exception from a plug-in, with the last line of the user's own code."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename
        and "contextlib" not in frame.filename
        and not Path(frame.filename).is_relative_to(_PACKAGE)
    ]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return PluginError(f"{who} raised {type(error).__name__} {when}: {error}{where}")


def _load_module(path: Path) -> ModuleType:
    source = path.read_bytes()
    name = "hedgesim_plugin_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            with blame(path.name, "when it was loaded"):
                exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        # Workers may not see the file, so its code travels with the job.
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]
