"""Streams of random numbers for a block of paths."""

import math

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import log, turn
from hedgesim.numerics.jit import kernel


class Stream:
    """One risk factor's random numbers: NumPy's SFC64 bits, one draw for every path at a time."""

    def __init__(self, key: np.random.SeedSequence, paths: int) -> None:
        self.paths = paths
        self.generator = np.random.Generator(np.random.SFC64(key))
        """For distributions other than the normal."""

    def normals(self) -> Array:
        """Return a standard normal for each path.

        Box-Muller on 32-bit uniforms, which reaches 6.7 standard deviations.
        """
        pairs = (self.paths + 1) // 2
        bits = self.generator.bit_generator.random_raw(pairs).view(np.int32)
        normals = np.empty(2 * pairs)
        _box_muller(bits[:pairs], bits[pairs:], normals[:pairs], normals[pairs:])
        return normals[: self.paths]

    def uniforms(self) -> Array:
        """Return a uniform on [0, 1) for each path."""
        return self.generator.random(self.paths)


@kernel
def _box_muller(
    radii: NDArray[np.int32], angles: NDArray[np.int32], first: Array, second: Array
) -> None:
    for i in range(radii.size):
        first[i] = math.sqrt(-2.0 * log((radii[i] + (2.0**31 + 0.5)) * 2.0**-32))
    for i in range(radii.size):
        cosine, sine = turn((angles[i] + 0.5) * 2.0**-32)
        second[i] = first[i] * sine
        first[i] *= cosine
