"""Black's formula in reverse."""

import math

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel

_HIGHEST = 20.0


@kernel
def implied_deviation(forwards: Array, time_values: Array) -> Array:
    """Return the deviation of the log forward at which options struck at 1 have their time values.

    A time value is the undiscounted price of whichever of the put and call is out of the money.
    The result is NaN where no deviation gives it.
    """
    out = np.empty(forwards.size)
    for i in range(forwards.size):
        # By symmetry, take it as a call on `near`, which is below 1.
        distance = abs(math.log(forwards[i]))
        near, wanted = math.exp(-distance), time_values[i] / max(forwards[i], 1.0)
        if not 0 < wanted < near:
            out[i] = np.nan
            continue
        low, high = 0.0, _HIGHEST
        deviation = 2.5 * wanted / near + distance / math.sqrt(0.5 - 2 * math.log(wanted / near))
        for _ in range(100):  # Newton's method on the log price, kept within a bracket
            upper = deviation / 2 - distance / deviation
            paid = math.erfc((deviation - upper) * math.sqrt(0.5))
            value = max((near * math.erfc(-upper * math.sqrt(0.5)) - paid) / 2, 1e-300)
            low, high = (deviation, high) if value < wanted else (low, deviation)
            vega = near * math.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)
            step = math.log(wanted / value) * value / vega
            if abs(step) < 1e-7 * deviation:
                deviation += step
                break
            deviation = deviation + step if low < deviation + step < high else (low + high) / 2
        out[i] = deviation
    return out
