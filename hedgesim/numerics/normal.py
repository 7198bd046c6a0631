"""The normal distribution and Black's formula for loops over paths, which they let vectorise."""

from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import inline

ROOT_TWO_PI = 2.5066282746310002


@inline
def cdf_given(x: float, bell: float) -> float:
    """Return Φ(x) to 1e-15, given `bell` = exp(−x²/2). Hart, "Computer Approximations", 1968."""
    a = min(abs(x), 40.0)
    top = 6.37396220353165 + a * (0.700383064443688 + a * 3.52624965998911e-02)
    top = 221.213596169931 + a * (112.079291497871 + a * (33.912866078383 + a * top))
    low = 16.064177579207 + a * (1.75566716318264 + a * 8.83883476483184e-02)
    low = 637.333633378831 + a * (296.564248779674 + a * (86.7807322029461 + a * low))
    tail = (
        bell * (220.206867912376 + a * top) / (440.413735824752 + a * (793.826512519948 + a * low))
    )
    return 1.0 - tail if x > 0 else tail


@inline
def floored(moneyness: float, deviation: float, side: float) -> tuple[float, float, float]:
    """Return E[max(R, 1)] for a lognormal R of mean e^moneyness, or E[min(R, 1)] if `side` is −1.

    The others are R's mean m times the derivative by m, and m² times the second derivative.
    """
    upper = moneyness * (1.0 / deviation) + deviation / 2
    # The bound keeps products clear of subnormal numbers, which are slow.
    mean, bell = exp(moneyness), exp(max(-upper * upper / 2, -200.0))
    slope = mean * cdf_given(side * upper, bell)
    value = slope + cdf_given(side * (deviation - upper), bell * mean)
    return value, slope, mean * bell * (side / (ROOT_TWO_PI * deviation))
