"""Follow each day's curve and volatility in history without a solve every day.

An anchor is a full solve on one day's curve and volatility, with five more around it. Later days
are read from the quadratic through the six. A new anchor is taken when the market has moved too
far for that, so nothing is used before it is known.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import Holding
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.base import Basis
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.maturities import rate_maturities
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.market import Greeks

_RATE_STEP, _VOLATILITY_STEP = 0.005, 0.2
"""The bumps, the second as a share of volatility. An anchor serves a little beyond them."""
_REACH, _TWIST, _LIFETIME = 1.25, 0.001, 1.0
_POINTS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)], float)


def _terms(rate: float, volatility: float) -> list[float]:
    return [1.0, rate, volatility, rate**2, volatility**2, rate * volatility]


_FIT = np.linalg.inv([_terms(*point) for point in _POINTS])


class Anchor:
    def __init__(self, basis: Basis, curve: Curve, volatility: float, time: float) -> None:
        self._curve, self._volatility, self._time = curve, volatility, time
        self._term = basis.contract.years
        self._step = max(_VOLATILITY_STEP * volatility, 1e-3)
        bumps = [(rate * _RATE_STEP, vol * self._step) for rate, vol in _POINTS]
        dynamics = Dynamics.lognormal(curve, volatility, time).side_by_side(bumps)
        resolution = Resolution(basis.settings.refinement, samples=2)
        self._surface = solve(basis, dynamics, resolution, time + _LIFETIME)
        assert isinstance(basis.contract, VariableAnnuity)
        rules = basis.contract.rules(basis.survival)
        self._maturities = rate_maturities(rules, np.array([time]))[0]

    def offset(self, curve: Curve, volatility: float, time: float) -> tuple[float, float] | None:
        """Return the market's move in bumps, or None if this anchor does not reach that far."""
        elapsed = time - self._time
        if not 0 <= elapsed <= _LIFETIME:
            return None
        years = (self._term - time) * self._maturities
        implied = self._curve.exponent(elapsed + years) - self._curve.exponent(elapsed)
        moves = (curve.exponent(years) - implied) / years
        level = float(moves.mean())
        offset = level / _RATE_STEP, (volatility - self._volatility) / self._step
        twist = np.abs(moves - level).mean()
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
