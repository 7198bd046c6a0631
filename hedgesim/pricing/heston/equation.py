"""The Heston-Hull-White equation between two event dates, as both schemes take it.

U is the net liability of a cohort, of which the share R(t) is in force, and S is the account, both
in the frame's unit. That unit has volatility b(t), and x is the short rate's deviation:

    U_t + ½ (v + 2 ρ_sr b √v + b²) S² U_SS + (interest − fees) S U_S − interest × U
        + ½ σ² v U_vv + (κ (θ − v) − ρ_vr σ b √v) U_v + σ (ρ_sv v + ρ_vr b √v) S U_Sv
        + ½ η² U_xx − (a x + η b) U_x + η (ρ_sr √v + b) S U_Sx + ρ_vr σ η √v U_vx
        − R' (G − S)⁺ − R c S = 0,        U ≥ −R × charge × S if surrender is open

In the reduced problem the third line vanishes. Differences are taken in S, so that a straight line
is solved exactly, and value is taken to be straight at both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import inline, kernel
from hedgesim.pricing.heston.transform import Parameters


class Stencils(NamedTuple):
    """Weights on each node's lower neighbour, itself and its upper neighbour, as three rows."""

    nodes: Array
    first: Array
    second: Array

    @classmethod
    def on(cls, nodes: Array) -> "Stencils":
        """Return central differences. At the ends the first is one-sided and the second is 0."""
        first, second = np.zeros((2, 3, nodes.size))
        gaps = np.diff(nodes)
        down, up = gaps[:-1], gaps[1:]
        second[0, 1:-1], second[2, 1:-1] = 2 / (down * (down + up)), 2 / (up * (down + up))
        first[0, 1:-1], first[2, 1:-1] = -up * second[0, 1:-1] / 2, down * second[2, 1:-1] / 2
        first[2, 0], first[0, -1] = 1 / gaps[0], -1 / gaps[-1]
        first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
        return cls(nodes, first, second)

    def proportional(self) -> "Stencils":
        """Return the weights of S ∂/∂S and S² ∂²/∂S²."""
        return Stencils(self.nodes, self.first * self.nodes, self.second * self.nodes**2)


class Space(NamedTuple):
    """What does not change with time."""

    model: Parameters
    account: Stencils
    variance: Stencils
    by_rate: Array
    """The matrix of ∂/∂x."""
    rate_motion: Array
    """The matrix of ½ η² ∂²/∂x² − a x ∂/∂x."""
    drain: float
    income: float


class Schedule(NamedTuple):
    """What changes with time, on each date or in each step between two."""

    times: Array
    in_force: Array
    charges: Array
    """Empty unless the holder surrenders optimally at any instant."""
    guarantees: Array
    """The death benefit, by date and rate."""
    interest: Array
    """By step and rate."""
    unit_volatility: Array
    """By step."""


@kernel
def variance_bands(space: Space, unit_volatility: float, bands: Array) -> None:
    """Fill in the weights of the terms in U_v and U_vv."""
    model, stencils = space.model, space.variance
    for j, v in enumerate(stencils.nodes):
        drag = model.variance_rate * model.volatility * unit_volatility * math.sqrt(v)
        drift = model.reversion * (model.mean - v) - drag
        for side in range(3):
            spread = model.volatility**2 * v / 2 * stencils.second[side, j]
            bands[side, j] = drift * stencils.first[side, j] + spread


@kernel
def add_mixed_terms(
    space: Space, b: float, table: Array, k: int, j: int, weight: float, work: Array, out: Array
) -> None:
    """Add `weight` times the mixed derivatives on the line (k, j)."""
    model, first = space.model, space.account.first
    layers, rows, nodes = table.shape
    v, root = space.variance.nodes[j], math.sqrt(space.variance.nodes[j])
    below, above = max(j - 1, 0), min(j + 1, rows - 1)
    slopes = space.variance.first
    lower, middle, upper = slopes[0, j], slopes[1, j], slopes[2, j]
    cross = weight * model.volatility * (model.equity_variance * v + model.variance_rate * b * root)
    lows, owns, highs = table[k, below], table[k, j], table[k, above]
    for i in range(nodes):
        work[i] = cross * (lower * lows[i] + middle * owns[i] + upper * highs[i])
    for other in range(layers):
        if space.by_rate[k, other] == 0:
            continue
        slope = weight * model.rate_volatility * space.by_rate[k, other]
        with_account = slope * (model.equity_rate * root + b)
        lows, owns, highs = table[other, below], table[other, j], table[other, above]
        for i in range(nodes):
            work[i] += with_account * owns[i]
        with_variance = slope * model.variance_rate * model.volatility * root
        if with_variance != 0:
            for i in range(nodes):
                out[i] += with_variance * (lower * lows[i] + middle * owns[i] + upper * highs[i])
    add_banded(first, 1.0, work, out)


@inline
def add_banded(bands: Array, weight: float, line: Array, out: Array) -> None:
    last = line.size - 1
    lower, middle, upper = bands[0], bands[1], bands[2]
    for i in range(last - 1):
        around = lower[i + 1] * line[i] + upper[i + 1] * line[i + 2]
        out[i + 1] += weight * (around + middle[i + 1] * line[i + 1])
    out[0] += weight * (middle[0] * line[0] + upper[0] * line[1])
    out[last] += weight * (middle[last] * line[last] + lower[last] * line[last - 1])


@kernel
def cash_flows(space: Space, guarantee: float, dying: float, in_force: float, out: Array) -> None:
    """Fill in the rate of claims less fees, with the claim's kink averaged over its cell."""
    accounts = space.account.nodes
    for i in range(accounts.size):
        half = (accounts[min(i + 1, accounts.size - 1)] - accounts[max(i - 1, 0)]) / 4
        gap = guarantee - accounts[i]
        claim = (gap + half) ** 2 / (4 * half) if abs(gap) < half else max(gap, 0.0)
        out[i] = dying * claim - space.income * in_force * accounts[i]
