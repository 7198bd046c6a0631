"""Elementary functions without branches or library calls, so that loops over paths vectorise.

numba's own `math.exp` and `math.log` are scalar calls that cost several times as much.
`exp` and `log` are good to a few units in the last place, `turn` to 1e-11.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import IS_COMPILED, inline, kernel

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 6755399441055744.0  # 1.5 × 2^52: adding it leaves the nearest integer in the low bits
_ROOT_HALF = 0x3FE6A09E667F3BCD


def _reinterpret(source: Any, target: Any) -> Any:
    if not IS_COMPILED:
        return lambda value: np.dtype(source.name).type(value).view(target.name)

    def typed(context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typed)


_bits = _reinterpret(types.float64, types.int64)
_float = _reinterpret(types.int64, types.float64)
_single_bits = _reinterpret(types.float32, types.int32)
_single = _reinterpret(types.int32, types.float32)


@inline
def exp(x: float) -> float:
    """Return e^x. Arguments beyond ±708, where a double runs out, count as ±708."""
    x = -708.0 if x < -708.0 else (708.0 if x > 708.0 else x)
    shifted = x * 1.4426950408889634 + _ROUNDER
    power = shifted - _ROUNDER
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return series * float(_float((_bits(shifted) + 1023) << 52))


@inline
def log(x: float) -> float:
    """Return ln x for finite x > 0. Zero gives about −709, not −∞."""
    bits = _bits(x)
    offset = bits + (0x3FF0000000000000 - _ROOT_HALF)
    power = float(_float(((offset >> 52) & 0x7FF) | 0x4330000000000000)) - (2.0**52 + 1023)
    mantissa = float(_float((offset & 0x000FFFFFFFFFFFFF) + _ROOT_HALF))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
    return power * 0.6931471805599453 + s * (2.0 + z * (low + z4 * high))


@inline
def quick_exp(x: float) -> float:
    """Return e^x to 3e-10, at half the cost of `exp`. It is for −708 < x < 708."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    r = x - (shifted - _ROUNDER) * 0.6931471805599453
    series = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320))))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * series)))
    return series * float(_float((_bits(shifted) + 1023) << 52))


@inline
def single_log(x: np.float32) -> np.float32:
    """Return `log` in single precision."""
    single, offset = np.float32, np.int32(_single_bits(x) - 0x3F3504F3)
    mantissa = _single(np.int32((offset & 0x007FFFFF) + 0x3F3504F3))
    s = (mantissa - single(1)) / (mantissa + single(1))
    z = s * s
    series = single(2) + z * (single(2 / 3) + z * (single(2 / 5) + z * single(2 / 7)))
    return single(single(np.int32(offset >> 23)) * single(0.6931471805599453) + s * series)


@inline
def log_ratio(x: float, y: float) -> float:
    """Return ln(x / y) to 1e-12 with one division, for x, y ≥ 0. Zero counts as 1e-300."""
    x, bits = x + 1e-300, _bits(y + 1e-300)
    power = (_bits(x) - bits + (1 << 51)) >> 52
    scaled = float(_float(bits + (power << 52)))
    s = (x - scaled) / (x + scaled)
    z = s * s
    z2 = z * z
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    series = low + z2 * z2 * ((2 / 11 + z * (2 / 13)) + z2 * (2 / 15))
    return float(np.int32(power)) * 0.6931471805599453 + s * (2.0 + z * series)


@inline
def turn(x: float) -> tuple[float, float]:
    """Return the cosine and sine of 2πx for |x| ≤ ½, by doubling a quarter of the angle twice."""
    a = x * 1.5707963267948966
    z = a * a
    z2 = z * z
    sine = a + a * z * (
        (-1 / 6 + z * (1 / 120))
        + z2 * ((-1 / 5040 + z * (1 / 362880)) + z2 * (-1 / 39916800 + z * (1 / 6227020800)))
    )
    cosine = 1.0 + z * (
        (-1 / 2 + z * (1 / 24))
        + z2 * ((-1 / 720 + z * (1 / 40320)) + z2 * (-1 / 3628800 + z * (1 / 479001600)))
    )
    cosine, sine = 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@kernel
def all_finite(values: Array) -> bool:
    bad = 0
    for i in range(values.size):
        bad += not abs(values[i]) < math.inf
    return bad == 0
