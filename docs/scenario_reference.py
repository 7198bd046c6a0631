"""Write scenario.md from the scenario's own schema: `python docs/scenario_reference.py`."""

import datetime
import inspect
import json
import types
import typing
from pathlib import Path

from hedgesim.behaviour import BEHAVIOURS
from hedgesim.contracts import CONTRACTS
from hedgesim.core.spec import Spec
from hedgesim.data import sources
from hedgesim.instruments import INSTRUMENTS
from hedgesim.markets import MARKETS
from hedgesim.mortality import MORTALITY
from hedgesim.strategies import STRATEGIES
from hedgesim.studies.scenario import Scenario

PAGE = Path(__file__).with_name("scenario.md")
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
# The key that chooses among them, by the class that stands for any of them.
CHOICES = {
    "Contract": ("kind", CONTRACTS),
    "Market": ("model", MARKETS),
    "Mortality": ("model", MORTALITY),
    "Behaviour": ("model", BEHAVIOURS),
    "Strategy": ("strategy", STRATEGIES),
    "Instrument": ("kind", INSTRUMENTS),
}
WORDS = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "file"}
WORDS |= {datetime.date: "date", typing.Any: "object"}


class Page:
    def __init__(self):
        self.waiting, self.titles = [], {}
        for family, (_, registry) in CHOICES.items():
            for name, spec in registry.items():
                self.titles.setdefault(spec, f"{family} {name}")

    def link(self, spec):
        if spec.__name__ in CHOICES:
            return f"[{spec.__name__}](#{spec.__name__.lower()})"
        if spec not in self.titles:
            taken = spec.__name__ in self.titles.values()
            module = spec.__module__.rpartition(".")[2]
            self.titles[spec] = f"{spec.__name__} in {module}" if taken else spec.__name__
            self.waiting.append(spec)
        return f"[{self.titles[spec]}](#{self.titles[spec].lower().replace(' ', '-')})"

    def kind(self, annotation):
        origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is typing.Annotated:
            return self.kind(inner[0])
        if origin is typing.Literal:
            return ", ".join(f"`{json.dumps(value)}`" for value in inner)
        if origin in (typing.Union, types.UnionType):
            return " or ".join(dict.fromkeys(self.kind(k) for k in inner if k is not type(None)))
        if origin in (list, tuple, dict):
            return f"{'table' if origin is dict else 'list'} of {self.kind(inner[origin is dict])}"
        if inspect.isclass(annotation) and issubclass(annotation, Spec):
            return self.link(annotation)
        return WORDS.get(annotation, "")

    def section(self, spec, title, chooser=None):
        spec.model_rebuild()
        lines = ["", title, "", (spec.__doc__ or "").split("\n")[0].strip()]
        hidden = {chooser, "rule", "behaviour" if spec.__name__ == "Group" else None}
        parent = next((p for p in spec.__mro__[1:] if p.__module__ == sources.__name__), None)
        if parent:
            lines[-1] += f" It also has the keys of {self.link(parent)}."
            hidden |= set(parent.model_fields) - set(spec.__annotations__)
        fields = {f.alias or key: f for key, f in spec.model_fields.items() if key not in hidden}
        if fields:
            lines += ["", "| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in fields.items():
            meaning = " ".join((field.description or "").split()).replace("|", "\\|")
            cells = [f"`{key}`", self.kind(field.annotation), default(spec, key, field), meaning]
            lines.append(f"| {' | '.join(cells)} |")
        return lines

    def text(self):
        lines = [HEAD.rstrip(), *self.section(Scenario, "## Top level")]
        for family, (key, registry) in CHOICES.items():
            names = ", ".join(f"`{name}`" for name in registry)
            lines += ["", f"## {family}", "", f"`{key}` is one of {names}."]
            for spec in dict.fromkeys(registry.values()):
                lines += self.section(spec, f"### {self.titles[spec]}", key)
        lines += ["", "## Other tables"]
        while self.waiting:
            spec = self.waiting.pop(0)
            lines += self.section(spec, f"### {self.titles[spec]}")
        return "\n".join(lines) + "\n"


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
