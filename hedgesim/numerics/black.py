"""Black's formula, which stays finite at zero volatility, expiry or forward."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hedgesim.numerics.arrays import Array, Values


class Black(NamedTuple):
    """An undiscounted option value and its derivatives."""

    value: Array
    delta: Array
    """By the forward."""
    gamma: Array
    vega: Array
    """By the deviation."""


def put(forward: Values, strike: Values, deviation: Values) -> Black:
    """Return a put on a lognormal forward whose logarithm has standard deviation `deviation`."""
    deviation = np.maximum(deviation, 1e-12)
    forward = np.maximum(forward, 1e-100)
    upper = np.log(forward / np.maximum(strike, 1e-200)) / deviation + deviation / 2
    exercised = ndtr(-upper)
    density = np.exp(-upper * upper / 2) / np.sqrt(2 * np.pi)
    return Black(
        strike * ndtr(deviation - upper) - forward * exercised,
        -exercised,
        density / (forward * deviation),
        forward * density,
    )
