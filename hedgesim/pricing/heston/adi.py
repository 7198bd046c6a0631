"""Alternating-direction steps of the equation in equation.py.

The modified Craig-Sneyd scheme of in 't Hout and Welfert, implicit along each axis in turn.
Surrender is imposed by Ikonen and Toivanen's splitting.
"""

import math

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.heston.equation import (
    Schedule,
    Space,
    add_banded,
    add_mixed_terms,
    cash_flows,
    variance_bands,
)


def march(space: Space, schedule: Schedule, tables: Array) -> None:
    """Fill `tables` backward from its last entry. With a single entry, overwrite that."""
    kept, layers, rows, nodes = tables.shape
    times, in_force, table = schedule.times, schedule.in_force, tables[-1].copy()
    change, first, pressure = np.zeros((3, *table.shape))
    flows, bands = np.empty((layers, 1, nodes)), np.empty((3, rows))
    across, factors = np.empty((layers * rows, 3, nodes)), np.empty((2, layers * rows, nodes))
    guarantees = (schedule.guarantees[1:] + schedule.guarantees[:-1]) / 2
    theta = _implicitness(space)
    for n in range(times.size - 2, -1, -1):
        step, b = times[n + 1] - times[n], schedule.unit_volatility[n]
        variance_bands(space, b, bands)
        _account_bands(space, b, schedule.interest[n], across)
        _factor(across, theta * step, factors[0], factors[1])
        dying, paying = (in_force[n] - in_force[n + 1]) / step, (in_force[n] + in_force[n + 1]) / 2
        for k in range(layers):
            cash_flows(space, guarantees[n, k], dying, paying, flows[k, 0])
        np.add(flows, pressure, out=change)
        change *= step
        motion = space.rate_motion - space.model.rate_volatility * b * space.by_rate
        stages = (table, step, step, first), (first, (0.5 - theta) * step, step / 2, change)
        for source, straight, mixed, target in stages:
            _add_operator(space, b, across, bands, source, straight, mixed, change)
            if layers > 1:
                change += _along_rates(straight * motion, source)
                target[:] = _along_rates(
                    np.linalg.inv(np.eye(layers) - theta * step * motion), change
                )
            elif target is first:
                first[:] = change
            _solve(across, factors, bands, theta * step, target)
        table += change
        if schedule.charges.size:
            floor = -schedule.charges[n] * in_force[n] * space.account.nodes
            _hold_above(table, pressure, floor, step)
        if kept > 1 or n == 0:
            tables[n] = table


def _implicitness(space: Space) -> float:
    """Return the least weight that is stable, by in 't Hout and Mishra's bound in three dimensions.

    A few nodes in the rate are not stiff, and leave the problem two-dimensional in this respect.
    """
    model = space.model
    strongest = max(abs(model.equity_variance), abs(model.equity_rate), abs(model.variance_rate))
    return max(1 / 3, 2 * (2 * strongest + 1) / 13 * (len(space.by_rate) > 9))


def _along_rates(matrix: Array, table: Array) -> Array:
    return (matrix @ table.reshape(len(matrix), -1)).reshape(table.shape)


@kernel
def _account_bands(space: Space, b: float, interest: Array, across: Array) -> None:
    variances, first, second = space.variance.nodes, space.account.first, space.account.second
    for k in range(interest.size):
        drift = interest[k] - space.drain
        for j, v in enumerate(variances):
            spread = (v + 2 * space.model.equity_rate * b * math.sqrt(v) + b * b) / 2
            for side in range(3):
                out, own = across[k * variances.size + j, side], interest[k] * (side == 1)
                for i in range(out.size):
                    out[i] = spread * second[side, i] + drift * first[side, i] - own


@kernel
def _add_operator(
    space: Space,
    b: float,
    across: Array,
    bands: Array,
    table: Array,
    straight: float,
    mixed: float,
    out: Array,
) -> None:
    """Add the terms in S alone and v alone, weighted by `straight`, and the mixed ones."""
    layers, rows, nodes = table.shape
    work = np.empty(nodes)
    for k in range(layers):
        for j in range(rows):
            line, target = table[k, j], out[k, j]
            below, above = table[k, max(j - 1, 0)], table[k, min(j + 1, rows - 1)]
            lower, middle, upper = bands[0, j], bands[1, j], bands[2, j]
            for i in range(nodes):
                target[i] += straight * (lower * below[i] + middle * line[i] + upper * above[i])
            add_banded(across[k * rows + j], straight, line, target)
            add_mixed_terms(space, b, table, k, j, mixed, work, target)


@kernel
def _factor(across: Array, step: float, pivots: Array, ratios: Array) -> None:
    """Factor every line at once, so that no division waits for the one before it."""
    lines, nodes = pivots.shape
    for i in range(nodes):
        for m in range(lines):
            earlier = ratios[m, i - 1] if i > 0 else 0.0
            pivots[m, i] = 1 / (1 - step * (across[m, 1, i] + across[m, 0, i] * earlier))
            ratios[m, i] = step * across[m, 2, i] * pivots[m, i]


@kernel
def _solve(across: Array, factors: Array, bands: Array, step: float, table: Array) -> None:
    """Apply the inverses of 1 − step × operator, in the account and then in the variance."""
    layers, rows, nodes = table.shape
    flat, pivots, ratios = table.reshape(layers * rows, nodes), factors[0], factors[1]
    for m in range(layers * rows):
        flat[m, 0] *= pivots[m, 0]
    for i in range(nodes - 1):
        for m in range(layers * rows):
            carried = step * across[m, 0, i + 1] * flat[m, i]
            flat[m, i + 1] = (flat[m, i + 1] + carried) * pivots[m, i + 1]
    for i in range(nodes - 2, -1, -1):
        here, ahead = np.uint64(i), np.uint64(i + 1)
        for m in range(layers * rows):
            flat[m, here] += ratios[m, here] * flat[m, ahead]
    downward = np.zeros(rows)
    for k in range(layers):
        for j in range(rows):
            pivot = 1 / (1 - step * (bands[1, j] + bands[0, j] * downward[max(j - 1, 0)]))
            downward[j], lower = step * bands[2, j] * pivot, step * bands[0, j]
            line, below = table[k, j], table[k, max(j - 1, 0)]
            for i in range(nodes):
                line[i] = (line[i] + lower * below[i]) * pivot
        for j in range(rows - 2, -1, -1):
            line, above, ratio = table[k, j], table[k, j + 1], downward[j]
            for i in range(nodes):
                line[i] += ratio * above[i]


@kernel
def _hold_above(table: Array, pressure: Array, floor: Array, step: float) -> None:
    """Keep value at or above `floor`. `pressure` is the rate of support that this takes."""
    for k in range(table.shape[0]):
        for j in range(table.shape[1]):
            line, support = table[k, j], pressure[k, j]
            for i in range(floor.size):
                unsupported = line[i] - step * support[i]
                line[i] = max(unsupported, floor[i])
                support[i] = (line[i] - unsupported) / step
