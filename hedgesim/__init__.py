"""An event-driven backtester for the hedge programs behind insurance guarantees.

The names in `__all__` are the public API; docs/python.md describes them. Each is imported on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedgesim.api import price, run, save
    from hedgesim.behaviour.base import Behaviour
    from hedgesim.core.errors import InputError
    from hedgesim.core.notes import HedgesimWarning
    from hedgesim.state.decision import Choice, Situation
    from hedgesim.strategies.base import Positions, Strategy
    from hedgesim.strategies.view import View
    from hedgesim.studies.pricing import Quote
    from hedgesim.studies.result import Result
    from hedgesim.studies.storage import load

__all__ = [
    "Behaviour",
    "Choice",
    "HedgesimWarning",
    "InputError",
    "Positions",
    "Quote",
    "Result",
    "Situation",
    "Strategy",
    "View",
    "load",
    "price",
    "run",
    "save",
]

_HOMES = {
    "api": ("price", "run", "save"),
    "behaviour.base": ("Behaviour",),
    "core.errors": ("InputError",),
    "core.notes": ("HedgesimWarning",),
    "state.decision": ("Choice", "Situation"),
    "strategies.base": ("Positions", "Strategy"),
    "strategies.view": ("View",),
    "studies.pricing": ("Quote",),
    "studies.result": ("Result",),
    "studies.storage": ("load",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hedgesim.{module}"), name)
    raise AttributeError(f"module 'hedgesim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
