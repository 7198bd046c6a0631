"""Find where a costly function first rises to 0, on either side of a starting point."""

from collections.abc import Callable

_FIRST_STEP = 0.25
"""As a share of the way to the nearer limit."""
_MOST_GROWTH = 4.0
"""The most by which a step multiplies the distance from the start."""
_MOST_REFUSALS = 5
_RESOLUTION = 1e-5


class OutOfDomainError(Exception):
    """The function has no value here, nor anywhere further from the start."""


def crossing(f: Callable[[float], float], start: float, low: float, high: float) -> float | None:
    """Return a zero of `f`, which is negative at `start`, or None if it finds none.

    Secant steps walk out, first on the side where `f` rises, and Brent's method closes the bracket.
    `f` should remember its values, and return exactly 0 once it is near enough.
    """
    limits = [limit for limit in (low, high) if limit != start]
    step = _FIRST_STEP * min(abs(limit - start) for limit in limits)
    try:
        if len(limits) == 2 and f(start - step) < f(start):
            limits.reverse()
    except OutOfDomainError:
        limits.reverse()
    for limit in limits:
        if (found := _walk(f, start, limit, step)) is not None:
            return found
    return None


def _walk(f: Callable[[float], float], start: float, limit: float, step: float) -> float | None:
    from scipy.optimize import brentq

    sign, reach = (1.0 if limit > start else -1.0), abs(limit - start)

    def at(distance: float) -> float:
        return f(start + sign * distance)

    near, far, refusals = 0.0, step, 0
    while near < reach:
        try:
            value = at(far)
        except OutOfDomainError:
            if (refusals := refusals + 1) > _MOST_REFUSALS:
                return None
            reach, far = far, (near + far) / 2
            continue
        if value >= 0:
            return start + sign * float(brentq(at, near, far, xtol=_RESOLUTION * far))
        slope = (value - at(near)) / (far - near)
        aim = far - value / slope if slope > 0 else reach
        near, far = far, min(max(aim, far * (1 + _RESOLUTION)), _MOST_GROWTH * far, reach)
    return None
