"""Whether numbers behave like what they were taken for."""

import numpy as np

from hedgesim.data.market import checks
from hedgesim.data.sources import SeriesKind
from hedgesim.numerics.arrays import Array

_HIGHEST_USUAL_RATE = 0.25
_HIGHEST_USUAL_VOLATILITY = 0.8
_LARGEST_USUAL_CPI_MOVE = 0.02


def looks_like_factors(values: Array) -> bool:
    """Tell growth factors, which scatter about 1 or 100, from levels, which wander.

    The mean squared step is twice the variance of independent draws, and a small part of the
    variance of a random walk. The last axis is time.
    """
    centre = float(np.median(values))
    fewest = 8 if abs(centre - 1) < 0.2 else 30 if abs(centre - 100) < 3 else np.inf
    if values.shape[-1] < fewest or values.min() <= 0:
        return False
    return bool(np.mean(np.diff(values) ** 2) > 1.1 * np.mean(np.var(values, axis=-1)))


def looks_like_discount_factors(values: Array) -> bool:
    """Tell whether every curve, as written, starts near 1 and falls ever further from it."""
    if values.shape[1] < 3 or not 0 < np.nanmin(values) <= np.nanmax(values) < 1.1:
        return False
    last = values[-1][~np.isnan(values[-1])]
    return bool(last[0] > 0.9 and (np.diff(last) < 0).all() and last[-1] < 0.9 * last[0])


def doubt(values: Array, kind: SeriesKind) -> str | None:
    """Return why a series may not be of its kind, and what it is more likely to be."""
    usual = float(np.median(values))
    if kind == "rate" and usual > _HIGHEST_USUAL_RATE:
        return f"the usual rate is {usual:.0%} a year, as if it were a level or in other `units`"
    if kind == "volatility" and usual > _HIGHEST_USUAL_VOLATILITY:
        return f"the usual volatility is {usual:.0%}, as if it were a price or in other `units`"
    if kind in ("rate", "volatility"):
        return None
    if np.mean(values <= 0) > 0.1:
        return "many values are not positive, as if they were returns. Compound them to levels"
    if looks_like_factors(values):
        return (
            f"the values scatter about {usual:.0f} like each period's growth factor, but are read"
            " as levels. If they are factors, use their running product"
        )
    if kind == "price" and checks.is_jumpy(values):
        return "it moves like a volatility index, but is read as a price. Check the file"
    moves = np.abs(np.diff(np.log(values[values > 0])))
    if kind == "cpi" and moves.size > 11 and np.median(moves) > _LARGEST_USUAL_CPI_MOVE:
        falls = np.mean(np.diff(values) < 0)
        return "it moves like a share price, not a CPI. Check `column`" if falls > 0.25 else None
    return None
