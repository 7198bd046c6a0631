"""Random numbers that belong to a policy and a step since its issue, and not to a date or a row.

A policy's value then moves smoothly from day to day, and sampling noise does not pass for hedge
error. Each number is a Sobol point, shifted by a hash of the policy, the replicate and the step.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.elementary import single_log
from hedgesim.numerics.jit import inline, kernel
from hedgesim.numerics.random import Words

REPLICATES = 16
"""Independent shifts of the points, whose spread gives the standard errors."""
_MOST_POINTS, _MOST_WORDS, _SOBOL_DIMENSIONS = 4096, 2**23, 21_201
_F = np.float32


@inline
def scrambled(key: np.uint64, counter: np.uint64) -> np.uint64:
    """Return SplitMix64's output number `counter` from the seed `key`."""
    word = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def normal_from(word: np.uint32) -> np.float32:
    """Return the normal quantile of a fraction of 32 bits, to about 1e-6.

    Giles, "Approximating the erfinv Function". Single precision fits twice as many in a register.
    """
    x = (_F(np.int32(word >> np.uint32(9))) - _F(2**22 - 0.5)) * _F(2.0**-22)
    w = -single_log((_F(1) - x) * (_F(1) + x))
    u, v = w - _F(2.5), np.sqrt(w) - _F(3)
    centre = _F(-3.5233877e-06) + u * (_F(3.43273939e-07) + u * _F(2.81022636e-08))
    centre = _F(-0.00125372503) + u * (_F(0.00021858087) + u * (_F(-4.39150654e-06) + u * centre))
    centre = _F(1.50140941) + u * (_F(0.246640727) + u * (_F(-0.00417768164) + u * centre))
    tail = _F(0.00134934322) + v * (_F(0.000100950558) + v * _F(-0.000200214257))
    tail = _F(-0.0076224613) + v * (_F(0.00573950773) + v * (_F(-0.00367342844) + v * tail))
    tail = _F(2.83297682) + v * (_F(1.00167406) + v * (_F(0.00943887047) + v * tail))
    return _F(_F(math.sqrt(2)) * x * (centre if w < _F(5) else tail))


def split(scenarios: int, dimensions: int) -> tuple[int, int]:
    """Return the points and the replicates that make up at least so many scenarios."""
    room = _MOST_WORDS // dimensions if dimensions <= _SOBOL_DIMENSIONS else 1
    most = min(_MOST_POINTS, 1 << (room.bit_length() - 1))
    points = min(1 << (max(scenarios // REPLICATES, 1).bit_length() - 1), most)
    return points, math.ceil(scenarios / points)


def sobol_points(points: int, dimensions: int) -> NDArray[np.uint32]:
    """Return points as 32-bit fractions, over (dimension, point)."""
    if points == 1:
        return np.zeros((1, 1), np.uint32)
    return _sobol(points, min(1 << (dimensions - 1).bit_length(), _SOBOL_DIMENSIONS))


@lru_cache(maxsize=8)
def _sobol(points: int, dimensions: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc  # slow to import

    fractions = qmc.Sobol(dimensions, scramble=False).random(points)
    return np.ascontiguousarray(fractions.T * 2.0**32, np.uint32)


@kernel
def paired(keys: Words, counters: Words) -> Words:
    """Return a new key for each key and its counter."""
    found = np.empty(keys.size, np.uint64)
    for i in range(keys.size):
        found[i] = scrambled(keys[i], counters[i])
    return found
