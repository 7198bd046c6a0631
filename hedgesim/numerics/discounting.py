"""The value of dated amounts on one curve, with rho and every key-rate DV01, in one pass."""

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import inline, kernel

VALUE, RHO, FIRST_KEY = 0, 1, 2
"""The rows of the result."""


@inline
def _span(knots: Array, years: float) -> int:
    """Return the last knot up to `years`, or the first."""
    low, high = 0, knots.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= years else (low, middle)
    return low


@inline
def exponent_at(tenors: Array, exponents: Array, years: float) -> float:
    """Return a curve's −ln(discount factor), which is linear between `tenors`."""
    k = min(_span(tenors, years), tenors.size - 2)
    forward = (exponents[k + 1] - exponents[k]) / (tenors[k + 1] - tenors[k])
    return float(exponents[k] + forward * (years - tenors[k]))


@inline
def triangles(keys: Array, years: float) -> tuple[int, int, float]:
    """Return the two key rates that move the rate to `years`, and the second's share of it."""
    key = _span(keys, years)
    if key == keys.size - 1 or years < keys[0]:
        return key, key, 0.0
    return key, key + 1, (years - keys[key]) / (keys[key + 1] - keys[key])


@kernel
def discount_factors(tenors: Array, exponents: Array, now: float, times: Array) -> Array:
    """Return the value of 1 at each time. Ascending times are quickest."""
    bonds, d = np.empty(times.size), 0
    while d < times.size:
        k = min(_span(tenors, times[d] - now), tenors.size - 2)
        start, stop, first = tenors[k], tenors[k + 1], exponents[k]
        forward = (exponents[k + 1] - first) / (stop - start)
        while True:
            bonds[d] = first + forward * (times[d] - now - start)
            d += 1
            if d == times.size or not start <= times[d] - now < stop:
                break
    for d in range(bonds.size):
        bonds[d] = exp(-bonds[d])
    return bonds


@kernel
def present_values(
    tenors: Array, exponents: Array, now: float, times: Array, amounts: Array, keys: Array
) -> Array:
    """Return the sums by (row, path), of `amounts` by (date, path).

    A key's row is Σ years × value × its triangle, and with no `keys` only the value is found.
    """
    bonds, paths = discount_factors(tenors, exponents, now, times), amounts.shape[1]
    found = np.zeros((FIRST_KEY + keys.size, paths))
    if paths == 1:
        _on_one_path(bonds, now, times, amounts[:, 0], keys, found[:, 0])
    for d in range(times.size if paths > 1 else 0):
        for p in range(paths):
            found[VALUE, p] += bonds[d] * amounts[d, p]
        if keys.size:
            years = times[d] - now
            key, above, share = triangles(keys, years)
            for p in range(paths):
                exposure = years * bonds[d] * amounts[d, p]
                found[FIRST_KEY + key, p] += exposure * (1 - share)
                found[FIRST_KEY + above, p] += exposure * share
    for key in range(keys.size):
        for p in range(paths):
            found[RHO, p] -= found[FIRST_KEY + key, p]
    return found


@inline
def _on_one_path(
    bonds: Array, now: float, times: Array, amounts: Array, keys: Array, found: Array
) -> None:
    """Sum each run of dates between two keys at once, as a history's ladders are long."""
    value, d = 0.0, 0
    while d < times.size and keys.size:
        key, above, _ = triangles(keys, times[d] - now)
        start, stop = keys[key], keys[above]
        if key == above:
            start, stop = (-np.inf, stop) if times[d] - now < start else (start, np.inf)
        exposure = moment = 0.0
        while True:
            years, worth = times[d] - now, bonds[d] * amounts[d]
            value, exposure = value + worth, exposure + years * worth
            moment += years * worth * (years - keys[key])
            d += 1
            if d == times.size or not start <= times[d] - now < stop:
                break
        shared = moment / (stop - start) if above > key else 0.0
        found[FIRST_KEY + key] += exposure - shared
        found[FIRST_KEY + above] += shared
    for rest in range(d, times.size):
        value += bonds[rest] * amounts[rest]
    found[VALUE] = value
