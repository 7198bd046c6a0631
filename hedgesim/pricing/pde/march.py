"""Implicit time steps between two event dates.

For the value U of a whole cohort, of which the share R(t) is in force, in regime j:

    U_t + ½σ²S²U_SS + (r − fees − Σ λ(ξ − 1)) S U_S − rU + Σ_k λ_k (U_k(ξ_k S) − U)
        − R' (G − S)⁺ − R c S = 0

Steps are Crank-Nicolson, with the switching terms and any fee on the benefit base split off
symmetrically. Differences are taken in S, so a straight line is solved exactly, and value is taken
to be straight at both edges.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.lookup import sample


@kernel
def march(
    tables: Array,
    times: Array,
    damped: int,
    accounts: Array,
    rates: Array,
    volatilities: Array,
    intensities: Array,
    jumps: Array,
    drain: float,
    income: Array,
    in_force: Array,
    guarantees: Array,
    charges: Array,
    base_fees: Array,
    collected: float,
) -> None:
    """Fill `tables` (time, regime, line, account) backward from its last entry.

    The first `damped` steps are fully implicit. `rates` and `volatilities` are by step and regime,
    `guarantees` by time and line, and `income`, `in_force` and `charges` by time. Unless `charges`
    is empty, the holder may surrender at any instant. `base_fees` is empty, or a yearly amount by
    time and line, of which the share `collected` is income.
    """
    _, regimes, lines, nodes = tables.shape
    spacing = math.log(accounts[1] / accounts[0])
    bands, right = np.empty((3, nodes)), np.empty(nodes)
    pivots, ratios = np.empty(nodes), np.empty(nodes)
    leaving = np.zeros((regimes, lines, nodes), np.bool_)
    switching = intensities.max() > 0
    for n in range(times.size - 2, -1, -1):
        step = times[n + 1] - times[n]
        implicit = 1.0 if times.size - 2 - n < damped else 0.5
        early, late = implicit * step, (1 - implicit) * step
        dying = (in_force[n] - in_force[n + 1]) / step
        fees = early * income[n] + late * income[n + 1]
        table = tables[n]
        table[:] = tables[n + 1]
        if base_fees.size:
            _take_fee(table, accounts, base_fees[n + 1] * (step / 2), collected * in_force[n + 1])
        if switching:
            _switch(table, intensities, jumps, accounts[0], spacing, step / 2)
        for j in range(regimes):
            rate = rates[n, j]
            drift = rate - drain - np.sum(intensities[j] * (jumps[j] - 1))
            _operator(bands, volatilities[n, j], drift, rate, spacing)
            _factor(bands, early, pivots, ratios)
            for y in range(lines):
                line = table[j, y]
                _apply(bands, late, line, right)
                first, last = guarantees[n, y], guarantees[n + 1, y]
                for i in range(nodes):
                    s = accounts[i]
                    claims = early * max(first - s, 0.0) + late * max(last - s, 0.0)
                    right[i] += dying * claims - fees * s
                if charges.size:
                    floor = -charges[n] * in_force[n] * accounts
                    _solve_above(bands, early, right, floor, leaving[j, y], line)
                else:
                    _substitute(bands, early, pivots, ratios, right, line)
        if switching:
            _switch(table, intensities, jumps, accounts[0], spacing, step / 2)
        if base_fees.size:
            _take_fee(table, accounts, base_fees[n] * (step / 2), collected * in_force[n])
        # Splitting can nudge a value off the floor that it sits on.
        if charges.size and (switching or base_fees.size):
            for i in range(nodes):
                floor_here = -charges[n] * in_force[n] * accounts[i]
                for j in range(regimes):
                    for y in range(lines):
                        if leaving[j, y, i] or table[j, y, i] < floor_here:
                            table[j, y, i] = floor_here


@kernel
def _take_fee(table: Array, accounts: Array, fees: Array, paying: float) -> None:
    """Go back over a fee of a fixed amount on each line, which takes at most the account."""
    lowest, spacing = math.log(accounts[0]), math.log(accounts[1] / accounts[0])
    for y in range(table.shape[1]):
        taken = np.minimum(fees[y], accounts)
        places = (np.log(np.maximum(accounts - taken, 1e-300)) - lowest) / spacing
        for j in range(table.shape[0]):
            after = table[j, y].copy()
            for i in range(accounts.size):
                table[j, y, i] = sample(after, lowest, spacing, places[i]) - paying * taken[i]


@kernel
def _operator(bands: Array, volatility: float, drift: float, rate: float, spacing: float) -> None:
    """Fill in the weights of each node's lower neighbour, itself and its upper neighbour."""
    up, down = math.expm1(spacing), -math.expm1(-spacing)
    lower = (volatility**2 / down - drift) / (up + down)
    upper = (volatility**2 / up + drift) / (up + down)
    # A negative weight would oscillate, so drift that swamps diffusion is taken upwind.
    if lower < 0:
        lower, upper = 0.0, drift / up
    elif upper < 0:
        lower, upper = -drift / down, 0.0
    bands[0, :], bands[1, :], bands[2, :] = lower, -lower - upper - rate, upper
    bands[0, 0], bands[1, 0], bands[2, 0] = 0.0, -drift / up - rate, drift / up
    bands[0, -1], bands[1, -1], bands[2, -1] = -drift / down, drift / down - rate, 0.0


