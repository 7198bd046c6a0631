"""Change a scenario's keys, as `--set` and `[sweep]` do."""

import itertools
import math
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from hedgesim.core.errors import InputError
from hedgesim.studies.toml_text import diagnose

Table: TypeAlias = dict[str, Any]
MOST_VARIANTS = 1000
BASE = "base"
"""The name of the only variant of a study with no sweep."""


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, and a bare word is a string."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, such as market.volatility=0.25")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError as error:
        if text.lstrip()[:1] in ("[", "{", '"'):
            cause = diagnose(f"value = {text}", error)
            raise InputError(f"--set {setting}: the value is not valid TOML: {cause}") from None
        return key.strip(), text.strip()


def assign(table: Table, key: str, value: Any) -> Table:
    """Return a copy of `table` with a dotted key set.

    `hedge.KEY` reaches every hedge; `hedge.NAME.KEY` and `hedge.0.KEY` reach one.
    """
    head, _, rest = key.partition(".")
    if head == "sweep" and rest:
        return table | {"sweep": flatten(table.get("sweep", {})) | {rest.strip("\"'"): value}}
    if head == "hedge" and rest and not table.get("hedge"):
        raise InputError(f"cannot set {key}: the scenario has no [[hedge]]")
    changed: Table = _assign(table, key.split("."), value, key)
    return changed


def _assign(held: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    head, *rest = path
    if isinstance(held, dict):
        return held | {head: _assign(held.get(head, {}), rest, value, key)}
    if not isinstance(held, list):
        raise InputError(f"cannot set {key}: what comes before {head!r} is a value, not a table")
    names = [item.get("name") if isinstance(item, dict) else None for item in held]
    if rest and head in names:
        chosen = names.index(head)
    elif head.isdigit():
        if (chosen := int(head)) >= len(held):
            raise InputError(f"cannot set {key}: there are only {len(held)}, counted from 0")
    else:
        return [_assign(item, path, value, key) for item in held]
    return [_assign(item, rest, value, key) if k == chosen else item for k, item in enumerate(held)]


def flatten(sweep: Any, prefix: str = "") -> Table:
    """Return a sweep by dotted key, whether or not the keys were quoted."""
    if not isinstance(sweep, Mapping):
        raise InputError('sweep should be a table of "dotted.key" = [values]')
    flat: Table = {}
    for key, values in sweep.items():
        if isinstance(values, Mapping):
            flat |= flatten(values, f"{prefix}{key}.")
        else:
            flat[prefix + key] = values
    return flat


def expand(table: Table) -> Iterator[tuple[dict[str, str], Table, Table]]:
    """Yield each combination of a scenario's sweep: its labels, its values and its scenario."""
    sweep = flatten(table.get("sweep", {}))
    table = {key: value for key, value in table.items() if key != "sweep"}
    choices = {key: _choices(key, values) for key, values in sweep.items()}
    if (count := math.prod(map(len, choices.values()))) > MOST_VARIANTS:
        raise InputError(f"the sweep has {count:,} variants; the limit is {MOST_VARIANTS:,}")
    for labels in itertools.product(*choices.values()):
        chosen = dict(zip(choices, labels, strict=True))
        values, variant = {key: choices[key][label] for key, label in chosen.items()}, table
        for key, value in values.items():
            variant = assign(variant, key, value)
        yield chosen, values, variant


def _choices(key: str, values: Any) -> Table:
    """Return a swept key's values by label. A table may carry a `label` of its own."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"sweep.{key} should be a list of at least one value")
    choices: Table = {}
    for value in values:
        label = _spell(value)
        if isinstance(value, dict) and "label" in value:
            label, value = str(value["label"]), {k: v for k, v in value.items() if k != "label"}
        if label in choices:
            raise InputError(f"sweep.{key} has {label} twice")
        choices[label] = value
    return choices


def _spell(value: Any) -> str:
    if isinstance(value, dict):
        bare = ("model", value.get("model"))  # as in "barrier 1.3"
        words = [_spell(v) if k in bare else f"{k} {_spell(v)}" for k, v in value.items()]
        return " ".join(words) or "none"
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(_spell, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
