"""Whether rates are written as decimals, percentages or basis points."""

from typing import Literal

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import Units
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.numerals import Mask
from hedgesim.numerics.arrays import Array

DIVISORS: dict[Units, int] = {
    "decimal": 1,
    "percent": 100,
    "percent_a_period": 100,
    "per_mille": 1000,
    "basis_points": 10_000,
    "per_100000": 100_000,
}
_STATED: dict[Units, vocabulary.Words] = {
    "basis_points": vocabulary.BASIS_POINTS,
    "per_100000": vocabulary.PER_100000,
    "per_mille": vocabulary.PER_MILLE,
    "percent": vocabulary.PERCENT,
    "decimal": vocabulary.DECIMAL,
}
_ASK = 'Set `units` to "percent", "decimal" or "basis_points"'


def stated(*texts: str) -> Units | None:
    """Return the units named by the first text that names exactly one."""
    for text in texts:
        found = [units for units, kind in _STATED.items() if kind.within(text)]
        if len(found) == 1:
            return found[0]
    return None


def chosen(given: Units | None, said: Units | None, place: str) -> Units | None:
    """Return the units of the key, or else of the file, and warn if the two differ."""
    if given and said and DIVISORS[given] != DIVISORS[said]:
        notes.warn(f"{place} says that it is in {said}, but `units` has it read as {given}")
    return given or said


def to_decimals(
    values: Array,
    percent: Mask,
    units: Units | None,
    kind: Literal["rate", "volatility"],
    place: str,
    long_dated: bool = False,
) -> tuple[Array, Units]:
    """Return decimals, and the units they were in. A percent sign in a cell always holds.

    `long_dated` says that the values are a curve that reaches ten years.
    """
    bare = values[~percent & ~np.isnan(values)]
    if bare.size == 0 or (units is None and bare.size < percent.sum()):
        units = "percent"
    elif units is None:
        rated = kind == "rate"
        units = _rate_units(bare, place, long_dated) if rated else _volatility_units(bare, place)
    decimals = values / np.where(percent, 100, DIVISORS[units])
    usual = float(np.nanmedian(np.abs(decimals)))
    if usual > (1 if kind == "rate" else 3) or (kind == "volatility" and usual < 0.005):
        raise InputError(
            f"{place}: read as {units}, the usual {kind} would be {usual:.2%} a year."
            " Check `column` and `units`"
        )
    return decimals, units


def _rate_units(values: Array, place: str, long_dated: bool) -> Units:
    """Judge by size: 4.25 is a percentage, but 0.05 may be 5% or five basis points."""
    sizes = np.abs(values)
    usual, high = np.quantile(sizes, [0.5, 0.99])
    span = f"{place}: rates from {values.min():g} to {values.max():g}"
    if usual > 50:
        raise InputError(f"{span} are too high for percentages. Check `column`. {_ASK}")
    if high > 1 or np.quantile(values, 0.01) < -0.06:
        return "percent"
    # Quotes go to a basis point or finer, so as decimals they need four places.
    fine = not np.allclose(sizes, sizes.round(3), rtol=0, atol=1e-7)
    # No whole curve has stayed within an eighth of a percent of zero.
    if (fine and high <= 0.25) or (long_dated and high <= 0.125):
        notes.warn(f"{span} are read as decimals, so that 0.05 is 5%; `units` settles it")
        return "decimal"
    if high > 0.6 or (not fine and high > 0.25):
        notes.warn(f"{span} are read as percentages, so that 0.5 is 0.5%; `units` settles it")
        return "percent"
    raise InputError(f"{span} could be percentages or decimals. {_ASK}")


def _volatility_units(values: Array, place: str) -> Units:
    usual = np.median(values)
    if 1 < usual < 3:
        raise InputError(
            f"{place}: volatilities near {usual:g} could be percent or decimal. {_ASK}"
        )
    return "decimal" if usual <= 1 else "percent"
