"""Print a fitted model: its figures as tables, and itself as TOML."""

import json
import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hedgesim.cli.output import out, print_table
from hedgesim.core.errors import InputError


@contextmanager
def checked() -> Iterator[None]:
    """Report a bad option, found as a table is checked, as any other bad input."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        key = f"{fault['loc'][0]}: " if fault["loc"] else ""
        raise InputError(key + fault["msg"].removeprefix("Value error, ")) from None


def scenario_table(model: Any) -> dict[str, Any]:
    """Return the keys that a scenario needs to get `model` back."""
    return {"model": model.model} | _given(model.model_dump(exclude_defaults=True, mode="json"))


def records(frame: Any) -> list[dict[str, Any]] | None:
    """Return a DataFrame's rows for JSON, in which a figure that does not apply is null."""
    if frame is None:
        return None
    return [{k: v if _applies(v) else None for k, v in r.items()} for r in frame.to_dict("records")]


def print_frame(title: str, frame: Any) -> None:
    def cell(value: Any) -> str:
        if not _applies(value):
            return "-"
        if not isinstance(value, float):
            return str(value)
        return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3g}"

    rows = [[cell(value) for value in row] for row in frame.itertuples(index=False)]
    print_table(title, [str(column).replace("_", " ") for column in frame], rows)
    out.print()


def print_toml(name: str, table: dict[str, Any], remarks: str) -> None:
    lines = [f"# {line}" for line in remarks.splitlines()] + [f"[{name}]"]
    for key, value in table.items():
        line = f"{key} = {_toml(Path(value).as_posix() if key == 'file' else value)}"
        wrapped = textwrap.wrap(line, 100, subsequent_indent="    ", break_on_hyphens=False)
        lines += wrapped if isinstance(value, list) else [line]
    out.print("\n".join(lines))


def _given(table: dict[str, Any]) -> dict[str, Any]:
    """Leave out keys without a value, which TOML cannot write."""
    return {k: _given(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}


def _applies(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and not math.isfinite(value))


def _toml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(k)} = {_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
