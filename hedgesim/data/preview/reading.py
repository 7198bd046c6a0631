"""What hedgesim makes of a file: `read_data`, the Python form of `hedgesim data`."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_columns import find_curve_columns
from hedgesim.data.market.dated import runs_down
from hedgesim.data.market.option_files import holds_options
from hedgesim.data.mortality.aged import age_column, age_table
from hedgesim.data.preview import by_kind
from hedgesim.data.preview.summary import Kind, Reading
from hedgesim.data.sources import Source, is_frame
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.files import open_source
from hedgesim.data.tables.rate_tables import RateFile
from hedgesim.data.tables.table import Table

_BY_AGE = ("life_table", "improvement_scale", "mortality_history")


def read_data(data: str | PathLike[str] | Any, kind: Kind | None = None, **keys: Any) -> Reading:
    """Read a file, DataFrame or Series of market or mortality data, and say what it holds.

    `kind` is worked out unless given. The keys are those of a scenario's file tables, such as
    `column`, `sheet`, `units`, `day_first`, `decimal`, `where`, `sex` and `year`.
    """
    if kind not in (None, *get_args(Kind)):
        raise InputError(f"`kind` should be one of {', '.join(get_args(Kind))}")
    if is_frame(data):
        keys["frame"] = data
    elif not isinstance(data, str | PathLike):
        raise InputError(f"expected a file's name or a DataFrame, not {type(data).__name__}")
    elif Path(data).expanduser().is_file():
        keys["file"] = data
    else:
        raise InputError(f"there is no file {data}")
    noted: list[notes.Note] = []
    try:
        with notes.collect() as noted:
            reading = _read(kind, {key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        raise InputError("; ".join(map(_explain, error.errors()))) from None
    finally:
        for note in noted:
            notes.add(note)
    return replace(reading, notes=noted)


def _read(kind: Kind | None, keys: dict[str, Any]) -> Reading:
    source = Source(**{key: keys[key] for key in keys if key in Source.model_fields})
    opened = open_source(source)
    if isinstance(opened, RateFile):
        if kind not in (None, *_BY_AGE[:2]):
            raise InputError(f"{opened.name} is a table of rates by age: remove `kind`")
        return by_kind.published(opened, kind, keys)
    columns = find_curve_columns(opened) if kind in (None, "curve") else None
    if columns and (kind or columns.describes_curves()):
        return by_kind.curve_columns(columns, keys)
    table = Table(runs_down(opened), source, needs_header=False)
    if kind is None:
        _refuse_other_inputs(table)
    if kind in _BY_AGE or (kind is None and _holds_ages(table)):
        return by_kind.by_age(age_table(table), kind, keys)
    if (
        kind is None and len(table) > 1 and not any(table.labels.values())
    ):  # a grid's header may be all numbers
        headed = Table(opened, source)
        table = headed if holds_options(headed) else table
    if kind == "options" or (kind is None and holds_options(table)):
        return by_kind.options(Table(opened, source), keys)
    return by_kind.by_date(table, kind, keys)


def _refuse_other_inputs(table: Table) -> None:
    """Say where a file of policies or of paths belongs, in place of taking it for a series."""
    first = table.names[0]
    policies = vocabulary.POLICY_ID.name(first) and len(table.distinct(first)) > len(table) / 2
    if policies and table.called(vocabulary.SEX) and not table.called(vocabulary.DATE):
        raise InputError(
            f"{table.name} looks like an in-force file: give it as book.file, and `hedgesim price`"
            " says how it is read"
        )
    bare = not any(table.labels.values()) and all(map(table.is_numeric, table.names[:50]))
    if bare and min(len(table), len(table.names)) > 3 and len(table.distinct(first)) == 1:
        raise InputError(
            f'{table.name} looks like a row for each path: give it to model = "scenario_set"'
        )


def _holds_ages(table: Table) -> bool:
    column = age_column(table)
    named = column is not None and vocabulary.AGE.within(column) and vocabulary.fold(column) != "x"
    return named or (column is not None and not table.called(vocabulary.DATE))


def _explain(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    if unknown := re.search(r"unknown key '(\w+)'", fault["msg"]):
        return f"`{unknown[1]}` does not apply to this kind of data: remove it"
    return f"`{key}`: " * bool(key) + str(fault["msg"]).removeprefix("Value error, ")
