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


@inline
def _is_ascending(times: Array) -> bool:
    falls, later = 0, times[1:]
    for d in range(later.size):
        falls += later[d] < times[d]
    return falls == 0


@inline
def _run(times: Array, first: int, until: float, is_ascending: bool) -> slice:
    """Return the dates from `first` that are known to be up to `until`. There is at least one."""
    return slice(first, first + 1 + (_span(times[first:], until) if is_ascending else 0))


@kernel
def discount_factors(tenors: Array, exponents: Array, now: float, times: Array) -> Array:
    """Return the value of 1 at each time. Ascending times are quickest."""
    bonds, d, is_ascending = np.empty(times.size), 0, _is_ascending(times)
    while d < times.size:
        k = min(_span(tenors, times[d] - now), tenors.size - 2)
        start, first = tenors[k], exponents[k]
        forward = (exponents[k + 1] - first) / (tenors[k + 1] - start)
        run = _run(times, d, now + tenors[k + 1], is_ascending)
        dates, found = times[run], bonds[run]
        for i in range(dates.size):
            found[i] = exp(-first - forward * (dates[i] - now - start))
        d = run.stop
    return bonds


@kernel
def present_values(
    tenors: Array,
    exponents: Array,
    now: float,
    times: Array,
    amounts: Array,
    keys: Array,
    found: Array,
) -> None:
    """Add to `found`, by (row, path), the sums of `amounts` by (date, path).

    A key's row is 1 bp × Σ years × value × its triangle. With no `keys` only the value is found.
    """
    bonds, paths = discount_factors(tenors, exponents, now, times), amounts.shape[1]
    if paths == 1:
        _on_one_path(bonds, now, times, amounts.ravel(), keys, found[:, 0])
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
    for key in range(FIRST_KEY, FIRST_KEY + keys.size):
        for p in range(paths):
            found[RHO, p] -= found[key, p]
            found[key, p] *= 1e-4


@inline
def _on_one_path(
    bonds: Array, now: float, times: Array, amounts: Array, keys: Array, found: Array
) -> None:
    """Sum each run of dates between two keys at once, as a history's ladders are long."""
    value, d, is_ascending = 0.0, 0, _is_ascending(times)
    while d < times.size and keys.size:
        key, above, _ = triangles(keys, times[d] - now)
        start, stop = keys[key], keys[above]
        run = _run(times, d, np.inf if times[d] - now >= stop else now + stop, is_ascending)
        dates, factors, paid, exposure, moment = times[run], bonds[run], amounts[run], 0.0, 0.0
        for i in range(dates.size):
            years, worth = dates[i] - now, factors[i] * paid[i]
            value, exposure = value + worth, exposure + years * worth
            moment += years * worth * (years - start)
        shared = moment / (stop - start) if above > key else 0.0
        found[FIRST_KEY + key] += exposure - shared
        found[FIRST_KEY + above] += shared
        d = run.stop
    for i in range(0 if keys.size else times.size):
        value += bonds[i] * amounts[i]
    found[VALUE] += value
