"""The account of a file that `read_data` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from hedgesim.core.errors import InputError
from hedgesim.core.notes import Note
from hedgesim.data.tables.table import listed

Kind = Literal[
    "price",
    "rate",
    "volatility",
    "cpi",
    "returns",
    "curve",
    "options",
    "life_table",
    "improvement_scale",
    "mortality_history",
]


@dataclass(frozen=True, eq=False)
class Reading:
    """What was understood of a file."""

    name: str
    kind: Kind | Literal["table"]
    """A table is several series, none of them plainly the main one."""
    rows: int
    """Rows of data, counting those with missing values."""
    first: str | int | float
    last: str | int | float
    """Dates; or ages, calendar years, expiries or tenors, as the kind has."""
    columns: list[str]
    frame: pd.DataFrame = field(repr=False)
    """The figures by date or age, or a row for each option. Rates are decimals."""
    main: pd.Series | None = field(default=None, repr=False)
    """The main or named column, where there is one."""
    units: str | None = None
    """How the file writes its rates."""
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self.notes if note.level == "warning"]

    def at(self, when: Any) -> float:
        """Return the main column at an age or tenor, or in the latest row on or before a date."""
        return self.row_at(when)[1]

    def row_at(self, when: Any) -> tuple[str | float, float]:
        """Return the date or age of the row that `at` uses, and its value."""
        if self.main is None:
            raise InputError(
                f"{self.name} has no main column: set `column` to one of {listed(self.columns)}"
                if self.kind != "options"
                else f"{self.name} has no single value for a date"
            )
        values = self.main.dropna()
        if not isinstance(values.index, pd.DatetimeIndex):
            age = pd.to_numeric(str(when), errors="coerce")
            if age not in values.index:
                steps = "tenors" if self.kind == "curve" else "whole ages"
                raise InputError(
                    f"{self.name} has {steps} from {values.index.min()} to"
                    f" {values.index.max()}, and no value at {when}"
                )
            return float(age) if age % 1 else int(age), float(f"{values.loc[age]:.15g}")
        try:
            day = pd.to_datetime(str(when), format="ISO8601").tz_localize(None)
        except ValueError:
            day = pd.NaT
        if pd.isna(day):
            raise InputError(f"{when!r} is not a date: write it as 2024-01-31")
        earlier = values[values.index <= day]
        if earlier.empty:
            raise InputError(f"{self.name} starts on {values.index[0].date()}, after {when}")
        return str(earlier.index[-1].date()), float(f"{earlier.iloc[-1]:.15g}")

    def to_dict(self) -> dict[str, Any]:
        """Return the summary that `hedgesim data --json` prints."""
        summary = {key: getattr(self, key) for key in ("kind", "rows", "first", "last", "columns")}
        summary |= {"column": None if self.main is None else self.main.name, "units": self.units}
        stated = [note.text for note in self.notes if note.level == "info"]
        return summary | self.details | {"warnings": self.warnings, "notes": stated}
