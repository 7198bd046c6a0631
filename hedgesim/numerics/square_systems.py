"""A small square linear system on every path, which says where it is singular."""

import numpy as np

from hedgesim.numerics.arrays import Array, Flags
from hedgesim.numerics.jit import kernel

WORST_CONDITION = 1e6
"""With rows and columns brought to one scale."""


def solve(columns: Array, targets: Array) -> tuple[Array, Flags]:
    """Return x with Σ x[j] × columns[j] = targets, and the paths where none can be trusted.

    `columns` is by (column, row, path), and `targets` and x by (row, path). x is 0 on those paths.
    """
    found, is_singular = np.zeros_like(targets), np.zeros(targets.shape[1], bool)
    _eliminate(columns, targets, found, is_singular)
    return found, is_singular


@kernel
def _eliminate(columns: Array, targets: Array, found: Array, is_singular: Flags) -> None:
    """Gaussian elimination with row pivots, whose smallest stands in for the condition number."""
    size = targets.shape[0]
    work, scales = np.empty((size, size + 1)), np.empty(size)
    for p in range(targets.shape[1]):
        for i in range(size):
            largest = 1e-300
            for j in range(size):
                largest = max(largest, abs(columns[j, i, p]))
            for j in range(size):
                work[i, j] = columns[j, i, p] / largest
            work[i, size] = targets[i, p] / largest
        for j in range(size):
            scales[j] = 1e-300
            for i in range(size):
                scales[j] = max(scales[j], abs(work[i, j]))
        for j in range(size):
            pivot = j
            for i in range(j + 1, size):
                if abs(work[i, j]) > abs(work[pivot, j]):
                    pivot = i
            if not abs(work[pivot, j]) * WORST_CONDITION > scales[j]:
                is_singular[p] = True
                break
            for k in range(j, size + 1):
                work[j, k], work[pivot, k] = work[pivot, k], work[j, k]
            for i in range(j + 1, size):
                factor = work[i, j] / work[j, j]
                for k in range(j, size + 1):
                    work[i, k] -= factor * work[j, k]
        if is_singular[p]:
            continue
        for j in range(size - 1, -1, -1):
            rest = work[j, size]
            for k in range(j + 1, size):
                rest -= work[j, k] * found[k, p]
            found[j, p] = rest / work[j, j]
