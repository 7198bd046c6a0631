"""Sobol points in place of a generator's random numbers."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.state.block import Block

_DIMENSIONS = 12


@lru_cache(maxsize=16)
def _points(seed: int, number: int, paths: int) -> Array:
    from scipy.stats.qmc import Sobol

    sobol = Sobol(_DIMENSIONS, seed=np.random.default_rng([seed, number]))
    return np.asarray(sobol.random(paths).T + 2.0**-31)


@lru_cache(maxsize=4)
def _quantiles(paths: int) -> Array:
    """Return evenly likely normals whose mean is exactly 0 and variance exactly 1."""
    from scipy.special import ndtri

    normals = ndtri((np.arange(paths) + 0.5) / paths)
    return np.asarray(normals / normals.std())


class _Draws:
    """Stands in for a `Stream` and its generator. Each draw takes the next Sobol dimension."""

    def __init__(self, block: "SobolBlock", spare: np.random.Generator) -> None:
        self._block, self._spare, self.generator = block, spare, self

    def random(self, size: int) -> Array:
        block = self._block
        if size == block.paths and (dimension := next(block.used)) < _DIMENSIONS:
            return np.asarray(_points(block.seed, block.number, size)[dimension])
        return (self._spare.permutation(size) + self._spare.random(size)) / size

    def standard_exponential(self, size: int) -> Array:
        return -np.log1p(-self.random(size))

    def normals(self) -> Array:
        paths = self._block.paths
        return _quantiles(paths)[(self.random(paths) * paths).astype(np.int64)]


@dataclass(frozen=True)
class SobolBlock(Block):
    """A block for one short move. `paths` is a power of two, and `number` picks the scramble."""

    used: "count[int]" = field(default_factory=count)

    def stream(self, factor: str) -> Any:
        return _Draws(self, super().stream(factor).generator)
