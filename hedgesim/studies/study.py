"""Read a scenario from a file, a bundled name or plain objects, and expand its sweep."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from hedgesim.core import bundled
from hedgesim.core.errors import InputError
from hedgesim.core.notes import Note, add, collect
from hedgesim.core.registry import suggest
from hedgesim.core.spec import relative_to
from hedgesim.studies.cascade import with_steps
from hedgesim.studies.overrides import BASE, Table, assign, expand
from hedgesim.studies.plausibility import check_plausible
from hedgesim.studies.scenario import ALREADY_REPORTED, Scenario
from hedgesim.studies.toml_text import read_toml, slip

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_MEMBER = re.compile(r"float|int|bool|date|str|constrained-\w+|[\w-]+\[.*\]")
_DETAIL = re.compile(r", (unable|input|got|invalid) .*")


@dataclass(frozen=True)
class Variant:
    labels: dict[str, str]
    """The value of each swept key, in words."""
    values: Table
    scenario: Scenario

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={label}" for key, label in self.labels.items()) or BASE


@dataclass(frozen=True)
class Study:
    name: str
    origin: str
    """What messages call the scenario."""
    variants: list[Variant]
    files: list[Path]
    """Every input file and plug-in."""
    notes: list[Note]

    def where(self, variant: Variant) -> str:
        return self.origin + (f" ({variant.name})" if variant.labels else "")


def load_study(source: Source, settings: Mapping[str, Any] | None = None) -> Study:
    """Check every variant of a scenario, with the dotted keys in `settings` changed."""
    read: list[Note] = []
    if isinstance(source, Mapping):
        name, origin, folder, table = "study", "the scenario", Path.cwd(), dict(source)
    else:
        path = find_scenario(source)
        with collect() as read:
            name, origin, folder, table = path.stem, path.name, path.parent, read_toml(path)
    where, variants = origin, []
    try:
        with relative_to(folder) as inputs, collect() as noted:
            for key, value in (settings or {}).items():
                table = assign(table, key, value)
            for labels, values, own in with_steps(expand(table)):
                where = origin + (f" ({', '.join(labels.values())})" if labels else "")
                variants.append(Variant(labels, values, Scenario.model_validate(own)))
                check_plausible(variants[-1].scenario)
    except ValidationError as error:
        for note in read:  # a wrong guess of the encoding may be the cause
            add(note)
        raise InputError(explain(error, where)) from None
    except InputError as error:
        raise type(error)(f"{where}: {error}") from error
    return Study(name, origin, variants, inputs.files, read + noted)


def find_scenario(source: str | os.PathLike[str]) -> Path:
    path, named = Path(source), bundled.scenarios()
    for candidate in (path, Path("scenarios", f"{source}.toml"), named.get(str(source))):
        if candidate is not None and candidate.is_file():
            return candidate
    raise InputError(f"{source} is no file or bundled scenario; {suggest(path.stem, named)}")


def explain(error: ValidationError, where: str) -> str:
    """Return every fault that pydantic found, each with its dotted key."""
    by_key: dict[str, list[Any]] = {}
    for fault in error.errors():
        # pydantic also names the member of a union that it tried, which is no key.
        steps = [str(step) for step in fault["loc"] if not _MEMBER.fullmatch(str(step))]
        if ALREADY_REPORTED not in fault["msg"]:
            by_key.setdefault(".".join(steps), []).append(fault)
    innermost = [key for key in by_key if not any(k.startswith(f"{key}.") for k in by_key)]
    lines = [(key + _complaint(by_key[key])).lstrip(": ") for key in innermost]
    return f"{where}: {lines[0]}" if len(lines) == 1 else "\n  ".join([f"{where}:", *lines])


def _complaint(faults: list[Any]) -> str:
    """Describe what is wrong with one key, which may have failed each member of a union."""
    first, given = faults[0], faults[0]["input"]
    if first["type"] == "missing":
        return " is missing"
    if first["type"] == "value_error":
        return ": " + str(first["msg"]).removeprefix("Value error, ")
    wanted = [
        "a table" if fault["type"] == "model_type" else fault["msg"].partition("should be ")[2]
        for fault in faults
    ]
    if not wanted[0]:
        return f": {first['msg']}"
    choices = " or ".join(dict.fromkeys(_DETAIL.sub("", text) for text in wanted if text))
    looks_like_percent = first["type"].startswith("less_than") and first["msg"][-2:] in (" 1", " 3")
    hint = " (rates and shares are decimals: 2% is 0.02)" if looks_like_percent else ""
    if (
        isinstance(given, str)
        and re.search(r"\d|[“”‘’]", given)
        and (typed := slip(f"key = {given}"))
    ):
        hint = "" if "quotes:" in typed else f" ({typed})"
    return f" should be {choices}, not {given!r}{hint}"
