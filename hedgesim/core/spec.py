"""The base of every scenario table, and the value types the tables share."""

import datetime
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from hedgesim.core.facts import Facts
from hedgesim.core.registry import suggest

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Age = Annotated[float, Field(ge=0, le=130)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
# The outer bounds catch a percentage typed where a decimal belongs.
Rate = Annotated[float, Field(gt=-1, lt=1)]
Volatility = Annotated[float, Field(ge=0, le=3)]


class Spec(BaseModel):
    """A table of a scenario: checked once, then immutable.

    The docstring under each field becomes its line in the scenario reference.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            check_keys(given, [field.alias or name for name, field in cls.model_fields.items()])
        return given

    @field_validator("*", mode="wrap")
    @classmethod
    def _keep_flags_numbers_and_dates_apart(cls, given: Any, check: Any) -> Any:
        value = check(given)
        if isinstance(given, bool) and type(value) in (int, float):
            raise ValueError("should be a number, not true or false")
        if isinstance(given, int | float) and isinstance(value, datetime.date):
            raise ValueError(f"should be a date such as 2008-01-02, not {given}")
        return value

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Read a private attribute at a tenth of pydantic's cost, as models do at each step."""
            try:
                return object.__getattribute__(self, "__pydantic_private__")[name]
            except (AttributeError, KeyError, TypeError):
                pass
            return super().__getattr__(name)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        """Return why any of its keys can do nothing. The key "" stands for the whole table."""
        return {}


def check_keys(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a key that is not known, and suggest the nearest."""
    for key in given:
        if key not in known:
            raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")


def number_or_table(given: Any, check: Callable[[Any], Any]) -> Any:
    """Check a key that is a number or a table by age, and report only the form that was given."""
    try:
        value = check(given)
    except ValidationError as error:
        fault = error.errors()[-1 if isinstance(given, dict) else 0]
        raise ValueError(f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}") from None
    if value == {}:
        raise ValueError("needs at least one age")
    return dict(sorted(value.items())) if isinstance(value, dict) else value


@dataclass
class Inputs:
    """The folder that file names are relative to, and the files named so far."""

    folder: Path
    files: list[Path] = field(default_factory=list)


_inputs: ContextVar[Inputs | None] = ContextVar("inputs", default=None)


@contextmanager
def relative_to(folder: Path) -> Iterator[Inputs]:
    """Resolve each `InputFile` checked inside the block against `folder`."""
    inputs = Inputs(folder)
    token = _inputs.set(inputs)
    try:
        yield inputs
    finally:
        _inputs.reset(token)


def locate(path: Path) -> Path:
    """Return the full name of an input file, and record that it was used."""
    inputs = _inputs.get() or Inputs(Path.cwd())
    found = (inputs.folder / path.expanduser()).resolve()
    if not found.is_file() and "\\" in str(path):  # written on Windows
        found = (inputs.folder / str(path).replace("\\", "/")).resolve()
    if not found.is_file():
        raise ValueError(f"there is no file {found} (names are relative to the scenario)")
    if found not in inputs.files:
        inputs.files.append(found)
    return found


InputFile = Annotated[Path, AfterValidator(locate)]
