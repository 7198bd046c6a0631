"""Sensitivities to a curve, from a value's exposure to each date's discount factor."""

import math

import numpy as np

from hedgesim.numerics.arrays import Array

RATE_GREEKS = {"nominal": ("rho", "ladder"), "real": ("real_rho", "real_ladder")}
"""For each curve: the derivative by a parallel shift, and ∂ value / ∂ ln P by whole year.

A ladder has a row for each year 0, 1, 2, ... from the start of the run, and a column for each path.
"""
LADDERS = frozenset(ladder for _, ladder in RATE_GREEKS.values())


def spread(dates: Array, rungs: Array) -> Array:
    """Return the matrix that shares out amounts at `dates` between the two nearest `rungs`.

    It keeps their sum and, given two rungs, their duration, even for dates beyond the ends.
    """
    if rungs.size == 1:
        return np.ones((1, dates.size))
    upper = np.clip(np.searchsorted(rungs, dates), 1, rungs.size - 1)
    share = (dates - rungs[upper - 1]) / (rungs[upper] - rungs[upper - 1])
    shares, columns = np.zeros((rungs.size, dates.size)), np.arange(dates.size)
    shares[upper, columns], shares[upper - 1, columns] = share, 1 - share
    return shares


def weights(greek: str, now: float, years: Array) -> Array:
    """Return what turns exposures to dates `years` ahead into a parallel or a ladder Greek."""
    if greek not in LADDERS:
        return -years
    return spread(now + years, np.arange(math.ceil(now + years.max(initial=0.0)) + 1.0))
