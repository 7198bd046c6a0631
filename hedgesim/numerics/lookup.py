"""Cubic look-up of a function of moneyness, tabulated evenly in its logarithm."""

import math

import numpy as np

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import log_ratio
from hedgesim.numerics.jit import inline, kernel

_CHUNK = 1024
SAME_LINE = np.empty(0, np.int64)


@inline
def cubic(a: float, b: float, c: float, d: float, t: float) -> tuple[float, float, float]:
    """Return the cubic through four even nodes, and two derivatives, at `t` past the second."""
    second = (a + c) * 0.5 - b
    third = (d - a) * (1 / 6) + (b - c) * 0.5
    first = c - b - second - third
    return (
        b + t * (first + t * (second + t * third)),
        first + t * (2.0 * second + t * (3.0 * third)),
        2.0 * second + t * (6.0 * third),
    )


@inline
def beyond(edge: float, inner: float, at: float, step: float, ratio: float) -> tuple[float, float]:
    """Return the value and slope at `ratio` of the straight line through the last two nodes.

    The edge node is at the log ratio `at`, and its neighbour `step` from there.
    """
    level = math.exp(at)
    slope = (inner - edge) / (level * math.expm1(step))
    return edge + slope * (ratio - level), slope


@inline
def sample(line: Array, lowest: float, spacing: float, place: float) -> float:
    """Return a line's value at a fractional node number, on or off the grid."""
    last = line.size - 1
    if 0 <= place <= last:
        j = min(max(int(place), 1), last - 2)
        return cubic(line[j - 1], line[j], line[j + 1], line[j + 2], place - j)[0]
    ratio = math.exp(lowest + place * spacing)
    if place < 0:
        return beyond(line[0], line[1], lowest, spacing, ratio)[0]
    return beyond(line[last], line[last - 1], lowest + last * spacing, -spacing, ratio)[0]


@kernel
def look_up(
    lines: Array,
    line_of: Integers,
    lowest: float,
    spacing: float,
    account: Array,
    base: Array,
    value: Array,
    delta: Array,
    gamma: Array,
) -> None:
    """Fill in base × f(account / base) and its derivatives by the account.

    Each row of `lines` holds an f at log ratios `lowest`, `lowest + spacing`, ... Off the grid f
    is a straight line in the ratio, which covers an empty account. `value` and `gamma` may be
    empty, and so may `line_of` if all points use the first row.
    """
    nodes, flat = lines.shape[1], lines.ravel()
    if not line_of.size and account.size > nodes:
        if value.size or gamma.size:
            _look_up_many(lines[0], lowest, spacing, account, base, value, delta, gamma)
        else:
            _slopes(lines[0], lowest, spacing, account, base, delta)
        return
    if not value.size:
        value = np.empty(account.size)
    for i in range(account.size):
        value[i] = (log_ratio(account[i], base[i]) - lowest) * (1.0 / spacing)
    for i in range(account.size):
        row = line_of[i] * nodes if line_of.size else 0
        found = at_place(flat, row, nodes, lowest, spacing, value[i], account[i], base[i])
        value[i], delta[i] = found[0], found[1]
        if gamma.size:
            gamma[i] = found[2]


