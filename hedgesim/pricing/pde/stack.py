"""Many surfaces in one array, so that one kernel values policies of every kind and duration."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import log
from hedgesim.numerics.jit import inline, kernel
from hedgesim.numerics.lookup import at_place, cubic
from hedgesim.pricing.pde.grid import Surface
from hedgesim.pricing.pde.ratios import across
from hedgesim.state.calendar import INSTANT

_BUCKETS = 64
"""A year is split into this many, each of which knows where its times begin."""


class Stack(NamedTuple):
    values: NDArray[np.float32]
    times: Array
    buckets: Integers
    layout: Integers
    """By kind: where its values, times and buckets begin; its times, regimes, ratios and nodes."""
    axes: Array
    """By kind: the lowest log account, the spacing, and the step of the ratio."""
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
            np.array([(s.grid.lowest, s.grid.spacing, s.grid.ratio_step) for s in surfaces]),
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
    """It has one row if all policies share it."""


@kernel
def add_up(stack: Any, rows: Any, weights: Array, totals: Array) -> None:
    """Add each policy's value, account × delta and account² × gamma to `totals[into, :, path]`."""
    values, times, buckets, layout, axes, axis = stack
    kinds, ages, into, in_force, account, base, second_base, regime = rows
    paths = account.shape[1]
    for n in range(kinds.size):
        if weights[n] == 0.0:
            continue
        kind, time = kinds[n], ages[n]
        first, count = layout[kind, 1], layout[kind, 3]
        regimes, ratios, nodes = layout[kind, 4], layout[kind, 5], layout[kind, 6]
        lowest, spacing = axes[kind, 0], axes[kind, 1]
        j = buckets[layout[kind, 2] + int(time * _BUCKETS)]
        while j < count - 1 and times[first + j] < time + INSTANT:
            j += 1
        early, late = times[first + j - 1], times[first + j]
        share, table = (time - early) / (late - early), regimes * ratios * nodes
        for p in range(paths):
            weight, s, b = weights[n] * in_force[n, p], account[n, p], base[n, p]
            if weight == 0.0 or b == 0.0:
                continue
            place = (log(s / b) - lowest) / spacing
            row = layout[kind, 0] + (j - 1) * table
            if regimes > 1:
                row += regime[n if regime.shape[0] > 1 else 0, p] * ratios * nodes
            lines, nearest, blend = 1, 0, (1.0, 0.0, 0.0, 0.0)
            if ratios > 1:
                lines = 4
                nearest, blend = across(axis[:ratios], axes[kind, 2], second_base[n, p] / b)
            for k in range(lines):
                line = row + (nearest + k) * nodes
                value, slope, bend = _between(
                    values, line, table, share, nodes, lowest, spacing, place, s / b
                )
                totals[into[n], 0, p] += weight * blend[k] * b * value
                totals[into[n], 1, p] += weight * blend[k] * b * slope
                totals[into[n], 2, p] += weight * blend[k] * b * bend


@inline
def _between(
    values: Any,
    line: int,
    table: int,
    share: float,
    nodes: int,
    lowest: float,
    spacing: float,
    place: float,
    ratio: float,
) -> tuple[float, float, float]:
    """Return f, ratio × f′ and ratio² × f″, a `share` of the way from one time to the next."""
    if 1.0 <= place < nodes - 2:
        j = int(place)
        k, one = np.uint64(line + j - 1), np.uint64(1)
        m = k + np.uint64(table)
        a = values[k] + share * (values[m] - values[k])
        k, m = k + one, m + one
        b = values[k] + share * (values[m] - values[k])
        k, m = k + one, m + one
        c = values[k] + share * (values[m] - values[k])
        k, m = k + one, m + one
        d = values[k] + share * (values[m] - values[k])
        f, slope, bend = cubic(a, b, c, d, place - j)
        per_node = 1.0 / spacing
        return f, slope * per_node, (bend * per_node - slope) * per_node
    early = at_place(values, line, nodes, lowest, spacing, place, ratio, 1.0)
    late = at_place(values, line + table, nodes, lowest, spacing, place, ratio, 1.0)
    return (
        early[0] + share * (late[0] - early[0]),
        (early[1] + share * (late[1] - early[1])) * ratio,
        (early[2] + share * (late[2] - early[2])) * ratio * ratio,
    )
