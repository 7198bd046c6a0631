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

_TOLERANCE = 2e-9
_PATIENCE, _MOST_SWEEPS = 40, 3000


def march(space: Space, schedule: Schedule, tables: Array) -> None:
    """Fill `tables` backward from its last entry. With a single entry, overwrite that."""
    times, in_force = schedule.times, schedule.in_force
    table, slope = tables[-1].copy(), np.zeros(tables.shape[1:])
    bands, flows = _monotone_bands(space), np.empty(tables.shape[3])
    steps, last = np.diff(times), times.size - 2
    deaths = -np.diff(in_force) / steps
    for n in range(last, -1, -1):
        # The derivative at this date is the step's own slope, pushed on by `lean` times its change.
        step, m = steps[n], min(n + 1, last)
        lean = step / (step + steps[m]) if n < last - 1 else 0.0
        interest = schedule.interest[n] + lean * (schedule.interest[n] - schedule.interest[m])
        dying = deaths[n] + lean * (deaths[n] - deaths[m])
        known = (1 + lean) / step * table + lean * slope
        for layer, guarantee in zip(known, schedule.guarantees[n], strict=True):
            cash_flows(space, guarantee, dying, in_force[n], flows)
            layer += flows
        later, table = table, table + step * slope
        charge = schedule.charges[n] * in_force[n] if schedule.charges.size else -1.0
        terms = space, bands, interest, (1 + lean) / step, charge, known
        for sweep in range(_MOST_SWEEPS):
            # A strong mixed term can make whole corrections overshoot for ever.
            share = 1.0 if sweep < _PATIENCE else 0.5
            if _sweep(*terms, share, table) < _TOLERANCE:
                break
        else:
            raise InputError(
                "the method of lines did not converge on these parameters: raise"
                " engine.refinement, or set engine.name to heston_pde"
            )
        slope = (table - later) / step
        if len(tables) > 1 or n == 0:
            tables[n] = table


def _monotone_bands(space: Space) -> Array:
    """Add just enough diffusion in v to leave no negative weight, on which sweeps diverge."""
    bands, second = np.empty_like(space.variance.second), space.variance.second[:, 1:-1]
    variance_bands(space, 0.0, bands)
    bands[:, 1:-1] -= second * np.minimum(bands[::2, 1:-1] / second[::2], 0.0).sum(axis=0)
    return bands


@kernel
def _sweep(
    space: Space,
    bands: Array,
    interest: Array,
    per_step: float,
    charge: float,
    known: Array,
    share: float,
    table: Array,
) -> float:
    """Solve each line in turn, and return how far they moved. A negative `charge` bars leaving."""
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
                around = lower * below[i] + upper * above[i]
                forcing[i] = given[i] + around + surrender * accounts[i]
            for other in range(layers):
                weight, beside = space.rate_motion[k, other], table[other, j]
                for i in range(nodes if other != k and weight != 0 else 0):
                    forcing[i] += weight * beside[i]
            add_mixed_terms(space, 0.0, table, k, j, 1.0, work, forcing)
            _solve_line(a, drift - a, c, spacing, charge >= 0, padded, passed, gain)
            for i in range(nodes):
                value = gain[i] - kept * accounts[i]
                moved[i] = max(abs(value - line[i]), moved[i])
                line[i] = share * value + (1 - share) * line[i]
    total = 0.0
    for i in range(nodes):
        total += moved[i] / (1 + accounts[i])
    return float(total / nodes)


@inline
def _weights(rate: float) -> tuple[float, float, float, float, float]:
    """Return how u' = rate × (g − u) carries u over a cell, and weighs g at four nodes about it."""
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
