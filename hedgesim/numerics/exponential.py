"""Exponentials of many small complex matrices, with their exact derivatives.

Scaling and squaring of a Taylor series, differentiated term by term. The derivative of exp(A)
along D is not D·exp(A) unless the two commute: it is the upper-right block of
exp([[A, D], [0, A]]), and that is what this computes. SciPy's `expm` takes the matrices one at a
time; here the innermost loops run across them, and vectorise.
"""

import math

import numpy as np

from hedgesim.numerics.arrays import Array, Complex, Integers
from hedgesim.numerics.jit import inline, kernel

_TERMS = 12
_LARGEST_NORM = 0.4  # at which that many terms are exact to rounding
_CHUNK = 32


def row_sums(matrices: Complex, directions: Complex, times: Array, counts: Integers) -> Complex:
    """Return exp(A t)·1 for each matrix A and time t, then its derivative along each direction.

    `matrices` is (N, K, K). `directions` is (P, N, K): the diagonals of changes in A. Only the
    first `counts[d]` matrices are used at time d. The result is (times, 1 + P, K, N).
    """
    total, size = matrices.shape[:2]
    stacked = np.zeros((1 + len(directions), size, size, total), complex)
    stacked[0] = matrices.transpose(1, 2, 0)
    stacked[1:, np.arange(size), np.arange(size)] = directions.transpose(0, 2, 1)
    norms = np.abs(stacked[0]).sum(axis=1).max(axis=0)
    out = np.zeros((times.size, len(stacked), size, total), complex)
    _row_sums(stacked, norms, times, counts, out)
    return out


@inline
def _add_product(left: Array, p: int, right: Array, q: int, out: Array, r: int) -> None:
    """Add left[p] × right[q] to out[r]. The axes are (matrix, row, column, part, chunk)."""
    size = left.shape[1]
    for i in range(size):
        for j in range(size):
            for k in range(size):
                a, b, c = left[p, i, k], right[q, k, j], out[r, i, j]
                for n in range(left.shape[4]):
                    x, y, u, v = a[0, n], a[1, n], b[0, n], b[1, n]
                    c[0, n] += x * u - y * v
                    c[1, n] += x * v + y * u


@inline
def _multiply(left: Array, right: Array, out: Array) -> None:
    """Multiply two matrices, each followed by its derivatives."""
    out[:] = 0.0
    _add_product(left, 0, right, 0, out, 0)
    for p in range(1, left.shape[0]):
        _add_product(left, 0, right, p, out, p)
        _add_product(left, p, right, 0, out, p)


@kernel
def _row_sums(stacked: Complex, norms: Array, times: Array, counts: Integers, out: Complex) -> None:
    depth, size = stacked.shape[:2]
    shape = (depth, size, size, 2, _CHUNK)
    scaled, power, spare = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for d in range(times.size):
        for start in range(0, counts[d], _CHUNK):
            width = min(_CHUNK, counts[d] - start)
            norm = norms[start : start + width].max() * times[d]
            squarings = math.ceil(math.log2(max(norm / _LARGEST_NORM, 1.0)))
            step = times[d] / 2.0**squarings
            for p, i, j, n in np.ndindex(depth, size, size, width):
                scaled[p, i, j, 0, n] = stacked[p, i, j, start + n].real * step
                scaled[p, i, j, 1, n] = stacked[p, i, j, start + n].imag * step
            coefficient = 1.0 / math.gamma(_TERMS + 1.0)
            power[:] = 0.0
            for term in range(_TERMS, -1, -1):  # Horner's rule
                if term < _TERMS:
                    _multiply(scaled, power, spare)
                    power, spare = spare, power
                for i in range(size):
                    power[0, i, i, 0] += coefficient
                coefficient *= term
            for _ in range(squarings):
                _multiply(power, power, spare)
                power, spare = spare, power
            for p, i, j, n in np.ndindex(depth, size, size, width):
                out[d, p, i, start + n] += complex(power[p, i, j, 0, n], power[p, i, j, 1, n])
