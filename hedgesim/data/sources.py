"""Where a scenario's data comes from, and the keys that settle what a file leaves open.

Scenario tables subclass these. The readers are slow to import, so callers import them on use.
"""

import datetime
import hashlib
import sys
from os import PathLike
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from hedgesim.core.spec import InputFile, NonNegative, Spec

SeriesKind = Literal["price", "rate", "volatility", "cpi"]
Units = Literal["decimal", "percent", "basis_points", "per_mille", "per_100000", "percent_a_period"]
Sex = Literal["female", "male", "total"]
Year = Annotated[int, Field(ge=1700, le=2300)]


def is_frame(given: object) -> bool:
    """Tell whether something is a pandas DataFrame or Series, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series)


class Source(Spec):
    """A table in a file or a DataFrame. A bare string stands for `file`."""

    origins: ClassVar[tuple[str, ...]] = ("file", "frame")
    """The keys of which exactly one must be given."""

    file: InputFile | None = None
    """A CSV, text, Excel, Parquet or XML file, as it was downloaded."""
    frame: Any = Field(default=None, repr=False)
    """From Python only: a pandas DataFrame or Series in place of a file."""
    sheet: str | None = None
    """The sheet of a workbook, where several hold data."""
    encoding: str | None = None
    """The code page of a text file whose names come out garbled, such as "cp1250"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where 1,234 could be read either way."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February, where no date in the file settles it."""
    where: dict[str, str | int] = Field(default_factory=dict)
    """Keep only the rows with these cells, such as { Ticker = "SPX" }."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, given: Any) -> Any:
        if isinstance(given, str | PathLike):
            return {"file": given}
        return {"frame": given} if is_frame(given) else given

    @field_validator("frame")
    @classmethod
    def _check_frame(cls, frame: Any) -> Any:
        if frame is not None and not is_frame(frame):
            raise ValueError("takes a pandas DataFrame or Series; in a scenario file use `file`")
        return frame

    @field_validator("sheet", "column", mode="before", check_fields=False)
    @classmethod
    def _spell_number(cls, given: Any) -> Any:
        return str(given) if type(given) in (int, float) else given

    @model_validator(mode="after")
    def _check_origin(self) -> Self:
        if sum(getattr(self, key) is not None for key in self.origins) != 1:
            raise ValueError(f"give exactly one of {', '.join(self.origins)}")
        return self

    @field_serializer("frame")
    def _describe_frame(self, frame: Any) -> str | None:
        if frame is None:
            return None
        digest = hashlib.sha256(frame.to_csv().encode()).hexdigest()
        return f"{type(frame).__name__} of {len(frame)} rows, sha256 {digest}"

    def __eq__(self, other: object) -> bool:
        # A DataFrame has no truth value, so compare its description.
        return isinstance(other, type(self)) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash(self.file)


class DatedSource(Source):
    """A table with a row for each date."""

    origins: ClassVar[tuple[str, ...]] = ("file", "embedded", "frame")

    column: str | None = None
    """The column to use, where the file has several and none is plainly the close."""
    date_column: str | None = None
    """The column of dates, where the file has several."""
    units: Units | None = None
    """How rates or volatilities are written, where the file does not show it."""
    lag_days: Annotated[int, Field(ge=0, le=730)] | None = None
    """Days from a row's date to its publication. By default a month is known at its end."""

    @model_validator(mode="after")
    def _check_embedded(self) -> Self:
        keys = (
            "sheet",
            "where",
            "column",
            "date_column",
            "units",
            "lag_days",
            "quote",
            "compounding",
        )
        given = [key for key in keys if getattr(self, key, None) not in (None, {})]
        if given and getattr(self, "embedded", None):
            raise ValueError(f"{', '.join(given)} cannot be set for embedded history: remove it")
        return self


class HistorySource(DatedSource):
    """A market history, which may be spread over several files."""

    origins: ClassVar[tuple[str, ...]] = ("file", "files", "embedded", "frame")

    files: Annotated[list[InputFile], Field(min_length=1)] | None = None
    """Files to join by date, such as one for each year. A list given as `file` means this."""

    @model_validator(mode="before")
    @classmethod
    def _expand_list(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("file"), list) and "files" not in given:
            return {"files" if key == "file" else key: value for key, value in given.items()}
        return {"files": given} if isinstance(given, list) else given


