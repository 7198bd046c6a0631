"""A block of paths and its random streams."""

import zlib
from dataclasses import dataclass

import numpy as np

from hedgesim.numerics.random import Stream


@dataclass(frozen=True)
class Block:
    """The paths that one SimPy environment runs together."""

    seed: int
    number: int
    paths: int
    first: int = 0
    """The number of the block's first path in the whole run."""

    def stream(self, factor: str) -> Stream:
        """Start the stream of a risk factor. The same name always gives the same numbers."""
        key = np.random.SeedSequence([self.seed, self.number, zlib.crc32(factor.encode())])
        return Stream(key, self.paths)
