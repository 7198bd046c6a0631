"""Integrals of exponential decay, which stay exact as the speed goes to zero."""

from typing import cast

import numpy as np

from hedgesim.numerics.arrays import Like


def decay(speed: float, years: Like) -> Like:
    """Return the integral of exp(−speed × t) over `years`."""
    return cast(Like, -np.expm1(-speed * years) / speed if speed else 1.0 * years)


def decay_squared(speed: float, years: Like) -> Like:
    """Return the integral of `decay` squared over `years`."""
    x = speed * years
    series = years**3 * (1 / 3 - x * (1 / 4 - x * (7 / 60 - x * (1 / 24 - x * 31 / 2520))))
    if speed < 1e-9:
        return cast(Like, series)
    closed = (years - 2 * decay(speed, years) + decay(2 * speed, years)) / speed**2
    # The closed form cancels for small x.
    return cast(Like, closed * (x >= 0.02) + series * (x < 0.02))