class SeriesSource(HistorySource):
    """A history of one price, rate, volatility or consumer price index."""

    embedded: Literal["sp500", "tbill", "core_cpi", "vix"] | None = None
    """A series that is installed with hedgesim."""


class CurveSource(HistorySource):
    """A history of nominal or real yield curves. A single rate makes a flat curve."""

    origins = ("file", "files", "embedded", "frame", "tenors")

    embedded: Literal["treasury", "tbill"] | None = None
    """A curve that is installed with hedgesim."""
    column: str | None = None
    """One rate for a flat curve, a pattern of tenors such as "SVENY*", or a column of a curve."""
    tenors: dict[str, SeriesSource] | None = None
    """A file for each tenor, such as { 5 = "DFII5.csv", 10 = "DFII10.csv" }; years, or "3M"."""
    quote: Literal["par", "zero"] | None = None
    """Half-yearly par yields or zero rates. By default what the file says, or else par."""
    compounding: Literal["continuous", "annual", "semiannual"] | None = None
    """How zero rates are compounded. By default what the file says, or else continuously."""

    @field_validator("tenors", mode="before")
    @classmethod
    def _spell_tenors(cls, given: Any) -> Any:
        return {str(k): v for k, v in given.items()} if isinstance(given, dict) else given


class ImprovementSource(Source):
    """Yearly falls in mortality by age, or by age and calendar year."""

    column: str | None = None
    """The column to use, where the file has several."""
    units: Units | None = None
    """How the rates are written, where the file does not show it."""


class UltimateSource(Source):
    """Probabilities of death by attained age, to follow a table of select rates."""

    column: str | None = None
    """The column of q, where the file has several."""
    sex: Sex | None = None
    """Whose rates to use, where the file has them by sex."""
    units: Units | None = None
    """How q is written, where it is not a decimal and the file does not say so."""


class LifeTableSource(Source):
    """Probabilities of death by age: ultimate, or select and ultimate."""

    origins = ("file", "embedded", "frame")

    embedded: Literal["illustrative", "dav2004r_male65"] | None = None
    """A table that is installed with hedgesim."""
    column: str | None = None
    """The column of q, where the file has several."""
    sex: Sex | None = None
    """Whose rates to use, where the file has them by sex."""
    year: Year | None = None
    """The calendar year to use, where the file has a table for each."""
    units: Units | None = None
    """How q is written, where it is not a decimal and the file does not say so."""
    select: bool = True
    """Use the select rates of a select and ultimate table."""
    select_by: Literal["issue_age", "attained_age"] | None = None
    """The age that a row of select rates stands for: at issue by default; attained in AM92."""
    ultimate: UltimateSource | None = None
    """The rates after the select period, where they stand in another file or sheet."""
    multiplier: NonNegative = 1.0
    """Scales every q below 1: 0.9 is 90% of the table."""
    improvement: ImprovementSource | None = None
    """An improvement scale, applied from `base_year` to each year of the contract."""
    base_year: Year | None = None
    """The calendar year that the table's rates stand for."""
    issue_year: Year | None = None
    """The calendar year in which the contract starts, for the improvement scale."""

    @model_validator(mode="after")
    def _check_improvement(self) -> Self:
        given = [key is not None for key in (self.improvement, self.base_year, self.issue_year)]
        if any(given) and not all(given):
            raise ValueError("improvement, base_year and issue_year go together: give all three")
        return self


class MortalityHistorySource(Source):
    """Death rates by age and calendar year, or deaths with a second file of exposures."""

    exposures: Source | None = None
    """The exposures to risk that go with a file of deaths."""
    sex: Sex | None = None
    """Whose rates to use, where the file has them by sex."""
    column: str | None = None
    """The column to use, where the file has several."""


class OptionSource(Source):
    """An option chain, or a table of implied volatilities on one date or many."""

    date: datetime.date | None = None
    """The day of the quotes, where the file does not give it."""
    spot: Annotated[float, Field(gt=0)] | None = None
    """The level of the underlying, where the file does not give it."""
    units: Units | None = None
    """How volatilities are written, where the file does not show it."""
