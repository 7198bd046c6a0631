"""The rider fee that leaves no net liability."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core.errors import InputError

_ROUGH_TOLERANCE, _LAST_CORRECTION = 1e-5, 2e-6


def solve_fee(
    net_liability: Callable[[float, bool], float], contract: VariableAnnuity, touches: bool
) -> float:
    """Return the lowest fair fee, given the net liability at a fee, roughly or accurately.

    With `touches`, the holder can leave at once for nothing, so the net liability never goes
    below zero: it meets zero like a parabola, at the fee that makes them leave.
    """
    rough = cache(lambda fee: net_liability(fee, not touches))
    if abs(rough(0.0)) < 1e-12 * contract.premium:
        return 0.0
    if rough(0.0) < 0:
        raise InputError(
            f"no rider_fee is fair: with none at all the net liability is {rough(0.0):.6g},"
            " as surrender charges already exceed claims"
        )
    level = min(2e-3 * contract.premium, rough(0.0) / 4) if touches else 0.0
    low, high = _bracket(rough, level, contract)
    if touches:
        levels = level * np.array([1, 0.5, 0.25])
        low, high = low, _bracket(rough, levels[-1], contract)[1]
        fees = [_fee_at(rough, at, low, high, 1e-6)[0] for at in levels]
        return float(np.polyfit(np.sqrt(levels), fees, 2)[-1])
    fee, slope = _fee_at(rough, 0.0, low, high, _ROUGH_TOLERANCE)
    # The rough slope is good to a percent or so, so each correction gains two digits.
    for _ in range(8):
        correction = -net_liability(fee, False) / slope
        fee += correction
        if abs(correction) < _LAST_CORRECTION:
            return max(fee, 0.0)
    raise InputError("the fair rider_fee did not settle: raise engine.refinement or engine.paths")


def _bracket(
    net_liability: Callable[[float], float], level: float, contract: VariableAnnuity
) -> tuple[float, float]:
    low, high = 0.0, min(0.01, contract.highest_fee)
    while net_liability(high) > level:
        if math.isclose(high, contract.highest_fee):
            limit = "the whole total_fee" if contract.total_fee is not None else "a year"
            raise InputError(
                f"no rider_fee is fair: at {high:.2%} ({limit}) the net liability is still"
                f" {net_liability(high):.6g}; the guarantees cost more than fees can raise"
            )
        low, high = high, min(2 * high, contract.highest_fee)
    return low, high


def _fee_at(
    net_liability: Callable[[float], float], level: float, low: float, high: float, tolerance: float
) -> tuple[float, float]:
    """Return the fee at a level of net liability, and the slope there.

    The bracket closes by the Anderson-Björck rule. Importing SciPy's would cost more than this.
    """
    far, near = low, high
    at_far, at_near = net_liability(far) - level, net_liability(near) - level
    while abs(near - far) > tolerance:
        step = at_near * (far - near) / (at_near - at_far)
        fee = near + math.copysign(max(abs(step), tolerance / 2), far - near)
        if (value := net_liability(fee) - level) * at_near <= 0:
            far, at_far = near, at_near
        else:
            at_far *= shrink if (shrink := 1 - value / at_near) > 0 else 0.5
        near, at_near = fee, value
    slope = (net_liability(far) - level - at_near) / (far - near)
    return near - at_near / slope, slope
