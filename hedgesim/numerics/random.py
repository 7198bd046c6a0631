"""Streams of random numbers for a block of paths."""

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import log, turn
from hedgesim.numerics.jit import kernel

Words: TypeAlias = NDArray[np.uint64]


class Stream:
    """One risk factor's random numbers: NumPy's SFC64 bits, one draw for every path at a time."""

    def __init__(self, key: np.random.SeedSequence, paths: int) -> None:
        self.paths = paths
        self._bits = np.random.SFC64(key)
        self._state: Words | None = self._bits.state["state"]["state"]
        """Stepped by a kernel, which is quicker, for as long as only normals are drawn."""

    @cached_property
    def generator(self) -> np.random.Generator:
        """For distributions other than the normal."""
        state: Any = self._bits.state
        state["state"]["state"], self._state = self._state, None
        self._bits.state = state
        return np.random.Generator(self._bits)

    def normals(self, out: Array | None = None) -> Array:
        """Return a standard normal for each path, in `out` if it is given.

        Box-Muller on 32-bit uniforms, which reaches 6.7 standard deviations.
        """
        pairs = (self.paths + 1) // 2
        words = self._bits.random_raw(pairs) if self._state is None else _sfc64(self._state, pairs)
        bits = words.view(np.int32)
        normals = np.empty(self.paths) if out is None else out
        _box_muller(bits[:pairs], bits[pairs:], normals[:pairs], normals[pairs:])
        return normals

    def uniforms(self) -> Array:
        """Return a uniform on [0, 1) for each path."""
        return self.generator.random(self.paths)


@kernel
def _sfc64(state: Words, count: int) -> Words:
    """Return what NumPy's `SFC64.random_raw` would, and move `state` on."""
    words, bit = np.empty(count, np.uint64), np.uint64
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(count):  # with the counter in the main loop, LLVM's code is half as fast
        words[i] = counter + bit(i)
    for i in range(count):
        words[i] = word = a + b + words[i]
        a, b, c = b ^ (b >> bit(11)), c + (c << bit(3)), (c << bit(24) | c >> bit(40)) + word
    state[0], state[1], state[2], state[3] = a, b, c, counter + bit(count)
    return words


@kernel
def _box_muller(
    radii: NDArray[np.int32], angles: NDArray[np.int32], first: Array, second: Array
) -> None:
    for i in range(radii.size):
        first[i] = math.sqrt(-2.0 * log((radii[i] + (2.0**31 + 0.5)) * 2.0**-32))
    for i in range(second.size):
        cosine, sine = turn((angles[i] + 0.5) * 2.0**-32)
        second[i] = first[i] * sine
        first[i] *= cosine
    if second.size < first.size:
        first[-1] *= turn((angles[-1] + 0.5) * 2.0**-32)[0]
