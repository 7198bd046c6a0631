"""A scenario table whose `model` or `kind` names its class: a built-in one, or a user's own."""

from typing import Any

from hedgesim.core import plugins
from hedgesim.core.errors import PluginError
from hedgesim.core.registry import Registry, suggest
from hedgesim.core.spec import Spec


def chosen(
    given: Any, key: str, registry: Registry, base: type[Spec], default: str | None = None
) -> Any:
    """Return the checked table. A bare name or class stands for a table with no other keys."""
    table = {key: given} if isinstance(given, str | type) else given
    if not isinstance(table, dict):
        return table
    if (name := table.get(key, None if table else default)) is None:
        raise ValueError(f"{key} is missing; {suggest('', registry)}")
    if not (isinstance(name, type) or plugins.is_reference(name)):
        return registry.choose(name).model_validate(table)
    own: Any = name if isinstance(name, type) else plugins.load_class(name)
    if base not in own.__mro__:
        raise PluginError(f"the plug-in {own.__name__} must subclass hedgesim.{base.__name__}")
    if own.__abstractmethods__:
        raise PluginError(
            f"the plug-in {own.__name__} needs {', '.join(sorted(own.__abstractmethods__))}"
        )
    keys = {k: value for k, value in table.items() if k != key}
    if own.model_fields[key].default in (base.model_fields[key].default, None):
        keys[key] = name if isinstance(name, str) else own.__name__
    return own.model_validate(keys)
