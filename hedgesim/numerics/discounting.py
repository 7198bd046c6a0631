"""The value of dated amounts on one curve, with rho and every key-rate DV01, in one pass."""

import math

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel

VALUE, RHO, FIRST_KEY = 0, 1, 2
"""The rows of the result."""


@kernel
def present_values(
    tenors: Array, exponents: Array, now: float, times: Array, amounts: Array, keys: Array
) -> Array:
    """Return the sums by (row, path), of `amounts` by (date, path). Ascending times are quickest.

    −ln(discount factor) is linear between `tenors`. A key's row is Σ years × value × its triangle,
    and with no `keys` only the value is found.
    """
    found = np.zeros((FIRST_KEY + keys.size, amounts.shape[1]))
    knot, key = 0, 0
    for d in range(times.size):
        years = times[d] - now
        if d and times[d] < times[d - 1]:
            knot, key = 0, 0
        while knot < tenors.size - 2 and tenors[knot + 1] < years:
            knot += 1
        forward = (exponents[knot + 1] - exponents[knot]) / (tenors[knot + 1] - tenors[knot])
        bond = math.exp(-exponents[knot] - forward * (years - tenors[knot]))
        for p in range(amounts.shape[1]):
            found[VALUE, p] += bond * amounts[d, p]
        if not keys.size:
            continue
        while key < keys.size - 1 and keys[key + 1] <= years:
            key += 1
        above, share = min(key + 1, keys.size - 1), 0.0
        if above > key and years > keys[key]:
            share = (years - keys[key]) / (keys[above] - keys[key])
        for p in range(amounts.shape[1]):
            exposure = years * bond * amounts[d, p]
            found[FIRST_KEY + key, p] += exposure * (1 - share)
            found[FIRST_KEY + above, p] += exposure * share
    for key in range(keys.size):
        for p in range(amounts.shape[1]):
            found[RHO, p] -= found[FIRST_KEY + key, p]
    return found
