"""Follow each day's curve and volatility in history without a solve every day.

An anchor is a full solve on one day's curve and volatility, with five more around it. Later days
are read from the quadratic through the six. A new anchor is taken when the market has moved too
far for that, so nothing is used before it is known.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import Holding
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.base import Basis
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.key_rates import KeyRates
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.market import Greeks

_RATE_STEP, _VOLATILITY_STEP = 0.005, 0.2
"""The bumps, the second as a share of volatility. An anchor serves a little beyond them."""
_REACH, _TWIST, _LIFETIME = 1.25, 0.0002, 1.0
_LONGEST_QUOTE = 30.0
_TENORS = np.arange(12 * 132) / 12
_POINTS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)], float)


def _terms(rate: float, volatility: float) -> list[float]:
    return [1.0, rate, volatility, rate**2, volatility**2, rate * volatility]


_FIT = np.linalg.inv([_terms(*point) for point in _POINTS])


class Anchor:
    def __init__(
        self, basis: Basis, key_rates: KeyRates, curve: Curve, volatility: float, time: float
    ) -> None:
        self._curve, self._volatility, self._time = curve, volatility, time
        self._term, self._key_rates = basis.contract.years, key_rates
        self._step = max(_VOLATILITY_STEP * volatility, 1e-3)
        bumps = [(rate * _RATE_STEP, vol * self._step) for rate, vol in _POINTS]
        dynamics = Dynamics.lognormal(curve, volatility, time).side_by_side(bumps)
        resolution = Resolution(basis.settings.refinement, samples=2)
        self._surface = solve(basis, dynamics, resolution, time + _LIFETIME)

    def offset(
        self, curve: Curve, volatility: float, holding: Holding
    ) -> tuple[float, float] | None:
        """Return the market's move in bumps, or None if this anchor does not reach that far."""
        elapsed = holding.time - self._time
        if not 0 <= elapsed <= _LIFETIME:
            return None
        implied = self._curve.exponent(elapsed + _TENORS) - self._curve.exponent(elapsed)
        move = Curve(_TENORS, curve.exponent(_TENORS) - implied)
        base = next(iter(holding.bases.values()), holding.account)
        ratio, time = holding.account / max(base[0], 1e-300), np.array([holding.time])
        (level,) = self._key_rates.flat_rates(move, np.zeros(1, np.int64), time, ratio)
        offset = level / _RATE_STEP, (volatility - self._volatility) / self._step
        years = min(self._term - holding.time, _LONGEST_QUOTE) * np.array([0.25, 0.5, 0.75, 1])
        twist = np.abs(move.zero_rate(years) - level).mean()
        return offset if twist <= _TWIST and max(map(abs, offset)) <= _REACH else None

    def value(
        self, holding: Holding, offset: tuple[float, float], greeks: Collection[str]
    ) -> Greeks:
        rate, volatility = offset
        tables, grid = self._surface.at(holding.time), self._surface.grid

        def read(terms: list[float], wanted: Collection[str]) -> Greeks:
            table = (terms @ _FIT) @ tables.reshape(len(_POINTS), -1)
            return grid.read(table, holding, None, wanted)

        found = read(_terms(rate, volatility), greeks)
        if "rho" in greeks:
            found["rho"] = read([0, 1, 0, 2 * rate, 0, volatility], ())["value"] / _RATE_STEP
        if "vega" in greeks:
            found["vega"] = read([0, 0, 1, 0, 2 * volatility, rate], ())["value"] / self._step
        return found
