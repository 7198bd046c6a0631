"""One step's discounted expectation, fitted by least squares to simulated moves.

A move multiplies every account alike, so each path serves every node of the grid in log account.
The regression is linear in the next date's values, so it is done once for all dates, and applying
it is a convolution.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hedgesim.numerics.arrays import Array, Complex
from hedgesim.numerics.jit import inline, kernel
from hedgesim.pricing.regression.factors import Factors
from hedgesim.pricing.regression.sampling import SobolBlock

SCRAMBLES = 4


@inline
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Return the weights of four even nodes at `t` past the second."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)


@dataclass(frozen=True, eq=False)
class Transition:
    weights: Array
    """By (nodes moved + reach, basis function today, basis function next)."""
    spacing: float
    nodes: int

    @cached_property
    def _margin(self) -> int:
        return len(self.weights) // 2

    @cached_property
    def _length(self) -> int:
        return 32 * math.ceil((self.nodes + 2 * self._margin) / 32)

    @cached_property
    def _spectrum(self) -> Complex:
        return np.fft.rfft(self.weights, self._length, axis=0).conj()

    def back(self, table: Array, drift: float) -> Array:
        """Return the expectation of a table over (basis function, line, account).

        The log account also moves by `drift`. Off the grid, value is linear in the account.
        """
        whole, part = divmod(drift / self.spacing, 1.0)
        places = np.arange(self._length + 3) + (int(whole) - 1 - self._margin)
        inside = np.clip(places, 0, self.nodes - 1)
        wide = table[..., inside]
        for off, edge, inner in ((places < inside, 0, 1), (places > inside, -1, -2)):
            gone = np.expm1(self.spacing * (places - inside)[off])
            slope = (table[..., inner] - table[..., edge]) / math.expm1(
                (inner - edge) * self.spacing
            )
            wide[..., off] += slope[..., None] * gone
        shifted = np.lib.stride_tricks.sliding_window_view(wide, 4, -1) @ _weights_at(part)
        spectrum = self._spectrum @ np.fft.rfft(shifted).transpose(2, 0, 1).copy()
        return np.fft.irfft(spectrum.transpose(1, 2, 0).copy(), self._length)[..., : self.nodes]


@lru_cache(maxsize=32)
def fitted(factors: Factors, step: float, spacing: float, paths: int, seed: int) -> list[Array]:
    """Return a transition's weights from each of several independent samples, all of one shape."""
    starts, sums = [], []
    for scramble in range(SCRAMBLES):
        for moves in factors.moves(step, SobolBlock(seed, scramble, paths // SCRAMBLES)):
            # Errors add up over the steps, so make the discounted fund an exact martingale.
            places = np.log(moves.growth / np.mean(moves.growth * moves.discount)) / spacing
            starts.append(moves.start)
            sums.append(_tally(places, moves.discount, moves.end))
    widest = max(map(len, sums))
    means = np.array([np.pad(s, (((widest - len(s)) // 2,) * 2, (0, 0))) for s in sums])
    least_squares = np.linalg.pinv(np.array(starts[: len(starts) // SCRAMBLES]))
    return [least_squares @ sample.transpose(1, 0, 2) for sample in np.split(means, SCRAMBLES)]


@kernel
def _weights_at(t: float) -> Array:
    return np.array(cubic_weights(t))


@kernel
def _tally(places: Array, discount: Array, end: Array) -> Array:
    """Return the mean discounted basis functions, shared among the nodes near each path's move."""
    reach = int(np.abs(places).max()) + 2
    sums = np.zeros((2 * reach + 1, end.shape[1]))
    for i in range(places.size):
        below = math.floor(places[i])
        for k, weight in enumerate(cubic_weights(places[i] - below)):
            row, functions, share = sums[reach + below - 1 + k], end[i], weight * discount[i]
            for p in range(row.size):
                row[p] += share * functions[p]
    return sums / places.size
