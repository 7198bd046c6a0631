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
from hedgesim.pricing.pde.grid import Surface
from hedgesim.pricing.pde.ratios import across
from hedgesim.state.calendar import INSTANT

_NO_LINES = np.empty((0, 0), np.int64)
_BUCKETS = 64
"""A year is split into this many, each of which knows where its times begin."""
_LAYOUT = np.dtype(
    [
        *((name, np.int64) for name in ("first_value", "first_time", "first_bucket")),
        *((name, np.int64) for name in ("times", "regimes", "ratios", "nodes")),
        *((name, float) for name in ("lowest_log", "nodes_per_log", "ratio_step")),
        *((name, float) for name in ("lowest", "second_lowest", "second_highest", "highest")),
    ]
)
"""Where a surface begins in each array, its shape, its axes, and the accounts at its edges."""


class Stack(NamedTuple):
    values: NDArray[np.float32]
    times: Array
    buckets: Integers
    layout: NDArray[np.void]
    """A record of `_LAYOUT` for each kind."""
    ratios: Array
    """The nodes of the longest axis of a second base. Every kind's begins with the same."""

    @classmethod
    def of(cls, surfaces: Sequence[Surface]) -> "Stack":
        buckets, layout, starts = [], [], np.zeros(3, np.int64)
        for surface in surfaces:
            times = surface.times
            edges = np.arange(math.ceil(times[-1] * _BUCKETS) + 2) / _BUCKETS
            buckets.append(np.clip(times.searchsorted(edges - INSTANT), 1, times.size - 1))
            grid = surface.grid
            axes = grid.lowest, 1 / grid.spacing, grid.ratio_step, *grid.accounts[[0, 1, -2, -1]]
            layout.append((*starts, *surface.tables.shape, *axes))
            starts = starts + np.array([surface.tables.size, times.size, edges.size])
        return cls(
            np.concatenate([surface.tables.ravel() for surface in surfaces], dtype=np.float32),
            np.concatenate([surface.times for surface in surfaces]),
            np.concatenate(buckets),
            np.array(layout, _LAYOUT),
            max((surface.grid.ratios for surface in surfaces), key=len),
        )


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


def add_up(stack: Stack, rows: Rows, weights: Array, totals: Array) -> None:
    """Add each policy's value, account × delta and account² × gamma to `totals[into, :, path]`.

    Simple passes, with no calls that take arrays, are twice as quick as one that does it all.
    """
    starts, shares = _find_times(stack.times, stack.buckets, stack.layout, rows.kind, rows.time)
    logs = _log_ratios(rows.account.ravel(), rows.base.ravel()).reshape(rows.account.shape)
    in_force, line = rows.in_force, _NO_LINES
    regimes, ratios = stack.layout["regimes"][0], stack.ratios.size
    if regimes > 1:
        line = np.broadcast_to(rows.regime, logs.shape) * stack.layout["ratios"][rows.kind, None]
    shared = stack.values, stack.layout, rows.kind, rows.into, starts, shares, weights
    if ratios == 1:
        _add_lines(*shared, line, in_force, rows.account, rows.base, logs, totals)
        return
    first, blends = _find_ratios(stack, rows.kind, rows.base, rows.second_base)
    for k, blend in enumerate(blends):
        lines = first + k + (line if regimes > 1 else 0)
        _add_lines(*shared, lines, in_force * blend, rows.account, rows.base, logs, totals)


@kernel
def _find_times(
    times: Array, buckets: Integers, layout: Any, kinds: Integers, ages: Array
) -> tuple[Integers, Array]:
    """Return where each policy's earlier table begins, and its share of the way to the later."""
    starts, shares = np.empty(kinds.size, np.int64), np.empty(kinds.size)
    for n in range(kinds.size):
        kind = layout[np.uint64(kinds[n])]
        first, last = kind.first_time, kind.first_time + kind.times - 1
        time = min(max(ages[n], 0.0), times[np.uint64(last)])
        j = first + buckets[np.uint64(kind.first_bucket + int(time * _BUCKETS))]
        while j < last and times[np.uint64(j)] < time + INSTANT:
            j += 1
        early, late = times[np.uint64(j - 1)], times[np.uint64(j)]
        shares[n] = (time - early) / (late - early)
        table = kind.regimes * kind.ratios * kind.nodes
        starts[n] = kind.first_value + (j - 1 - first) * table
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
        kind = stack.layout[kinds[n]]
        axis, step = stack.ratios[: kind.ratios], kind.ratio_step
        for p in range(base.shape[1]):
            first[n, p], blend = across(axis, step, second[n, p] / (base[n, p] + 1e-300))
            for k in range(4):
                blends[k, n, p] = blend[k]
    return first, blends


@kernel
def _add_lines(
    values: Any,
    layout: Any,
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
        kind, share, total = layout[np.uint64(kinds[n])], shares[n], np.uint64(into[n])
        nodes, lowest, per_node = kind.nodes, kind.lowest_log, kind.nodes_per_log
        table = np.uint64(kind.regimes * kind.ratios * nodes)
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
                    slope = (b - a) / (kind.second_lowest - kind.lowest)
                    f = a + slope * (ratio - kind.lowest)
                else:
                    slope = (d - c) / (kind.highest - kind.second_highest)
                    f = d + slope * (ratio - kind.highest)
                slope, bend = slope * ratio, 0.0
            size = weights[n] * in_force[n, p] * base[n, p]
            totals[total, 0, p] += size * f
            totals[total, 1, p] += size * slope
            totals[total, 2, p] += size * bend
