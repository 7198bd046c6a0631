"""A stress's multiplier on lapses or mortality, which may change from given dates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from operator import mul
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from hedgesim.core.errors import InputError, naming
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import NonNegative, Spec
from hedgesim.numerics.arrays import Values
from hedgesim.state.calendar import Calendar, When


class ScaleChange(Spec):
    """A multiplier that applies from a date on."""

    at: When
    """Years from the start, or in history a date."""
    scale: NonNegative
    """The multiplier. Those of several changes are multiplied, so 1.25 and then 0.8 end at 1."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        reason = "scales are multiplied together; to end a change, give its inverse"
        return idle_if(self.scale == 1, reason, "")


def _one_form(given: Any) -> Any:
    """Check only the form that was given, so that a fault is not blamed on all three."""
    if isinstance(given, list):
        return TypeAdapter(list[ScaleChange]).validate_python(given)
    if isinstance(given, dict | ScaleChange):
        return ScaleChange.model_validate(given)
    TypeAdapter(NonNegative).validate_python(given)
    return given


Scale = Annotated[NonNegative | ScaleChange | list[ScaleChange], BeforeValidator(_one_form)]


@dataclass(frozen=True)
class Steps:
    """A multiplier by years from the start of the run."""

    levels: tuple[float, ...] = (1.0,)
    times: tuple[float, ...] = ()
    """Ascending: when each level after the first begins."""

    @classmethod
    def of(cls, given: Scale, calendar: Calendar, key: str) -> "Steps":
        if isinstance(given, int | float):
            return cls((given,))
        with naming(f"{key}.at"):
            changes = sorted(
                (calendar.time_of(change.at), change.scale)
                for change in (given if isinstance(given, list) else [given])
            )
        levels = tuple(accumulate((scale for _, scale in changes), mul, initial=1.0))
        times = tuple(time for time, _ in changes)
        # One at the start also covers the part of a policy year that a book opens within.
        opening = sum(time <= calendar.time_of(0.0) for time in times)
        return cls(levels[opening:], times[opening:])

    @property
    def changes_nothing(self) -> bool:
        return set(self.levels) == {1.0}

    def check_within(self, horizon: float, key: str) -> None:
        if self.times and self.times[-1] >= horizon:
            raise InputError(f"{key}.at is after the run has ended")

    def at(self, time: float) -> float:
        return self.levels[int(np.searchsorted(self.times, time))]

    def shares(self, end: float, years: Values) -> Iterator[tuple[float, Values]]:
        """Yield each level, with its share of the `years` that lead up to `end`."""
        later = [np.clip((end - t) / np.maximum(years, 1e-300), 0.0, 1.0) for t in self.times]
        for level, since, after in zip(self.levels, [1.0, *later], [*later, 0.0], strict=True):
            yield level, since - after

    def mean(self, end: float, years: Values) -> Values:
        """Return the mean level over the `years` that lead up to `end`."""
        return sum((level * share for level, share in self.shares(end, years)), start=0.0)


UNSCALED = Steps()
