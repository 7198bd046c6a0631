"""Many surfaces in one array, so that one kernel values policies of every kind and duration."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import log_ratio
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.lookup import cubic
from hedgesim.pricing.pde.grid import Grid, Surface
from hedgesim.pricing.pde.ratios import across
from hedgesim.state.calendar import INSTANT

_NO_LINES = np.empty((0, 0), np.int64)
_BUCKETS = 64
"""A year is split into this many, each of which knows where its times begin."""


class Stack(NamedTuple):
    values: NDArray[np.float32]
    times: Array
    buckets: Integers
    layout: Integers
    """By kind: where its values, times and buckets begin; its times, regimes, ratios and nodes."""
    axes: Array
    """By kind: the lowest log account, the spacing, the step of the ratio, the nodes per unit of
    log account, and the two lowest and two highest accounts."""
    ratios: Array
    """The nodes of the longest axis of a second base. Every kind's begins with the same."""

    @classmethod
    def of(cls, surfaces: Sequence[Surface]) -> "Stack":
        buckets, layout, starts = [], [], np.zeros(3, np.int64)
        for surface in surfaces:
            times = surface.times
            edges = np.arange(math.ceil(times[-1] * _BUCKETS) + 2) / _BUCKETS
            buckets.append(np.clip(times.searchsorted(edges - INSTANT), 1, times.size - 1))
            layout.append([*starts, *surface.tables.shape])
            starts = starts + np.array([surface.tables.size, times.size, edges.size])
        return cls(
            np.concatenate([surface.tables.ravel() for surface in surfaces], dtype=np.float32),
            np.concatenate([surface.times for surface in surfaces]),
            np.concatenate(buckets),
            np.array(layout),
            np.array([_axes(surface.grid) for surface in surfaces]),
            max((surface.grid.ratios for surface in surfaces), key=len),
        )


def _axes(grid: Grid) -> list[float]:
    ends = grid.accounts[[0, 1, -2, -1]]
    return [grid.lowest, grid.spacing, grid.ratio_step, 1 / grid.spacing, *ends]


class Rows(NamedTuple):
    """Policies in a book. The arrays from `in_force` on are over (policy, path)."""

    kind: Integers
    time: Array
    into: Integers
    """The total that each policy is added to."""
    in_force: Array
    account: Array
    base: Array
    """The leading rider's."""
    second_base: Array
    """That of the rider with an axis of its own, if there is one."""
    regime: Integers
    """It has one row if all policies share it."""


def add_up(stack: Stack, rows: Rows, weights: Array, totals: Array) -> None:
    """Add each policy's value, account × delta and account² × gamma to `totals[into, :, path]`.

    Simple passes, with no calls that take arrays, are twice as quick as one that does it all.
    """
    starts, shares = _find_times(stack.times, stack.buckets, stack.layout, rows.kind, rows.time)
    logs = _log_ratios(rows.account.ravel(), rows.base.ravel()).reshape(rows.account.shape)
    in_force, line = rows.in_force, _NO_LINES
    regimes, ratios = stack.layout[0, 4], stack.ratios.size
    if regimes > 1:
        line = np.broadcast_to(rows.regime, logs.shape) * stack.layout[rows.kind, 5:6]
    shared = stack.values, stack.layout, stack.axes, rows.kind, rows.into, starts, shares, weights
    if ratios == 1:
        _add_lines(*shared, line, in_force, rows.account, rows.base, logs, totals)
        return
    first, blends = _find_ratios(stack, rows.kind, rows.base, rows.second_base)
    for k, blend in enumerate(blends):
        lines = first + k + (line if regimes > 1 else 0)
        _add_lines(*shared, lines, in_force * blend, rows.account, rows.base, logs, totals)


@kernel
def _find_times(
    times: Array, buckets: Integers, layout: Integers, kinds: Integers, ages: Array
) -> tuple[Integers, Array]:
    """Return where each policy's earlier table begins, and its share of the way to the later."""
    starts, shares = np.empty(kinds.size, np.int64), np.empty(kinds.size)
    for n in range(kinds.size):
        kind = np.uint64(kinds[n])
        first, last = layout[kind, 1], layout[kind, 1] + layout[kind, 3] - 1
        time = min(max(ages[n], 0.0), times[np.uint64(last)])
        j = first + buckets[np.uint64(layout[kind, 2] + int(time * _BUCKETS))]
        while j < last and times[np.uint64(j)] < time + INSTANT:
            j += 1
        early, late = times[np.uint64(j - 1)], times[np.uint64(j)]
        shares[n] = (time - early) / (late - early)
        table = layout[kind, 4] * layout[kind, 5] * layout[kind, 6]
        starts[n] = layout[kind, 0] + (j - 1 - first) * table
    return starts, shares


@kernel
def _log_ratios(account: Array, base: Array) -> Array:
    logs = np.empty(account.size)
    for i in range(account.size):
        logs[i] = log_ratio(account[i], base[i])
    return logs


@kernel
def _find_ratios(stack: Any, kinds: Integers, base: Array, second: Array) -> tuple[Integers, Array]:
    first, blends = np.empty(base.shape, np.int64), np.empty((4, *base.shape))
    for n in range(kinds.size):
        axis, step = stack.ratios[: stack.layout[kinds[n], 5]], stack.axes[kinds[n], 2]
        for p in range(base.shape[1]):
            first[n, p], blend = across(axis, step, second[n, p] / (base[n, p] + 1e-300))
            for k in range(4):
                blends[k, n, p] = blend[k]
    return first, blends


@kernel
def _add_lines(
    values: Any,
    layout: Integers,
    axes: Array,
    kinds: Integers,
    into: Integers,
    starts: Integers,
    shares: Array,
    weights: Array,
    lines: Integers,
    in_force: Array,
    account: Array,
    base: Array,
    logs: Array,
    totals: Array,
) -> None:
    """Read one line of each entry's tables as `numerics.lookup.at_place` does."""
    one = np.uint64(1)
    for n in range(kinds.size):
        if weights[n] == 0.0:
            continue
        kind, share, total = np.uint64(kinds[n]), shares[n], np.uint64(into[n])
        nodes, lowest, per_node = layout[kind, 6], axes[kind, 0], axes[kind, 3]
        table = np.uint64(layout[kind, 4] * layout[kind, 5] * nodes)
        for p in range(logs.shape[1]):
            place = (logs[n, p] - lowest) * per_node
            j = min(max(int(place), 1), nodes - 3)
            k = np.uint64(starts[n] + j - 1 + (lines[n, p] * nodes if lines.size else 0))
            a = values[k] + share * (values[k + table] - values[k])
            k += one
            b = values[k] + share * (values[k + table] - values[k])
            k += one
            c = values[k] + share * (values[k + table] - values[k])
            k += one
            d = values[k] + share * (values[k + table] - values[k])
            if 0.0 <= place <= nodes - 1:
                f, slope, bend = cubic(a, b, c, d, place - j)
                slope, bend = slope * per_node, (bend * per_node - slope) * per_node
            else:
                ratio = account[n, p] / (base[n, p] + 1e-300)
                if place < 0.0:
                    slope = (b - a) / (axes[kind, 5] - axes[kind, 4])
                    f = a + slope * (ratio - axes[kind, 4])
                else:
                    slope = (d - c) / (axes[kind, 7] - axes[kind, 6])
                    f = d + slope * (ratio - axes[kind, 7])
                slope, bend = slope * ratio, 0.0
            size = weights[n] * in_force[n, p] * base[n, p]
            totals[total, 0, p] += size * f
            totals[total, 1, p] += size * slope
            totals[total, 2, p] += size * bend
