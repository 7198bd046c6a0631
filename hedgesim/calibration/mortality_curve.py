"""Fit affine forces of mortality to a survival curve by least squares, as Hu does.

Without volatility, log survival is linear in the starting factors, so a search over the
growth rates alone finds where to start. Each factor's volatility is fitted as a share of its
starting value, and bounded: left free, a Gaussian one becomes a device for bending the curve, and
makes the force negative on a third of paths.
"""

import itertools
from typing import Any

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality import MORTALITY
from hedgesim.mortality.affine import Affine
from hedgesim.mortality.factors import Factor, Gaussian, SquareRoot
from hedgesim.numerics.arrays import Array

FACTORS = {"ornstein_uhlenbeck": 1, "feller": 1, "two_factor": 2}
_GROWTHS = np.linspace(-0.2, 0.3, 26)
_STARTS = 3
_UNSEEN = 1e-3
_MOST_VOLATILE = {Gaussian: 0.25, SquareRoot: 1.0}


def fit_curve(name: str, alive: Array, volatility: float | None, iterations: int) -> Affine:
    """Fit a model to the chances of surviving 1, 2, ... years.

    `volatility`, if given, fixes each factor's as a share of its starting value.
    """
    from scipy.optimize import least_squares

    years, count = np.arange(1.0, alive.size + 1), FACTORS[name]
    kind = SquareRoot if name == "feller" else Gaussian
    free = 3 if volatility is None else 2

    def factors(numbers: Array) -> list[Factor]:
        """The numbers are each factor's starting value, growth, and relative variance if free."""
        rows, power = numbers.reshape(count, free), 0.5 if kind is SquareRoot else 1.0
        shares = np.sqrt(rows[:, 2]) if volatility is None else volatility
        return list(map(kind, rows[:, 0], rows[:, 1], shares * rows[:, 0] ** power))

    def errors(numbers: Array) -> Array:
        exponent = sum(part.log_survival(years, part.initial) for part in factors(numbers))
        return np.asarray(np.exp(np.minimum(exponent, 10.0)) - alive)

    most = _MOST_VOLATILE[kind]
    scales = np.tile([-np.log(alive[0]), 0.01, 1e-3][:free], count)
    lower, upper = np.tile(np.array([[0, -0.5, 0], [0.99, 0.5, most**2]])[:, :free], count) / scales
    results = [
        least_squares(
            lambda scaled: errors(scaled * scales),
            np.clip(start[:, :free].ravel() / scales, lower + 1e-6, upper - 1e-6),
            bounds=(lower, upper),
            x_scale="jac",
            ftol=1e-9,
            xtol=1e-12,
            gtol=1e-14,
            max_nfev=iterations,
        )
        for start in _starts(years, alive, count)
    ]
    if not (converged := [result for result in results if result.success]):
        raise InputError(
            f"the fit of {name} did not converge in {iterations} iterations: fix the volatility,"
            " fit a longer range of adult ages, or allow more iterations"
        )
    best = min(converged, key=lambda result: result.cost).x * scales
    if volatility is None and (largest := best[2::3].max() ** 0.5) > 0.999 * most:
        notes.warn(f"{name}: a factor's volatility is at its limit, {most:.0%} of its value")
    elif volatility is None and largest < _UNSEEN:
        notes.warn(f"{name}: the curve shows no volatility, so the model has no longevity risk")
    parts = sorted(factors(best), key=lambda part: -part.initial)
    keys: dict[str, Any] = {}
    for key in ("initial", "growth", "volatility"):
        values = [round(float(getattr(part, key)), 12) for part in parts]
        keys[key] = values[0] if count == 1 else values
    model: Affine = MORTALITY[name](**keys)
    return model


def _starts(years: Array, alive: Array, count: int) -> list[Array]:
    from scipy.optimize import nnls

    found = []
    for growths in itertools.combinations(_GROWTHS, count):
        loadings = np.array([Gaussian(1.0, growth, 0.0).loading(years) for growth in growths])
        # An error in survival is survival times the error in its logarithm.
        initial, error = nnls((loadings * alive).T, -np.log(np.maximum(alive, 1e-300)) * alive)
        found.append((error, np.array([initial, growths, np.full(count, 1e-3)]).T))
    return [start for _, start in sorted(found, key=lambda pair: pair[0])[:_STARTS]]
