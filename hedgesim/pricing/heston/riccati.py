"""The method of lines for the equation in equation.py, with the Riccati transformation.

Kang and Ziveyi, section 3. Three-level backward differences in time leave, on each line of
constant variance and rate, an ordinary equation in y = ln S for the gain E from staying:

    a E'' + b E' − c E = −f,        E = R E' + w

where f holds the other lines, which are swept until none changes. The coefficients are constant in
y, so Riccati's equation for R rests at 1 / λ₊, where λ₊ and −λ₋ solve a λ² + b λ = c. Then

    w' = λ₋ (f / c − w) forward,        E' = λ₊ (E − w) backward

and the surrender boundary, where E = E' = 0, is the root of w. Both sweeps are integrated exactly
through a cubic, as the paper's trapezoidal rule oscillates where the variance is near zero.
"""

import math

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import inline, kernel
from hedgesim.pricing.heston.equation import (
    Schedule,
    Space,
    add_mixed_terms,
    cash_flows,
    variance_bands,
)

_TOLERANCE = 1e-8
_MOST_SWEEPS = 5000


def march(space: Space, schedule: Schedule, tables: Array) -> None:
    """Fill `tables` backward from its last entry. With a single entry, overwrite that."""
    if not _march(space, schedule, tables):
        raise InputError(
            "the method of lines did not converge on these parameters: raise engine.refinement,"
            " or set engine.name to heston_pde"
        )


@kernel
def _march(space: Space, schedule: Schedule, tables: Array) -> bool:
    kept, layers, rows, nodes = tables.shape
    times, in_force = schedule.times, schedule.in_force
    table, older = tables[-1].copy(), tables[-1].copy()
    bands, flows = np.empty((3, rows)), np.empty(nodes)
    variance_bands(space, 0.0, bands)
    for j in range(1, rows - 1):  # a negative weight would stop the sweeps converging
        bands[:, j] -= (
            min(bands[0, j] / space.variance.second[0, j], 0.0) * space.variance.second[:, j]
        )
        bands[:, j] -= (
            min(bands[2, j] / space.variance.second[2, j], 0.0) * space.variance.second[:, j]
        )
    last = times.size - 2
    for n in range(last, -1, -1):
        # The derivative at this date is the step's own slope, pushed on by `lean` times its change.
        step, m = times[n + 1] - times[n], min(n + 1, last)
        previous = times[m + 1] - times[m]
        lean = step / (step + previous) if n < last - 1 else 0.0
        interest = schedule.interest[n] + lean * (schedule.interest[n] - schedule.interest[m])
        dying = (1 + lean) * (in_force[n] - in_force[n + 1]) / step
        dying -= lean * (in_force[m] - in_force[m + 1]) / previous
        slope = (table - older) / previous
        known = (1 + lean) / step * table + lean * slope
        for k in range(layers):
            cash_flows(space, schedule.guarantees[n, k], dying, in_force[n], flows)
            known[k] += flows
        older, table = table, table + step * slope
        charge = schedule.charges[n] * in_force[n] if schedule.charges.size else -1.0
        sweeps = 0
        while (
            not _sweep(space, bands, interest, (1 + lean) / step, charge, known, table) < _TOLERANCE
        ):
            sweeps += 1
            if sweeps > _MOST_SWEEPS:
                return False
        if kept > 1 or n == 0:
            tables[n] = table
    return True


