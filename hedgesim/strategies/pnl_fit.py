"""The buy-and-hold portfolio that leaves the least variance of P&L.

With L the unhedged P&L and G the gain on one unit of each instrument, both as present values, the
units w minimise var(L + G·w) + penalty × ‖w‖₁ within bounds. It is a regression with an intercept.
"""

from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics import least_squares
from hedgesim.numerics.arrays import Array

_RISKLESS = 1e-9  # the deviation of a unit's gain that is only rounding
_DEPENDENT = 1e7


class PnlFit(NamedTuple):
    units: Array
    variance: float
    """Of the hedged P&L, on the paths that were fitted."""
    condition_number: float
    optimality_gap: float


def fit_pnl(
    pnl: Array, gains: Array, labels: list[str], bounds: tuple[Array, Array], penalty: float
) -> PnlFit:
    """`gains` is by (instrument, path). An instrument with no risk is not held."""
    rows = np.vstack([gains, -pnl])
    rows = (rows - rows.mean(axis=1, keepdims=True)) / pnl.size**0.5
    is_risky = np.linalg.norm(rows[:-1], axis=1) > _RISKLESS
    if not is_risky.any():
        raise InputError("no instrument has any risk in the hedger's model, so none can hedge")
    rows[:-1][~is_risky] = 0.0
    triangle = np.asarray(np.linalg.qr(rows.T, mode="r"))  # the same problem, in a few rows
    risky = triangle[:, :-1][:, is_risky]
    _, sizes, directions = np.linalg.svd(risky / np.linalg.norm(risky, axis=0))
    if sizes[-1] * _DEPENDENT < sizes[0] and not penalty and not np.isfinite(bounds).any():
        alike = np.array(labels)[is_risky][np.abs(directions[-1]) > 1e-3]
        raise InputError(
            f"the fit is singular (these instruments are redundant: {', '.join(alike)}): drop one,"
            " set lower and upper, or use static_lasso"
        )
    problem = triangle[None, :, :-1], triangle[None, :, -1], *bounds, penalty
    units = least_squares.minimise(*problem)
    gap = float(least_squares.violation(*problem, units).max())
    variance = float(np.square(triangle[:, :-1] @ units[0] - triangle[:, -1]).sum())
    return PnlFit(units[0], variance, float(sizes[0] / max(sizes[-1], 1e-300)), gap)
