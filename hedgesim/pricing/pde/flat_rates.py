"""How a variable annuity's rate risk is spread along the yield curve.

The mean of the forward rates, weighted by that spread, is the flat rate that gives the same value
to first order. The weights change little with the market, so they are solved once on a typical one.
"""

import math
from collections.abc import Sequence

import numpy as np

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.elementary import log
from hedgesim.numerics.jit import inline, kernel
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.solve import Resolution, solve

_RATE, _VOLATILITY, _BUMP = 0.035, 0.2, 1e-3
_EDGES = np.array([0, 0.1, 0.2, 0.3, 0.42, 0.56, 0.75, 1])
"""Of the spans whose forward rates are told apart, as shares of the term."""
_LOWEST, _SPACING, _NODES = -3.0, 0.25, 17
"""The axis of ln(account / benefit base)."""


class FlatRates:
    """The weights of several kinds of policy, by years since issue and moneyness."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        terms = [basis.contract.years for basis in bases]
        self._edges = np.outer(terms, _EDGES)
        years = math.ceil(max(terms)) + 1
        self._weights = np.array([_weights(basis, years) for basis in bases])

    def on(self, curve: Curve, kind: Integers, time: Array, ratio: Array) -> Array:
        """Return each policy's flat rate. `ratio` is its account over its benefit base."""
        rates = np.empty(time.size)
        exponents = curve.exponent(np.arange(12 * self._weights.shape[1] + 1) / 12)
        _flat_rates(self._weights, self._edges, exponents, kind, time, ratio, rates)
        return rates


def _weights(basis: Basis, years: int) -> Array:
    """Return the value lost per unit of each span's exponent, over (year, moneyness, span)."""
    contract = basis.contract
    assert isinstance(contract, VariableAnnuity)
    edges, spans = _EDGES * contract.years, _EDGES.size - 1
    stays = not (contract.allows_surrender and basis.behaviour.surrenders)
    if not contract.riders or (stays and list(contract.riders) == ["maturity"]):
        return np.ones((years, _NODES, spans))  # only the discount factor to maturity matters
    holding = contract.rules().at_issue(_NODES)
    base = next(iter(holding.bases.values()))
    holding = holding._replace(account=base * np.exp(_LOWEST + _SPACING * np.arange(_NODES)))
    times = np.minimum(np.arange(years), contract.years - 0.05)

    def values(bump: Array) -> Array:
        dynamics = Dynamics.lognormal(Curve.from_forwards(edges[1:-1], _RATE + bump), _VOLATILITY)
        surface = solve(basis, dynamics, Resolution(-1, samples=2), contract.years)
        return np.array(
            [surface.grid.read(surface.at(t), holding, None, ())["value"] for t in times]
        )

    level = values(np.zeros(spans))
    losses = np.stack([level - values(_BUMP * row) for row in np.eye(spans)], axis=-1)
    lengths = np.diff(np.maximum(edges - times[:, None], 0.0))[:, None]
    weights = np.maximum(losses, 0.0) / np.maximum(lengths, 1e-9) * (lengths > 0)
    return np.asarray(weights / np.maximum(weights.max(axis=-1, keepdims=True), 1e-300) + 1e-6)


@inline
def _along(values: Array, place: float) -> float:
    whole = min(int(place), values.size - 2)
    return float(values[whole] + (place - whole) * (values[whole + 1] - values[whole]))


@kernel
def _flat_rates(
    weights: Array,
    edges: Array,
    exponents: Array,
    kind: Integers,
    time: Array,
    ratio: Array,
    rates: Array,
) -> None:
    """`exponents` are the curve's, by month."""
    for n in range(time.size):
        k = kind[n]
        now = min(max(time[n], 0.0), edges[k, -1] - 1e-6)
        place = min(max((log(ratio[n]) - _LOWEST) / _SPACING, 0.0), _NODES - 1.000001)
        year, node = int(now), int(place)
        later, higher = now - year, place - node
        start = before = total = duration = 0.0
        for j in range(edges.shape[1] - 1):
            end = edges[k, j + 1] - now
            if end > 0.0:
                first = (
                    weights[k, year, node, j] * (1 - higher)
                    + weights[k, year, node + 1, j] * higher
                )
                second = weights[k, year + 1, node, j] * (1 - higher)
                second += weights[k, year + 1, node + 1, j] * higher
                weight, after = first + later * (second - first), _along(exponents, 12 * end)
                total += weight * (after - before)
                duration += weight * (end - start)
                start, before = end, after
        rates[n] = total / duration
