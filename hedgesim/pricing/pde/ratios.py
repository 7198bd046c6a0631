"""The axis of a second benefit base, as a ratio to the leading one, and look-ups across it."""

import math
from typing import Any

import numpy as np

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import log
from hedgesim.numerics.jit import inline, kernel
from hedgesim.numerics.lookup import at_place

_UNIT = 0.4


def ratio_axis(highest: float, step: float) -> Array:
    """Return nodes from 0, whose spacing grows with them as ratchets and withdrawals need."""
    count = max(math.ceil(math.asinh(highest / _UNIT) / step) + 1, 4)
    return np.asarray(_UNIT * np.sinh(step * np.arange(count)))


@inline
def across(axis: Array, step: float, ratio: float) -> tuple[int, Any]:
    """Return the first of four nodes around a ratio, and their weights: a line past the end."""
    x = ratio / _UNIT
    first = min(max(int(log(x + math.sqrt(x * x + 1.0)) / step) - 1, 0), axis.size - 4)
    a, b, c, d = axis[first], axis[first + 1], axis[first + 2], axis[first + 3]
    if ratio > d:
        return first, (0.0, 0.0, (d - ratio) / (d - c), (ratio - c) / (d - c))
    return first, (
        (ratio - b) * (ratio - c) * (ratio - d) / ((a - b) * (a - c) * (a - d)),
        (ratio - a) * (ratio - c) * (ratio - d) / ((b - a) * (b - c) * (b - d)),
        (ratio - a) * (ratio - b) * (ratio - d) / ((c - a) * (c - b) * (c - d)),
        (ratio - a) * (ratio - b) * (ratio - c) / ((d - a) * (d - b) * (d - c)),
    )


@kernel
def look_up_across(
    lines: Array,
    regime: Integers,
    lowest: float,
    spacing: float,
    axis: Array,
    step: float,
    account: Array,
    base: Array,
    second_base: Array,
) -> Array:
    """Return value, delta and gamma from `lines` over (regime and ratio, account)."""
    nodes, flat, found = lines.shape[1], lines.ravel(), np.zeros((3, account.size))
    for i in range(account.size):
        if base[i] == 0.0:
            continue
        place = (log(account[i] / base[i]) - lowest) / spacing
        first, weights = across(axis, step, second_base[i] / base[i])
        first += regime[i] * axis.size if regime.size else 0
        for k in range(4):
            row = (first + k) * nodes
            value, delta, gamma = at_place(
                flat, row, nodes, lowest, spacing, place, account[i], base[i]
            )
            found[0, i] += weights[k] * value
            found[1, i] += weights[k] * delta
            found[2, i] += weights[k] * gamma
    return found
