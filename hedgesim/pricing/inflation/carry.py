"""The cap with carry-forward on many paths at once, by matching moments.

The benefit is the fully indexed one less the credit, which in logs follows

    a_k = max(a_(k−1) + X_k − ln(1 + cap), 0),   payment k = full CPI value × E[exp(a_0 − a_k)]

The years' first principal component is integrated by Gauss-Hermite. Given it, each a is replaced by
the normal with its mean, variance and covariances: Clark, "The Greatest of a Finite Set of Random
Variables". The derivatives by every year's growth come from one backward sweep through that
recursion, which is adjoint (reverse-mode) differentiation: Griewank and Walther, "Evaluating
Derivatives". Tested against the quasi-Monte Carlo values.
"""

import math

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.normal import ROOT_TWO_PI, cdf_given
from hedgesim.pricing.inflation.outlook import Outlook, Valuation
from hedgesim.pricing.inflation.year_by_year import fully_indexed

_CHUNK = 128
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def matched_moments(outlook: Outlook, all_years: bool) -> Valuation:
    law, level = outlook.law, outlook.indexation.level
    # Payment k is valued with the fully indexed payment as numeraire, which shifts each X's mean.
    shifts = law.with_discount + law.covariance.cumsum(axis=0)
    variances, axes = np.linalg.eigh(law.covariance)
    deviation = math.sqrt(max(variances[-1], 1e-24))
    trend, tilts = axes[:, -1] * deviation, shifts @ axes[:, -1] / deviation
    chances = _WEIGHTS[:, None] * np.exp(_NODES[:, None] * tilts)
    shifts -= np.outer(tilts, trend)
    own = (law.convexity - law.with_discount + shifts).diagonal()
    credit = outlook.credit / level
    excess = outlook.forward_growth() + (own - math.log(level))[:, None]
    excess[0] += credit
    indexed = fully_indexed(outlook) * np.exp(credit)
    rest, steps = law.covariance - np.outer(trend, trend), np.diff(shifts, axis=0, prepend=0.0)
    values, exposures = np.zeros((2, *indexed.shape))
    for node, chance in zip(_NODES, chances / chances.sum(axis=0), strict=True):
        given = indexed * chance[:, None]
        _recur(excess + node * trend[:, None], rest, steps, given, exposures)
        values += given
    return Valuation(values, exposures)


@kernel
def _recur(
    excess: Array, covariance: Array, shifts: Array, values: Array, exposures: Array
) -> None:
    """Scale `values` by E[exp(−a)], then add their total's adjoints to `exposures`.

    Y_k = a_(k−1) + X_k − ln(1 + cap) has mean m and deviation s, and is positive with chance p.
    As far as covariances go, a_k is p × Y_k; so Y_k is Σ weights[k, j] × X_j.
    """
    years, paths = excess.shape
    for first in range(0, paths, _CHUNK):
        n = min(_CHUNK, paths - first)
        weights = np.ones((years, years, n))
        m, s, p, density, mean, by_mean, by_variance = np.zeros((7, years, n))
        variance = np.zeros(n)
        for k in range(years):
            value, mk = values[k, first : first + n], m[k]
            mk[:] = excess[k, first : first + n]
            if k:
                mk += mean[k - 1]
            for j in range(k):
                shift, both = shifts[k, j], 2 * covariance[k, j]
                for i in range(n):
                    weights[k, j, i] = weights[k - 1, j, i] * p[k - 1, i]
                for i in range(n):
                    mk[i] += weights[k, j, i] * shift
                    variance[i] += weights[k, j, i] * both
            for i in range(n):
                sd = math.sqrt(max(variance[i] + covariance[k, k], 1e-24))
                z = mk[i] / sd
                bell, kept = exp(max(-z * z / 2, -200.0)), exp(sd * sd / 2 - mk[i])
                chance, height = cdf_given(z, bell), bell / ROOT_TWO_PI
                capped = kept * cdf_given(z - sd, bell / kept)
                average = mk[i] * chance + sd * height
                variance[i] = sd * sd * chance + (mk[i] - average) * average
                s[k, i], p[k, i], density[k, i], mean[k, i] = sd, chance, height / sd, average
                by_mean[k, i] = -value[i] * capped
                by_variance[k, i] = value[i] * (capped - height / sd) / 2
                value[i] *= 1 - chance + capped
        # The adjoint sweep: each `by_x` is the derivative of the total by x.
        by_weight, later = np.zeros((years, n)), np.zeros(n)
        for k in range(years - 1, -1, -1):
            if k < years - 1:
                by_chance = np.zeros(n)
                for j in range(k + 1):
                    shift, both = shifts[k + 1, j], 2 * covariance[k + 1, j]
                    for i in range(n):
                        by = (
                            by_weight[j, i]
                            + by_mean[k + 1, i] * shift
                            + by_variance[k + 1, i] * both
                        )
                        by_chance[i] += by * weights[k, j, i]
                        by_weight[j, i] = by * p[k, i]
                for i in range(n):
                    dm, dv, dp = (
                        by_mean[k + 1, i],
                        by_variance[k + 1, i],
                        by_chance[i] * density[k, i],
                    )
                    by_mean[k, i] += dm * p[k, i] + dv * 2 * mean[k, i] * (1 - p[k, i]) + dp
                    by_variance[k, i] += (
                        (dm / 2 - dv * mean[k, i]) * density[k, i]
                        + dv * p[k, i]
                        - dp * m[k, i] / (2 * s[k, i] ** 2)
                    )
            later += values[k, first : first + n]
            exposures[k, first : first + n] += later + by_mean[k]
