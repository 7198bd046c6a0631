"""Observed death rates by age and calendar year."""

from dataclasses import dataclass

from hedgesim.numerics.arrays import Array, Integers


@dataclass(frozen=True, eq=False)
class MortalityHistory:
    """Matrices with a row for each age and a column for each year; NaN where there is no figure."""

    name: str
    ages: Integers
    """Consecutive. The last may stand for that age and over."""
    years: Integers
    """Consecutive."""
    rates: Array
    """Central death rates m: deaths over exposure. 0 where nobody died."""
    deaths: Array | None = None
    exposures: Array | None = None
    """With `deaths`, given only where the rates were computed from them."""
