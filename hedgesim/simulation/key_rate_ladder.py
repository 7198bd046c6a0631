"""Key-rate DV01s from engines that solve once and answer many times.

A key rate is a number of years from today, so its bump changes daily and would need daily solves.
A bump to the forward rate between two fixed dates does not. With g the value's slope by the
integral of the forward rate over each such span, and E the key's bump to −ln(discount factor),

    DV01 = Σ over spans of g × (E at the span's end − E at its start)

In history the spans are solved on one day's market, and again once that has moved far. Meanwhile
the DV01s are adjusted, in proportion to their sizes, to add up to the day's own rho.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.basis import Basis
from hedgesim.simulation.business import Liabilities
from hedgesim.state.calendar import INSTANT, union
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import BASIS_POINT, Greeks

_FORWARD_BUMP = 5e-4
_YEARLY_FOR, _LATER_SPAN, _SPANS_A_GAP = 32, 5, 5
_MAX_YEARS_IN_HISTORY, _MAX_YEARS = 1.0, 10.0
_MAX_RATE_MOVE, _MAX_VARIANCE_RATIO = 0.0075, 1.6
_TYPICAL_TERM = 10.0


def _by_keys(keys: Array, end: float) -> Array:
    """Return the edges of spans that widen where keys are far apart, for a ladder soon renewed."""
    knots, edges = np.append(0.0, keys), [0.0]
    while (start := edges[-1]) < end:
        gap = np.append(np.diff(knots), np.inf)[knots.searchsorted(start, "right") - 1]
        edges.append(start + float(np.clip(np.floor(gap / _SPANS_A_GAP), 1, _LATER_SPAN)))
    return np.array(edges)


class Ladder:
    def __init__(self, liabilities: Liabilities, basis: Basis, market: MarketState) -> None:
        self._basis, self._time, model = basis, market.time, basis.market
        frozen = model.frozen(market) if basis.follows_history else model
        self._conditions = None if frozen is model else self._measure(market)
        first, end = math.floor(market.time + INSTANT), liabilities.end + basis.rate_overhang
        years = np.arange(_YEARLY_FOR, dtype=float), np.arange(_YEARLY_FOR, end, _LATER_SPAN)
        edges = first + (union(*years) if frozen is model else _by_keys(basis.key_rates.keys, end))
        self._edges = np.append(edges[edges < max(end - 0.1, first + INSTANT)], end)
        self._base = liabilities.under(frozen, coarser=True)
        self._spans = []
        for start, stop in pairwise([*self._edges[:-1], end + 1]):
            knots, forwards = np.array([max(start, INSTANT), stop]), np.array([0, _FORWARD_BUMP, 0])
            bumped = frozen.with_rates_moved(Curve.from_forwards(knots, forwards))
            self._spans.append(liabilities.under(bumped, coarser=True))

    def _measure(self, market: MarketState) -> tuple[float, float]:
        model = self._basis.market
        variance = model.account_variance(market, _TYPICAL_TERM)
        return float(model.curve(market).zero_rate(_TYPICAL_TERM)), float(variance)

    def serves(self, market: MarketState) -> bool:
        age = market.time - self._time
        if self._conditions is None:
            return age < _MAX_YEARS or self._edges.size <= _YEARLY_FOR + 1
        (old_rate, old), (rate, variance) = self._conditions, self._measure(market)
        is_near = old / _MAX_VARIANCE_RATIO <= variance <= old * _MAX_VARIANCE_RATIO
        return age < _MAX_YEARS_IN_HISTORY and abs(rate - old_rate) < _MAX_RATE_MOVE and is_near

    def dv01s(
        self, market: MarketState, gross: bool, growth: Values | None, rho: Callable[[], Array]
    ) -> Greeks:
        def value(liabilities: Liabilities) -> Array:
            return liabilities.value(("value",), market, gross, growth)["value"]

        keys, years = self._basis.key_rates, np.maximum(self._edges - market.time, 0.0)
        lengths, base = np.diff(years), value(self._base)
        falls = np.diff([keys.weights(name, years) for name in keys.names])
        found = np.zeros((keys.keys.size, market.paths))
        for k in np.flatnonzero(lengths > INSTANT):
            slope = (value(self._spans[k]) - base) / (_FORWARD_BUMP * lengths[k])
            found -= np.outer(falls[:, k], slope)
        if self._conditions is not None:
            shares = np.abs(found) / np.maximum(np.abs(found).sum(axis=0), 1e-300)
            found += shares * (-BASIS_POINT * rho() - found.sum(axis=0))
        return dict(zip(keys.names, found, strict=True))
