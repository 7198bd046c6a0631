"""Follow each day's curve and volatility in history without a solve every day.

An anchor is a full solve on one day's curve and volatility, with five more around it. Later days
are read from the quadratic through the six. A new anchor is taken when the market has moved too
far for that, so nothing is used before it is known.

A volatility surface does not move in parallel, and its near terms roll down day after day. So on a
surface the anchor also has the value's slope by the forward variance in each of a few spans, which
prices what the parallel move leaves to first order.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.markets.lognormal import ONE_REGIME, Conditions
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.dynamics import TYPICAL_TERM, Dynamics
from hedgesim.pricing.pde.flat_rates import FlatRates
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks

_RATE_STEP = 0.005
_VOLATILITY_STEP = 0.2
"""As a share of the volatility."""
_MAX_STEPS = 1.25
"""How far an anchor serves, in those bumps."""
_MAX_RATE_TWIST = 0.0002
_MAX_VOLATILITY_TWIST = 0.002
"""The mean gap between a term structure's move and a parallel one that forces a new anchor."""
_MAX_SURFACE_TWIST = 0.01
"""The same for an anchor that has slopes by span."""
_SPAN_ENDS = np.array([1.0, 2.0, 4.0, 10.0, np.inf])
"""Years from the last anniversary. Step-ups depend on the variance between anniversaries."""
_VARIANCE_STEP = 0.05
"""As a share of the variance."""
_NEAR_TERMS = np.array([1.0, 2.0, 4.0])
"""Checked apart, as a surface moves most in the first years, where step-ups depend on it."""
_MAX_YEARS = 1.0
_LONGEST_QUOTE = 30.0
_TENORS = np.arange(12 * 132) / 12
_POINTS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)], float)


def _terms(rate: float, volatility: float) -> list[float]:
    return [1.0, rate, volatility, rate**2, volatility**2, rate * volatility]


_FIT = np.linalg.inv([_terms(*point) for point in _POINTS])


class Offset(NamedTuple):
    """The market's move from an anchor, in bumps."""

    rate: float
    volatility: float
    spans: Array


class Anchor:
    def __init__(
        self, basis: Basis, flat_rates: FlatRates, conditions: Conditions, time: float
    ) -> None:
        self._conditions, self._time = conditions, time
        self._term, self._flat_rates = basis.contract.years, flat_rates
        self._overhang = basis.rate_overhang
        dynamics = Dynamics.of(ONE_REGIME, conditions, time)
        self._step = max(_VOLATILITY_STEP * float(dynamics.volatilities[0]), 1e-3)
        bumps = [(rate * _RATE_STEP, vol * self._step) for rate, vol in _POINTS]
        self._edges = np.zeros(1)
        if dynamics.variance is not None:
            ends = np.minimum(math.floor(time + INSTANT) + _SPAN_ENDS, self._term)
            self._edges = np.unique(np.append(time, ends)) - time
        self._variance_step = max(_VARIANCE_STEP * float(dynamics.volatilities[0]) ** 2, 1e-5)
        added = [
            Curve.from_forwards(np.maximum(span, INSTANT), np.array([0, self._variance_step, 0]))
            for span in pairwise(self._edges)
        ]
        dynamics = dynamics.side_by_side(bumps + [(0.0, 0.0)] * len(added))
        dynamics = replace(dynamics, added_variance=added)
        resolution = Resolution(basis.settings.refinement, samples=2)
        self._surface = solve(basis, dynamics, resolution, time + _MAX_YEARS)

    def offset(self, today: Conditions, policy: PolicyState) -> Offset | None:
        """Return the market's move in bumps, or None if this anchor does not reach that far."""
        elapsed = policy.duration - self._time
        if not 0 <= elapsed <= _MAX_YEARS:
            return None
        curve, foretold = self._conditions.curve, self._conditions.variance.rolled(elapsed)
        implied = curve.exponent(elapsed + _TENORS) - curve.exponent(elapsed)
        move = Curve(_TENORS, today.curve.exponent(_TENORS) - implied)
        base = next(iter(policy.bases.values()), policy.account)
        ratio, time = policy.account / max(base[0], 1e-300), np.array([policy.duration])
        (level,) = self._flat_rates.on(move, np.zeros(1, np.int64), time, ratio)
        left = self._term - policy.duration
        years = min(left, _LONGEST_QUOTE) * np.array([0.25, 0.5, 0.75, 1])
        tenors = years * min(left + self._overhang, _LONGEST_QUOTE) / years[-1]
        terms = np.concatenate((years, np.minimum(_NEAR_TERMS, left), [min(left, TYPICAL_TERM)]))
        rises = today.volatility(terms) - np.sqrt(foretold.zero_rate(terms))
        offset = level / _RATE_STEP, float(rises[-1]) / self._step
        twists = np.abs(rises[:-1] - rises[-1])
        limit = _MAX_SURFACE_TWIST if self._edges.size > 1 else _MAX_VOLATILITY_TWIST
        is_parallel = (
            np.abs(move.zero_rate(tenors) - level).mean() <= _MAX_RATE_TWIST
            and twists[: years.size].mean() <= limit
            and twists[years.size :].mean() <= limit
        )
        if not is_parallel or max(map(abs, offset)) > _MAX_STEPS:
            return None
        return Offset(*offset, self._by_span(today, elapsed, float(rises[-1])))

    def _by_span(self, today: Conditions, elapsed: float, rise: float) -> Array:
        """Return the forward variance in what is left of each span, beyond a parallel `rise`."""
        edges = np.maximum(self._edges, elapsed)
        parallel = (self._conditions.volatility(edges) + rise) ** 2 * edges
        excess, lengths = np.diff([today.variance.exponent(edges - elapsed) - parallel, edges])
        forwards = np.where(lengths > INSTANT, excess / np.maximum(lengths, INSTANT), 0.0)
        return forwards / self._variance_step

    def value(self, policy: PolicyState, offset: Offset | None, greeks: Collection[str]) -> Greeks:
        """With no `offset`, the market is the anchor's own."""
        rate, volatility, spans = offset or (0.0, 0.0, np.zeros(self._edges.size - 1))
        grid = self._surface.grid
        tables = self._surface.at(policy.duration).reshape(len(_POINTS) + spans.size, -1)

        def read(terms: list[float], wanted: Collection[str], twist: Values = 0.0) -> Greeks:
            table = (terms @ _FIT) @ tables[: len(_POINTS)] + twist
            return grid.read(table, policy, None, wanted)

        twist = spans @ (tables[len(_POINTS) :] - tables[0])
        found = read(_terms(rate, volatility), greeks, twist)
        if "rho" in greeks:
            found["rho"] = read([0, 1, 0, 2 * rate, 0, volatility], ())["value"] / _RATE_STEP
        if "vega" in greeks:
            found["vega"] = read([0, 0, 1, 0, 2 * volatility, rate], ())["value"] / self._step
        return found
