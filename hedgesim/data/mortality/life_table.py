"""A life table: select and ultimate rates, and their improvement over time."""

from dataclasses import dataclass

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Integers


@dataclass(frozen=True, eq=False)
class Improvement:
    """Projects rates as q(x, y) = q(x, base) · Π (1 − s(x, k)) over k = base + 1, …, y.

    Beyond the scale's ages and its last year, the nearest of its rates applies.
    """

    first_age: int
    first_year: int
    scale: Array
    """A row for each age and a column for each year; one column if it varies by age alone."""
    base_year: int
    issue_year: int

    def factors(self, ages: Integers) -> Array:
        """Return the factor for a life that reaches `ages` in successive years from issue."""
        reached = self.issue_year + np.arange(ages.size)
        start = min(self.base_year, self.issue_year)
        years = np.arange(start, max(self.base_year, reached[-1]) + 1)
        rows = np.clip(ages - self.first_age, 0, self.scale.shape[0] - 1)
        columns = np.clip(years - self.first_year, 0, self.scale.shape[1] - 1)
        index = np.cumprod(1 - self.scale[np.ix_(rows, columns)], axis=1)
        then = index[np.arange(ages.size), reached - start]
        return np.asarray(then / index[:, self.base_year - start])


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Probabilities of death within a year."""

    name: str
    first_age: int
    ultimate: Array
    """q at each age from `first_age`; NaN at young ages that have only select rates."""
    select: Array | None = None
    """A row for each issue age from `first_age`, a column for each policy year; NaN if none."""
    multiplier: float = 1.0
    improvement: Improvement | None = None

    @property
    def last_age(self) -> int:
        return self.first_age + self.ultimate.size - 1

    def rates(self, issue_age: int) -> Array:
        """Return q for each year from issue to the table's end."""
        if not self.first_age <= issue_age <= self.last_age:
            raise InputError(
                f"{self.name} covers ages {self.first_age} to {self.last_age}, not {issue_age}:"
                " change the age or the table"
            )
        row = issue_age - self.first_age
        q = self.ultimate[row:].copy()
        if self.select is not None:
            early = self.select[row, : q.size]
            if np.isnan(early).all():
                raise InputError(
                    f"{self.name} has no select rates for issue age {issue_age}:"
                    " set select = false to use its ultimate rates"
                )
            q[: early.size] = np.where(np.isnan(early), q[: early.size], early)
        if np.isnan(q).any():
            raise InputError(f"{self.name} has no rate at age {issue_age + np.argmax(np.isnan(q))}")
        scaled = q * self.multiplier
        if self.improvement:
            scaled *= self.improvement.factors(issue_age + np.arange(q.size))
        # A rate of 1 closes the table, and stays.
        return np.where(q == 1, 1.0, np.minimum(scaled, 1.0))
