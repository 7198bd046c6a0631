"""Write scenario.md from the scenario's own schema: `python docs/scenario_reference.py`."""

import ast
import datetime
import inspect
import json
import re
import types
import typing
from collections import defaultdict
from functools import cache
from itertools import pairwise
from pathlib import Path

from hedgesim.behaviour import BEHAVIOURS
from hedgesim.behaviour.base import Behaviour
from hedgesim.contracts import CONTRACTS
from hedgesim.contracts.base import Contract
from hedgesim.core.spec import Spec
from hedgesim.data.sources import LifeTableSource, SeriesSource, Source
from hedgesim.instruments import INSTRUMENTS
from hedgesim.instruments.base import Instrument
from hedgesim.markets import MARKETS
from hedgesim.markets.base import Market
from hedgesim.mortality import MORTALITY
from hedgesim.mortality.base import Mortality
from hedgesim.strategies import STRATEGIES
from hedgesim.strategies.hedge import Hedge
from hedgesim.studies.scenario import Scenario

PAGE = Path(__file__).parent / "reference" / "scenario.md"
HEAD = """# Scenario reference

A scenario is a TOML file, or the same tables as a Python dict. Rates, fees and volatilities are
decimals a year, and model rates compound continuously. File names are relative to the scenario.
An unknown key is an error. `python docs/scenario_reference.py` writes this page from the schema.

`--set KEY=VALUE` changes a dotted key to a TOML value, and a bare word is a string. `hedge.KEY`
reaches every hedge, and `hedge.NAME.KEY` or `hedge.0.KEY` one of them.

A `[sweep]` table of `"dotted.key" = [values]` runs every combination, up to 1,000. A value may be a
whole table, which a `label` key names. Simulated variants step through the union of their dates,
so that they share their random numbers. `hedgesim price` leaves the sweep out.
"""
# Where each family of tables is described, the key that chooses among them, and the choices.
CHOICES = {
    Contract: ("contract", "kind", CONTRACTS),
    Market: ("market", "model", MARKETS),
    Mortality: ("mortality", "model", MORTALITY),
    Behaviour: ("behaviour", "model", BEHAVIOURS),
    Hedge: ("hedge", "strategy", STRATEGIES),
    Instrument: ("hedge.instruments", "kind", INSTRUMENTS),
}
HOMES = {family: path for family, (path, _, _) in CHOICES.items()}
CHOSEN = {spec for _, _, registry in CHOICES.values() for _, spec in registry.items()}
WORDS = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "file"}
WORDS |= {datetime.date: "date", typing.Any: "object"}
# Tables that many keys share: their headings, and a key under which to describe what is inside.
SHARED = {
    SeriesSource: ("Any series from a file", "market.equity"),
    LifeTableSource: ("Any life table", "mortality"),
    Source: ("Any file", ""),
}


