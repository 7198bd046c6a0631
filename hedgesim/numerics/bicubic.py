"""Cubic look-up on uneven nodes: across a table's columns, down its rows and through layers."""

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import inline, kernel

Four = tuple[float, float, float, float]


def axis(nodes: Array) -> Array:
    """Return the nodes, above the inverse denominators of the cubic that starts at each."""
    windows = np.lib.stride_tricks.sliding_window_view(nodes, 4)
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(4)
    prepared = np.zeros((5, nodes.size))
    prepared[0], prepared[1:, :-3] = nodes, 1 / gaps.prod(axis=2).T
    return prepared


@inline
def _weights(axis: Array, x: float) -> tuple[int, Four, Four, Four]:
    """Return the first of the four nodes nearest `x`, and their weights in f, f' and f''.

    Beyond the nodes, f goes on as a straight line.
    """
    last = axis.shape[1] - 1
    inside = min(max(x, axis[0, 0]), axis[0, last])
    first, count = 0, last - 2
    while count > 1:  # a bisection with no branch to mispredict
        half = count >> 1
        first += half * (axis[0, np.uint64(first + half + 1)] <= inside)
        count -= half
    k = np.uint64(first)
    a, b = inside - axis[0, k], inside - axis[0, np.uint64(first + 1)]
    c, d = inside - axis[0, np.uint64(first + 2)], inside - axis[0, np.uint64(first + 3)]
    p, q, r, s = axis[1, k], axis[2, k], axis[3, k], axis[4, k]
    ab, cd, left, right = a * b, c * d, a + b, c + d
    slope = p * (cd + b * right), q * (cd + a * right), r * (ab + d * left), s * (ab + c * left)
    past, two = x - inside, 2.0 * (x == inside)
    level = (
        p * b * cd + past * slope[0],
        q * a * cd + past * slope[1],
        r * ab * d + past * slope[2],
        s * ab * c + past * slope[3],
    )
    bend = two * p * (b + right), two * q * (a + right), two * r * (d + left), two * s * (c + left)
    return first, level, slope, bend


@inline
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inline
def _add(a: Four, weight: float, b: Four) -> Four:
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2], a[3] + weight * b[3]


@inline
def _down(flat: Array, at: int, width: int, weights: Four) -> float:
    a, b = flat[np.uint64(at)], flat[np.uint64(at + width)]
    c, d = flat[np.uint64(at + 2 * width)], flat[np.uint64(at + 3 * width)]
    return _dot((a, b, c, d), weights)


@inline
def _blend_rows(flat: Array, at: int, width: int, weights: Four) -> Four:
    return (
        _down(flat, at, width, weights),
        _down(flat, at + 1, width, weights),
        _down(flat, at + 2, width, weights),
        _down(flat, at + 3, width, weights),
    )


@kernel
def look_up(
    tables: Array, across: Array, down: Array, deep: Array, x: Array, y: Array, z: Array
) -> Array:
    """Return f, f_x, f_xx, f_y and f_z from `tables`, which is indexed by z, y and x.

    `across`, `down` and `deep` come from `axis`. With a single table, `deep` and `z` are not read.
    """
    layers, height, width = tables.shape
    flat, out = tables.ravel(), np.empty((5, x.size))
    for i in range(x.size):
        column, level, slope, bend = _weights(across, x[i])
        row, row_level, row_slope, _ = _weights(down, y[i])
        at, by_z = row * width + column, 0.0
        if layers == 1:
            line = _blend_rows(flat, at, width, row_level)
            rise = _blend_rows(flat, at, width, row_slope)
        else:
            layer, shares, slopes, _ = _weights(deep, z[i])
            line = rise = (0.0, 0.0, 0.0, 0.0)
            for k in range(4):
                corner = at + (layer + k) * height * width
                own = _blend_rows(flat, corner, width, row_level)
                line = _add(line, shares[k], own)
                rise = _add(rise, shares[k], _blend_rows(flat, corner, width, row_slope))
                by_z += slopes[k] * _dot(own, level)
        out[0, i], out[1, i], out[2, i] = _dot(line, level), _dot(line, slope), _dot(line, bend)
        out[3, i], out[4, i] = _dot(rise, level), by_z
    return out


@kernel
def along_rows(table: Array, across: Array, x: Array) -> Array:
    """Return every row of `table` at each of `x`."""
    out = np.empty((table.shape[0], x.size))
    flat, width = table.ravel(), table.shape[1]
    for i in range(x.size):
        column, level, _, _ = _weights(across, x[i])
        for row in range(table.shape[0]):
            out[row, i] = _down(flat, row * width + column, 1, level)
    return out