@kernel
def _look_up_many(
    line: Array,
    lowest: float,
    spacing: float,
    account: Array,
    base: Array,
    value: Array,
    delta: Array,
    gamma: Array,
) -> None:
    """Do `look_up` on one line, in passes that have no branches, so that most of them vectorise."""
    last, per_node = line.size - 1, 1.0 / spacing
    terms = np.zeros((line.size, 4))
    for j in range(1, last - 1):
        f, slope, bend = cubic(line[j - 1], line[j], line[j + 1], line[j + 2], 0.0)
        terms[j, 0], terms[j, 1], terms[j, 2] = f, slope, bend / 2
        terms[j, 3] = line[j + 1] - f - slope - bend / 2
    low, low_slope = beyond(line[0], line[1], lowest, spacing, 0.0)
    high, high_slope = beyond(line[last], line[last - 1], lowest + last * spacing, -spacing, 0.0)
    past, node, flat = np.empty(_CHUNK), np.empty(_CHUNK, np.uint32), terms.ravel()
    spare = np.empty(_CHUNK)
    for start in range(0, account.size, _CHUNK):
        end = min(start + _CHUNK, account.size)
        s, b, d = account[start:end], base[start:end], delta[start:end]
        v = value[start:end] if value.size else spare[: end - start]
        for i in range(s.size):
            place = (log_ratio(s[i], b[i]) - lowest) * per_node
            nearest = 1.0 if place < 1.0 else (last - 2.0 if place > last - 2.0 else place)
            past[i], node[i] = place - np.int32(nearest), 4 * np.int32(nearest)
        for i in range(s.size):
            k, t = np.uint64(node[i]), past[i]
            first, third = flat[k + np.uint64(1)], flat[k + np.uint64(3)] * t
            second = flat[k + np.uint64(2)] + third
            v[i], d[i] = flat[k] + t * (first + t * second), first + t * (second + second + third)
        if gamma.size:
            g = gamma[start:end]
            for i in range(s.size):
                bend = 2.0 * flat[node[i] + 2] + 6.0 * flat[node[i] + 3] * past[i]
                curve = (bend * per_node - d[i]) * per_node * b[i] / (s[i] * s[i])
                g[i] = curve if -1.0 <= past[i] <= 2.0 else 0.0
        for i in range(s.size):
            below, inside = past[i] < 0.0, (past[i] >= -1.0) & (past[i] <= 2.0)
            slope = low_slope if below else high_slope
            straight = (low if below else high) * b[i] + slope * s[i]
            bent = d[i] * per_node * b[i] / s[i]
            v[i], d[i] = (v[i] * b[i], bent) if inside else (straight, slope)


@kernel
def _slopes(
    line: Array, lowest: float, spacing: float, account: Array, base: Array, delta: Array
) -> None:
    """Do `_look_up_many` for delta alone, which is all that most steps of a delta hedge need.

    Each cell holds its cubic's derivative. The first and last hold the straight lines' slopes.
    """
    last, per_node = line.size - 1, 1.0 / spacing
    terms = np.zeros((line.size, 3))
    for j in range(1, last - 1):
        f, slope, bend = cubic(line[j - 1], line[j], line[j + 1], line[j + 2], 0.0)
        terms[j, 0], terms[j, 1] = slope * per_node, bend * per_node
        terms[j, 2] = 3.0 * (line[j + 1] - f - slope - bend / 2) * per_node
    terms[0, 0] = beyond(line[0], line[1], lowest, spacing, 0.0)[1]
    terms[last, 0] = beyond(line[last], line[last - 1], lowest + last * spacing, -spacing, 0.0)[1]
    past, scale, flat = np.empty(_CHUNK), np.empty(_CHUNK), terms.ravel()
    node = np.empty(_CHUNK, np.uint32)
    for start in range(0, account.size, _CHUNK):
        end = min(start + _CHUNK, account.size)
        s, b, d = account[start:end], base[start:end], delta[start:end]
        for i in range(s.size):
            place = (log_ratio(s[i], b[i]) - lowest) * per_node
            nearest = 1.0 if place < 1.0 else (last - 2.0 if place > last - 2.0 else place)
            cell = np.int32(0.0 if place < 0.0 else (float(last) if place > last else nearest))
            past[i], node[i] = place - cell, 3 * cell
            scale[i] = b[i] / s[i] if (place >= 0.0) & (place <= last) else 1.0
        for i in range(s.size):
            k, t = np.uint64(node[i]), past[i]
            d[i] = (flat[k] + t * (flat[k + np.uint64(1)] + t * flat[k + np.uint64(2)])) * scale[i]


@inline
def at_place(
    flat: Array,
    row: int,
    nodes: int,
    lowest: float,
    spacing: float,
    place: float,
    account: float,
    base: float,
) -> tuple[float, float, float]:
    """Return value, delta and gamma from the line that starts at `flat[row]`."""
    if base == 0.0:  # a policy that has been cashed in
        return 0.0, 0.0, 0.0
    if 0.0 <= place <= nodes - 1:
        j = min(max(int(place), 1), nodes - 3)
        k = row + j
        f, slope, bend = cubic(flat[k - 1], flat[k], flat[k + 1], flat[k + 2], place - j)
        scale = 1.0 / (account * spacing)
        return f * base, slope * base * scale, (bend - slope * spacing) * base * scale * scale
    if place < 0.0:
        f, slope = beyond(flat[row], flat[row + 1], lowest, spacing, account / base)
    else:
        last, at = row + nodes - 1, lowest + (nodes - 1) * spacing
        f, slope = beyond(flat[last], flat[last - 1], at, -spacing, account / base)
    return f * base, slope, 0.0
