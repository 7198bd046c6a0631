"""Feng and Jin's Theorem 7.1, which values each year's indexation as if it were independent.

    payment k = P_nominal(k) × benefit × Π_{j ≤ k} E^j[max(R_j, 1 + floor)]

with min for a cap. Each factor is Black's formula. The years share the paths of the two rates, so
the product is exact only for one payment or still rates. The fixed and full-CPI designs have no
option in them, and are exact here always.
"""

import math

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.normal import floored
from hedgesim.pricing.inflation.outlook import Outlook, Valuation


def year_by_year(outlook: Outlook, all_years: bool) -> Valuation:
    """Value any design but the cap with carry-forward."""
    if outlook.indexation.design in ("fixed", "cpi"):
        return _without_options(outlook)
    level = outlook.indexation.level
    nominal, nominal_loading = outlook.nominal.affine(outlook.readings)
    real, real_loading = outlook.real.affine(outlook.readings)
    growth = np.array([real - nominal, nominal_loading, -real_loading])
    growth[:, 1:] -= growth[:, :-1]
    growth[0] += outlook.law.year_by_year - math.log(level)
    terms = np.vstack((growth, outlook.law.deviations, *outlook.nominal.affine(outlook.payments)))
    terms[4] += math.log(level) * np.arange(1, outlook.payments.size + 1)
    # A delta hedge needs only the total, and a row for every year would not stay in the cache.
    summed = not all_years and outlook.chances.shape[1] == 1
    values, elasticities = np.zeros(
        (2, 1 if summed else outlook.payments.size, outlook.benefit.size)
    )
    bend = _multiply_out(
        np.vstack((terms, outlook.chances[:, 0] if summed else np.ones(terms.shape[1]))).T.copy(),
        1.0 if outlook.indexation.design == "floor" else -1.0,
        outlook.nominal.deviation,
        outlook.real.deviation,
        outlook.so_far,
        outlook.benefit,
        values,
        elasticities,
    )
    if summed:
        return Valuation(values, elasticities * values, bend * values[0])
    values *= outlook.chances
    later = tails(values)
    return Valuation(values, elasticities * later, bend * later[0])


def tails(values: Array) -> Array:
    """Return the sum of each row and all the later ones."""
    sums = values.copy()
    for k in range(len(sums) - 2, -1, -1):  # several times as fast as cumsum down a column
        sums[k] += sums[k + 1]
    return sums


def fully_indexed(outlook: Outlook) -> Array:
    """Return the value of each payment if the benefit followed the index in full."""
    forward = outlook.real.log_discount(outlook.readings) + outlook.so_far
    forward -= outlook.nominal.log_discount(outlook.readings)
    forward += outlook.law.compounded.cumsum()[:, None]
    return np.asarray(outlook.level_values() * np.exp(forward))


def _without_options(outlook: Outlook) -> Valuation:
    if outlook.indexation.design == "cpi":
        exposures = tails(values := fully_indexed(outlook))
    else:
        years = np.arange(1, outlook.payments.size + 1)[:, None]
        values = outlook.level_values() * outlook.indexation.level**years
        exposures = np.zeros_like(values)
    return Valuation(values, exposures, exposures[0])


@kernel
def _multiply_out(
    terms: Array,
    side: float,
    nominal: Array,
    real: Array,
    so_far: Array,
    benefit: Array,
    values: Array,
    elasticities: Array,
) -> Array:
    """Fill in each year's value and ∂ ln(factor) / ∂ growth; return the first year's f″ / f.

    Given one row, it holds the total value and the first year's elasticity.
    """
    grown, bend, moneyness = benefit.copy(), np.empty(benefit.size), np.empty(benefit.size)
    for k in range(len(terms)):
        growth, by_nominal, by_real, deviation, discount, duration, chance = terms[k]
        row = min(k, len(values) - 1)
        value, elasticity = values[row], elasticities[row]
        for i in range(grown.size):
            moneyness[i] = growth + by_nominal * nominal[i] + by_real * real[i]
        if k == 0:
            for i in range(grown.size):
                factor, slope, curve = floored(moneyness[i] + so_far[i], deviation, side)
                elasticity[i], bend[i] = slope * (1 / factor), (slope + curve) * (1 / factor)
                grown[i] *= factor
        elif k == row:
            for i in range(grown.size):
                factor, slope, _ = floored(moneyness[i], deviation, side)
                elasticity[i] = slope / factor
                grown[i] *= factor
        else:
            for i in range(grown.size):
                grown[i] *= floored(moneyness[i], deviation, side)[0]
        for i in range(grown.size):
            value[i] += chance * grown[i] * exp(discount - duration * nominal[i])
    return bend