class Page:
    """Each table stands once, under the first key that leads to it. Later keys link to it."""

    def __init__(self):
        self.titles = {Scenario: "Top level"} | {spec: title for spec, (title, _) in SHARED.items()}
        self.waiting, self.kind_name = [], ""
        self.paths, self.owners = defaultdict(dict), {}
        for spec, path in HOMES.items():
            self.name(spec, path)

    def link(self, spec, path, text="table"):
        if spec not in self.titles:
            self.name(spec, path)
        if spec not in self.paths and HOMES.get(spec, path) == path and path:
            self.waiting += [] if spec in CHOSEN or spec in SHARED else [(spec, path)]
            self.paths[spec][path] = None
        elif path and spec in self.paths:
            self.paths[spec][path] = None
        anchor = re.sub(r"[^\w -]", "", self.titles[spec].lower()).replace(" ", "-")
        return f"[{text}](#{anchor})"

    def name(self, spec, path):
        title = f"`[[{path}]]`" if path.startswith("hedge") and spec in HOMES else f"`[{path}]`"
        if path in self.owners:  # another kind of table under the same key
            is_rival = self.owners[path] == self.kind_name
            title += " from a file" if is_rival else f" for `{self.kind_name}`"
        self.titles[spec], self.owners[path] = title, self.kind_name
        chooser, registry = self.choices(spec)
        for name, chosen in registry.items():
            self.titles.setdefault(chosen, f'{title} `{chooser} = "{name}"`')

    @staticmethod
    def choices(spec):
        return CHOICES.get(spec, ("", "", {}))[1:]

    def kind(self, annotation, path):
        origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is typing.Annotated:
            return self.kind(inner[0], path)
        if origin is typing.Literal:
            return ", ".join(f"`{json.dumps(value)}`" for value in inner)
        if origin in (typing.Union, types.UnionType):
            kinds = (self.kind(k, path) for k in inner if k is not type(None))
            return " or ".join(dict.fromkeys(filter(None, kinds)))
        if origin is dict:
            return f"{self.kind(inner[1], f'{path}.NAME')} by name"
        if origin in (list, tuple):
            return f"list of {self.kind(inner[0], path)}"
        if inspect.isclass(annotation) and issubclass(annotation, Spec):
            return self.link(annotation, path)
        return WORDS.get(annotation, "")

    def section(self, spec, path, level, chooser=None):
        """Return a table's lines, then those of its kinds and of the tables inside it."""
        spec.model_rebuild()
        lines = ["", f"{'#' * level} {self.titles[spec]}", ""]
        key, registry = self.choices(spec)
        choice = f"`{key}` is one of {', '.join(f'`{name}`' for name in registry)}."
        if registry and spec is not Hedge:
            lines.append(choice)
        else:
            lines += self.keys(spec, path, chooser) + (["", choice] if registry else [])
        inside, self.waiting = self.waiting, []
        for chosen, name in {spec: name for name, spec in registry.items()}.items():
            self.kind_name = name
            lines += self.section(chosen, path, 3, key)
        for table, where in inside:
            lines += self.section(table, where, 3 if path else 2)
        return lines

    def keys(self, spec, path, chooser):
        lines = [(spec.__doc__ or "").split("\n")[0].strip()]
        lines[0] += f"<also {id(spec)}>"
        hidden = {chooser, "rule", "behaviour" if spec.__name__ == "Group" else None}
        if Source in spec.__mro__[1:]:
            parent = next(p for p in spec.__mro__[1:] if p in self.titles and issubclass(p, Source))
            shown = self.titles[parent].lower() if parent in SHARED else self.titles[parent]
            lines[0] += f" It also has the keys of {self.link(parent, '', shown)}."
            hidden |= set(parent.model_fields) - set(spec.__annotations__)
        fields = {f.alias or key: f for key, f in spec.model_fields.items() if key not in hidden}
        if fields:
            lines += ["", "| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in fields.items():
            meaning = " ".join(meanings(spec).get(key, "").split()).replace("|", "\\|")
            value = self.kind(field.annotation, f"{path}.{key}".lstrip("."))
            lines.append(f"| `{key}` | {value} | {default(spec, key, field)} | {meaning} |")
        return lines

    def text(self):
        lines = [HEAD.rstrip(), *self.section(Scenario, "", 2)]
        for spec, (_, path) in SHARED.items():
            lines += self.section(spec, path, 2)
        others = {id(spec): list(paths)[1:] for spec, paths in self.paths.items()}
        others = {key: paths for key, paths in others.items() if key not in map(id, SHARED)}

        def also(found):
            keys = ", ".join(f"`{path}`" for path in others.get(int(found[1]), ()))
            return keys and f" The same table serves {keys}."

        return re.sub(r"<also (\d+)>", also, "\n".join(lines)) + "\n"


@cache
def meanings(spec):
    """Return the docstring under each key, from the nearest class that declares it."""
    found = {}
    for owner in reversed(spec.__mro__):
        if issubclass(owner, Spec):
            for field, after in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[field.target.id] = after.value.value
    return {f.alias or name: found.get(name, "") for name, f in spec.model_fields.items()}


def default(spec, key, field):
    if field.is_required():
        filled_in = spec.__name__ == "Assumed" or (spec.__name__, key) == ("Hedge", "name")
        return "" if filled_in else "required"
    value = field.default
    plain = isinstance(value, str | int | float | list | tuple) and value not in ("", [], ())
    if plain and isinstance(value, list | tuple) and isinstance(value[0], Spec):
        return ", ".join(f"`{instrument.label}`" for instrument in value)
    return f"`{json.dumps(value)}`" if plain else ""


if __name__ == "__main__":
    PAGE.write_text(Page().text(), encoding="utf-8")
