"""Any design, by quasi-Monte Carlo on the exact joint law of the years' inflation.

    payment k = P_nominal(k) × E^k[benefit after k years of the contract's own rule]

Sobol points follow the law's principal components, and exposures are pathwise derivatives. Each
year's own floor or cap, which Black's formula values exactly, is a control variate.
"""

import math
from functools import lru_cache

import numpy as np

from hedgesim.contracts.indexation import one_year
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.normal import floored
from hedgesim.pricing.inflation.outlook import Outlook, Valuation
from hedgesim.pricing.inflation.year_by_year import tails

_SCRAMBLES = 8
_WIDTH = 16
"""Points are drawn in multiples of this many dimensions, so that most dates can share them."""


def integrate(outlook: Outlook, points: int, seed: int) -> Valuation:
    """Value the payments on a few paths, with at least `points` points for each."""
    years, design = outlook.payments.size, outlook.indexation.design
    variances, axes = np.linalg.eigh(outlook.law.covariance)
    # Fixed signs keep the error of the rule from jumping between one day and the next.
    root = (axes * np.copysign(np.sqrt(np.maximum(variances, 0.0)), axes[-1]))[:, ::-1]
    power = (-(-points // (2 * _SCRAMBLES)) - 1).bit_length()
    forward, level = np.exp(outlook.forward_growth()), outlook.level_values()
    values, exposures = np.zeros((2, _SCRAMBLES, *level.shape))
    for k, normals in enumerate(_normals(-(-years // _WIDTH) * _WIDTH, power, seed)):
        shocks = np.exp(root @ normals[:years])
        shocks = np.hstack((shocks, 1 / shocks))
        _average(
            shocks,
            np.exp(outlook.law.convexity),
            forward,
            outlook.credit,
            outlook.indexation.limits,
            level,
            values[k],
            exposures[k],
        )
        if design in ("floor", "cap"):
            medians = forward * np.exp(outlook.law.convexity.diagonal())[:, None]
            side, limit = 1.0 if design == "floor" else -1.0, outlook.indexation.level
            errors = _errors(shocks, medians / limit, outlook.law.deviations, side)
            corrections = errors * tails(values[k])
            values[k] *= 1 - errors[0].cumsum(axis=0)
            exposures[k] -= corrections[1]
    error = values.sum(axis=1).std(axis=0, ddof=1) / _SCRAMBLES**0.5
    return Valuation(values.mean(axis=0), exposures.mean(axis=0), standard_error=error)


@lru_cache(maxsize=4)
def _normals(dimensions: int, power: int, seed: int) -> list[Array]:
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    streams = np.random.default_rng(seed).spawn(_SCRAMBLES)
    # Half a cell keeps a point off zero.
    return [ndtri(Sobol(dimensions, seed=s).random_base2(power).T + 2.0**-31) for s in streams]


@kernel
def _errors(shocks: Array, medians: Array, deviations: Array, side: float) -> Array:
    """Return the points' errors in each year's factor and in its slope, as shares of the factor."""
    errors = np.empty((2, *medians.shape))
    for j, path in np.ndindex(medians.shape):
        factor = slope = 0.0
        for shock in shocks[j]:
            ratio = medians[j, path] * shock
            free = side * (ratio - 1) > 0
            factor += ratio if free else 1.0
            slope += ratio * free
        deviation = float(deviations[j])
        mean = math.log(medians[j, path]) + deviation**2 / 2
        exact, exact_slope, _ = floored(mean, deviation, side)
        errors[0, j, path] = factor / shocks.shape[1] / exact - 1
        errors[1, j, path] = (slope / shocks.shape[1] - exact_slope) / exact
    return errors


@kernel
def _average(
    shocks: Array,
    convexity: Array,
    forward: Array,
    opening_credit: Array,
    limits: tuple[float, float, bool],
    level: Array,
    values: Array,
    exposures: Array,
) -> None:
    years, points = shocks.shape
    direct, carried = np.empty((2, years, points))
    for path in range(opening_credit.size):
        for k in range(years):
            if level[k, path] == 0:
                continue
            value, credit = (
                np.full(points, level[k, path] / points),
                np.full(points, opening_credit[path]),
            )
            for j in range(k + 1):
                mean = forward[j, path] * convexity[k, j]
                for i in range(points):
                    ratio = mean * shocks[j, i]
                    growth, left = one_year(ratio, credit[i], limits)
                    direct[j, i] = (limits[0] < growth < limits[1]) / growth
                    carried[j, i], credit[i] = left > 0, left
                    value[i] *= growth
            values[k, path] = value.sum()
            slope = np.zeros(points)  # of the log benefit, by year j's ratio
            for j in range(k, -1, -1):
                total = 0.0
                for i in range(points):
                    slope[i] = direct[j, i] + carried[j, i] * slope[i]
                    total += value[i] * slope[i] * shocks[j, i]
                exposures[j, path] += total * forward[j, path] * convexity[k, j]