@kernel
def _apply(bands: Array, step: float, line: Array, out: Array) -> None:
    lower, middle, upper = step * bands[0, 1], 1 + step * bands[1, 1], step * bands[2, 1]
    for i in range(line.size - 2):
        out[i + 1] = lower * line[i] + middle * line[i + 1] + upper * line[i + 2]
    out[0] = line[0] + step * (bands[1, 0] * line[0] + bands[2, 0] * line[1])
    out[-1] = line[-1] + step * (bands[1, -1] * line[-1] + bands[0, -1] * line[-2])


@kernel
def _factor(bands: Array, step: float, pivots: Array, ratios: Array) -> None:
    """Factor 1 − step × operator. Inner rows are alike, so the factors soon stop changing."""
    last, ratio, i = pivots.size - 1, 0.0, 0
    while i <= last:
        pivots[i] = 1 / (1 - step * (bands[1, i] + bands[0, i] * ratio))
        previous, ratio = ratio, step * bands[2, i] * pivots[i]
        ratios[i] = ratio
        if 1 < i < last and abs(ratio - previous) < 1e-16:
            pivots[i:last], ratios[i:last] = pivots[i], ratio
            i = last - 1
        i += 1


@kernel
def _substitute(
    bands: Array, step: float, pivots: Array, ratios: Array, right: Array, out: Array
) -> None:
    carried = 0.0
    for i in range(out.size):
        carried = right[i] * pivots[i] + (step * bands[0, i] * pivots[i]) * carried
        out[i] = carried
    for i in range(out.size - 2, -1, -1):
        carried = out[i] + ratios[i] * carried
        out[i] = carried


@kernel
def _solve_above(
    bands: Array, step: float, right: Array, floor: Array, leaving: NDArray[np.bool_], out: Array
) -> None:
    """Solve the step with value held at or above `floor`, by policy iteration."""
    last = out.size - 1
    ratios = np.empty(out.size)
    for _ in range(out.size):
        ratio = carried = 0.0
        for i in range(out.size):
            if leaving[i]:
                ratio, carried = 0.0, floor[i]
            else:
                pivot = 1 / (1 - step * (bands[1, i] + bands[0, i] * ratio))
                ratio = step * bands[2, i] * pivot
                carried = (right[i] + step * bands[0, i] * carried) * pivot
            ratios[i], out[i] = ratio, carried
        for i in range(last - 1, -1, -1):
            out[i] += ratios[i] * out[i + 1]
        settled = True
        for i in range(out.size):
            if leaving[i]:
                around = bands[0, i] * out[max(i - 1, 0)] + bands[2, i] * out[min(i + 1, last)]
                leave = right[i] + step * (around + bands[1, i] * out[i]) < out[i] + 1e-14
            else:
                leave = out[i] < floor[i] - 1e-14
            settled &= leave == leaving[i]
            leaving[i] = leave
        if settled:
            return


@kernel
def _switch(
    table: Array, intensities: Array, jumps: Array, least: float, spacing: float, step: float
) -> None:
    """Apply the switching terms alone over `step`, by the series of their exponential."""
    regimes, lines, nodes = table.shape
    lowest, fastest = math.log(least), intensities.sum(axis=1).max()
    pieces = math.ceil(fastest * step / 0.05)
    term, following = np.empty_like(table), np.empty_like(table)
    for _ in range(pieces):
        term[:] = table
        for order in range(1, 4):
            following[:] = 0.0
            for j in range(regimes):
                for k in range(regimes):
                    weight = intensities[j, k] * step / (pieces * order)
                    if weight == 0:
                        continue
                    shift = math.log(jumps[j, k]) / spacing
                    for y in range(lines):
                        own, other, out = term[j, y], term[k, y], following[j, y]
                        if shift == 0:
                            for i in range(nodes):
                                out[i] += weight * (other[i] - own[i])
                        else:
                            for i in range(nodes):
                                there = sample(other, lowest, spacing, i + shift)
                                out[i] += weight * (there - own[i])
            term, following = following, term
            table += term
