"""Follow each day's curve and volatility in history without a solve every day.

An anchor is a full solve on one day's curve and volatility, with five more around it. Later days
are read from the quadratic through the six. A new anchor is taken when the market has moved too
far for that, so nothing is used before it is known.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.markets.lognormal import ONE_REGIME, Conditions
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.dynamics import TYPICAL_TERM, Dynamics
from hedgesim.pricing.pde.flat_rates import FlatRates
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.sensitivity import Greeks

_RATE_STEP = 0.005
_VOLATILITY_STEP = 0.2
"""As a share of the volatility."""
_MAX_STEPS = 1.25
"""How far an anchor serves, in those bumps."""
_MAX_RATE_TWIST = 0.0002
_MAX_VOLATILITY_TWIST = 0.002
"""The mean gap between a term structure's move and a parallel one that forces a new anchor."""
_NEAR_TERMS = np.array([1.0, 2.0, 4.0])
"""Checked apart, as a surface moves most in the first years, where step-ups depend on it."""
_MAX_YEARS = 1.0
_LONGEST_QUOTE = 30.0
_TENORS = np.arange(12 * 132) / 12
_POINTS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)], float)


def _terms(rate: float, volatility: float) -> list[float]:
    return [1.0, rate, volatility, rate**2, volatility**2, rate * volatility]


_FIT = np.linalg.inv([_terms(*point) for point in _POINTS])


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
        dynamics = dynamics.side_by_side(bumps)
        resolution = Resolution(basis.settings.refinement, samples=2)
        self._surface = solve(basis, dynamics, resolution, time + _MAX_YEARS)

    def offset(self, today: Conditions, policy: PolicyState) -> tuple[float, float] | None:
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
        is_parallel = (
            np.abs(move.zero_rate(tenors) - level).mean() <= _MAX_RATE_TWIST
            and twists[: years.size].mean() <= _MAX_VOLATILITY_TWIST
            and twists[years.size :].mean() <= _MAX_VOLATILITY_TWIST
        )
        return offset if is_parallel and max(map(abs, offset)) <= _MAX_STEPS else None

    def value(
        self, policy: PolicyState, offset: tuple[float, float], greeks: Collection[str]
    ) -> Greeks:
        rate, volatility = offset
        tables, grid = self._surface.at(policy.duration), self._surface.grid

        def read(terms: list[float], wanted: Collection[str]) -> Greeks:
            table = (terms @ _FIT) @ tables.reshape(len(_POINTS), -1)
            return grid.read(table, policy, None, wanted)

        found = read(_terms(rate, volatility), greeks)
        if "rho" in greeks:
            found["rho"] = read([0, 1, 0, 2 * rate, 0, volatility], ())["value"] / _RATE_STEP
        if "vega" in greeks:
            found["vega"] = read([0, 0, 1, 0, 2 * volatility, rate], ())["value"] / self._step
        return found
