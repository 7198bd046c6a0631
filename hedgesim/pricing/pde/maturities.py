"""The points of the yield curve on which a variable annuity's value depends."""

import numpy as np

from hedgesim.contracts.riders import WithdrawalBenefit
from hedgesim.contracts.rules import Rules
from hedgesim.numerics.arrays import Array

_QUARTILES = np.array([0.125, 0.375, 0.625, 0.875])
_SHARES = np.linspace(0, 1, 121)
_TYPICAL_RATE = 0.04


def rate_maturities(rules: Rules, times: Array) -> Array:
    """Return, for each of `times`, four maturities as shares of the years left.

    Each stands for a quarter of the duration of the guaranteed payments, so the mean zero rate at
    the four is the flat rate that gives about the same value. For a maturity guarantee alone all
    four are 1, and the value is exactly the same.
    """
    years = (rules.term - times)[:, None] * _SHARES
    dates = times[:, None] + years
    alive = rules.survival(dates)
    payments = np.zeros_like(dates)
    for name, rider in rules.riders.items():
        base = rider.guarantee or rules.premium
        if isinstance(rider, WithdrawalBenefit):
            payments += base * rider.rate * alive * (dates > rider.deferral) * years[:, 1:2]
        elif name == "death":
            payments -= base * rider.growth(dates) * np.diff(alive, prepend=alive[:, :1])
        else:
            payments[:, -1] += base * rider.growth(rules.term) * alive[:, -1]
    weights = payments * years * np.exp(-_TYPICAL_RATE * years)
    weights[:, -1] += 1e-200
    reached = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
    return np.asarray(_SHARES[(reached[:, :, None] < _QUARTILES).sum(axis=1)])
