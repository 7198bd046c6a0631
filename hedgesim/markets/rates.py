"""Interest rates that are known in advance: one rate or a whole curve, and a spread over it."""

import datetime
from functools import cached_property
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate, Spec
from hedgesim.data.sources import CurveSource
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve, bootstrap


def _ascending(table: dict[float, float]) -> dict[float, float]:
    if not all(0 < years <= 200 for years in table):
        raise ValueError("its keys are years to maturity, above 0 and at most 200")
    return dict(sorted(table.items()))


ByYears: TypeAlias = Annotated[dict[float, Rate], Field(min_length=1), AfterValidator(_ascending)]


def _columns(table: dict[float, float]) -> tuple[Array, Array]:
    return np.array(list(table)), np.array(list(table.values()))


def spread_curve(spread: float | dict[float, float]) -> Curve:
    if isinstance(spread, dict):
        return Curve.from_zero_rates(*_columns(spread))
    return Curve.flat(spread)


class CurveTable(Spec):
    """A yield curve typed in. Forward rates are level between tenors and beyond the last."""

    zero: ByYears | None = None
    """Continuous zero rates by years, such as `{ 1 = 0.03, 10 = 0.04 }`. Quote `"0.5"`."""
    par: ByYears | None = None
    """In place of `zero`: half-yearly par yields."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.zero is None) == (self.par is None):
            raise ValueError("give one of zero, par and file")
        return self

    def quotes(self) -> tuple[Array, Array, bool]:
        """Return the tenors, their rates, and whether those are par yields."""
        return *_columns(self.zero or self.par or {}), self.zero is None


class CurveOnDate(CurveSource):
    """One day's yield curve from a file."""

    date: datetime.date | None = None
    """The curve known on this date is used. It may be left out if the file has only one."""

    def quotes(self) -> tuple[Array, Array, bool]:
        from hedgesim.data.market.curve_files import load_curve

        return load_curve(self, self.date)


class KnownRates(Spec):
    """The keys of a model whose rates are not random."""

    rate: Rate | None = None
    """A flat interest rate. A hedger with no rate or curve uses the world's each day."""
    yield_curve: CurveTable | CurveOnDate | None = Field(default=None, alias="curve")
    """In place of `rate`: the curve at the start, whose forward rates then come true."""
    spread: Rate | ByYears = 0.0
    """Added to every zero rate, for growth and discounting alike: a number or a table by years."""

    @field_validator("yield_curve", mode="before")
    @classmethod
    def _typed_or_read(cls, given: Any) -> Any:
        if given is None or isinstance(given, Spec):
            return given
        is_typed = isinstance(given, dict) and not given.keys() & set(CurveSource.origins)
        return (CurveTable if is_typed else CurveOnDate).model_validate(given)

    @model_validator(mode="after")
    def _rate_or_curve(self) -> Self:
        if self.rate is not None and self.yield_curve is not None:
            raise ValueError("give rate or curve, not both")
        return self

    @property
    def has_rates(self) -> bool:
        return self.rate is not None or self.yield_curve is not None

    @cached_property
    def _own(self) -> tuple[Curve, float]:
        if self.rate is not None:
            return Curve.flat(self.rate), np.inf
        if self.yield_curve is None:
            raise InputError("market.rate is missing: these paths need it, or market.curve")
        tenors, quotes, is_par = self.yield_curve.quotes()
        return bootstrap(tenors, quotes[None], is_par)[0], tenors[np.isfinite(quotes)][-1]

    @property
    def longest_tenor(self) -> float:
        return self._own[1]

    def opening_curve(self) -> Curve:
        return self.with_spread(self._own[0])

    def with_spread(self, curve: Curve) -> Curve:
        return curve.plus(spread_curve(self.spread)) if self.spread else curve
