"""Alternating-direction steps of the equation in equation.py.

The modified Craig-Sneyd scheme of in 't Hout and Welfert, implicit in the account and the variance.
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

_THETA = 1 / 3


@kernel
def march(space: Space, schedule: Schedule, tables: Array) -> None:
    """Fill `tables` backward from its last entry. With a single entry, overwrite that."""
    kept, layers, rows, nodes = tables.shape
    times, in_force, accounts = schedule.times, schedule.in_force, space.account.nodes
    table = tables[-1].copy()
    change, first, pressure = np.empty_like(table), np.empty_like(table), np.zeros_like(table)
    flows, bands = np.empty(nodes), np.empty((3, rows))
    across = np.empty((layers * rows, 3, nodes))
    factors = np.empty((2, layers * rows, nodes))
    for n in range(times.size - 2, -1, -1):
        step, b = times[n + 1] - times[n], schedule.unit_volatility[n]
        variance_bands(space, b, bands)
        _account_bands(space, b, schedule.interest[n], across)
        _factor(across, _THETA * step, factors[0], factors[1])
        dying, paying = (in_force[n] - in_force[n + 1]) / step, (in_force[n] + in_force[n + 1]) / 2
        for k in range(layers):
            guarantee = (schedule.guarantees[n, k] + schedule.guarantees[n + 1, k]) / 2
            cash_flows(space, guarantee, dying, paying, flows)
            for j in range(rows):
                for i in range(nodes):
                    change[k, j, i] = step * (flows[i] + pressure[k, j, i])
        _add_operator(space, b, across, bands, table, step, step, change)
        _copy(change, first)
        _solve(across, factors, bands, _THETA * step, first)
        _add_operator(space, b, across, bands, first, (0.5 - _THETA) * step, step / 2, change)
        _solve(across, factors, bands, _THETA * step, change)
        table += change
        if schedule.charges.size:
            _hold_above(table, pressure, -schedule.charges[n] * in_force[n] * accounts, step)
        if kept > 1 or n == 0:
            _copy(table, tables[n])


@kernel
def _copy(source: Array, target: Array) -> None:
    """Several times as fast as numba's assignment to a slice."""
    values, out = source.ravel(), target.ravel()
    for i in range(out.size):
        out[i] = values[i]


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
    """Add the implicit terms, weighted by `straight`, and the others, weighted by `mixed`."""
    layers, rows, nodes = table.shape
    work = np.empty(nodes)
    for k in range(layers):
        for j in range(rows):
            line, target = table[k, j], out[k, j]
            below, above = table[k, max(j - 1, 0)], table[k, min(j + 1, rows - 1)]
            lower, middle, upper = bands[:, j]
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