@kernel
def _sweep(
    space: Space,
    bands: Array,
    interest: Array,
    per_step: float,
    charge: float,
    known: Array,
    table: Array,
) -> float:
    """Solve each line in turn, and return the largest change. A `charge` below 0 bars surrender."""
    layers, rows, nodes = table.shape
    accounts, kept = space.account.nodes, max(charge, 0.0)
    spacing = math.log(accounts[1] / accounts[0])
    padded, passed, gain, work = (
        np.empty(nodes + 2),
        np.empty(nodes + 2),
        np.empty(nodes),
        np.empty(nodes),
    )
    forcing, moved = padded[1:-1], np.zeros(nodes)
    for k in range(layers):
        for j in range(rows):
            line, drift, own = table[k, j], interest[k] - space.drain, space.rate_motion[k, k]
            below, above, given = (
                table[k, max(j - 1, 0)],
                table[k, min(j + 1, rows - 1)],
                known[k, j],
            )
            a, c = (
                max(space.variance.nodes[j] / 2, 1e-14),
                per_step + interest[k] - bands[1, j] - own,
            )
            lower, upper, surrender = bands[0, j], bands[2, j], kept * (c - drift)
            for i in range(nodes):
                around = lower * below[i] + upper * above[i] - own * line[i]
                forcing[i] = given[i] + around + surrender * accounts[i]
            add_mixed_terms(space, 0.0, table, k, j, 1.0, work, forcing)
            _solve_line(a, drift - a, c, spacing, charge >= 0, padded, passed, gain)
            for i in range(nodes):
                value = gain[i] - kept * accounts[i]
                moved[i] = max(abs(value - line[i]), moved[i])
                line[i] = value
    return float(np.max(moved / (1 + accounts)))


@inline
def _weights(rate: float) -> tuple[float, float, float, float, float]:
    """Return how u' = rate × (g − u) carries u over one cell, and weighs g at four nodes about it."""
    m0 = -math.expm1(-rate)
    m1 = 1 - m0 / rate
    m2 = 1 - 2 * m1 / rate
    m3 = 1 - 3 * m2 / rate
    behind, start = (3 * m2 - 2 * m1 - m3) / 6, m0 - m2 + (m3 - m1) / 2
    return 1 - m0, behind, start, m1 + (m2 - m3) / 2, (m3 - m1) / 6


@inline
def _pad(line: Array, spacing: float) -> None:
    """Fill in a node beyond each end, on a straight line in the account."""
    line[0] = line[1] - (line[2] - line[1]) * math.exp(-spacing)
    line[-1] = line[-2] + (line[-2] - line[-3]) * math.exp(spacing)


@kernel
def _solve_line(
    a: float, b: float, c: float, spacing: float, can_leave: bool, f: Array, w: Array, gain: Array
) -> None:
    """Fill in `gain`. `f` and `w` have a spare node at each end."""
    large = (abs(b) + math.sqrt(b * b + 4 * a * c)) / 2
    rising, falling = (c / large, large / a) if b > 0 else (large / a, c / large)
    last = gain.size - 1
    _pad(f, spacing)
    carry, p, q, r, s = _weights(falling * spacing)
    for i in range(last):
        w[i + 2] = (p * f[i] + q * f[i + 1] + r * f[i + 2] + s * f[i + 3]) * (1 / c)
    running = w[1] = (f[1] - (f[2] - f[1]) / math.expm1(spacing) / (falling + 1)) / c
    for i in range(last):
        running = w[i + 2] = w[i + 2] + carry * running
    _pad(w, spacing)
    top = last
    while can_leave and top > 0 and w[top + 1] <= 0:
        gain[top] = 0.0
        top -= 1
    rate = rising * spacing
    carry, p, q, r, s = _weights(rate)
    for i in range(min(top + 1, last)):
        gain[i] = s * w[i] + r * w[i + 1] + q * w[i + 2] + p * w[i + 3]
    running, inside = 0.0, w[top + 1]
    if top == last:
        running = inside + (w[-1] - inside) / math.expm1(spacing) / (rising - 1)
    elif inside > 0:
        # Take w as straight up to its root. Phasing in the cubic's excess over that keeps the
        # gain continuous as the root crosses a node, without which sweeps can cycle.
        share = inside / (inside - w[top + 2])
        straight = inside * (1 - carry) - (inside - w[top + 2]) * ((1 - carry) / rate - carry)
        running = inside * (1 + math.expm1(-rate * share) / (rate * share))
        running += share * (gain[top] - straight)
    gain[top] = running
    for i in range(top - 1, -1, -1):
        running = gain[i] = gain[i] + carry * running
    if can_leave:
        for i in range(top):
            gain[i] = max(gain[i], 0.0)
