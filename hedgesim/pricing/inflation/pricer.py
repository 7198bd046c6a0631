"""TIPS and nominal bonds under Jarrow-Yildirim, exactly, from today's curves.

    TIPS = ratio × (Σ coupon × P_real(t_i) + face × P_real(T)) + face × P_nominal(T) × put

The put, struck at 1 on the forward index ratio, is the deflation floor, and is Black's formula.
Tested against Feng and Jin's Table 22 and the generator's own paths.
"""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.bond import ZeroCoupon
from hedgesim.instruments.coupon_bond import FixedCoupon
from hedgesim.instruments.tips import IndexLinked
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import exp, log
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.normal import floored
from hedgesim.pricing.base import Pricer
from hedgesim.pricing.inflation import key_rates
from hedgesim.pricing.inflation.key_rates import RATE_GREEKS
from hedgesim.state.calendar import INSTANT
from hedgesim.state.inflation import PathCurve
from hedgesim.state.market import Greeks, MarketState

_SERIES_REACH = 1.5
"""The largest move in a log bond price for which sixteen terms are exact to rounding."""
_cpi_deviation = lru_cache(maxsize=16384)(JarrowYildirim.cpi_deviation)


class InflationPricer(Pricer):
    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        model, now = self.basis.market, market.time
        assert isinstance(model, JarrowYildirim)
        if isinstance(security, FixedCoupon):
            face, coupon = security.face, security.payment
        elif isinstance(security, ZeroCoupon):
            face, coupon = 1.0, 0.0
        else:
            raise InputError(
                f"jarrow_yildirim cannot value a {security.instrument.kind}:"
                " it has tips, coupon_bond and bond"
            )
        coupons = security.coupon_times[security.coupon_times > now + INSTANT]
        years = np.append(coupons, security.expiry) - now
        amounts = np.append(np.full(coupons.size, coupon), face)
        nominal = model.curve("nominal", market)
        if not isinstance(security, IndexLinked):
            return _cash_flows(nominal, "nominal", now, years, amounts, greeks)
        real, ratio = model.curve("real", market), security.index_ratio(market)
        found = _cash_flows(real, "real", now, years, amounts, greeks)
        for values in found.values():
            values *= ratio
        indexed = found["value"]
        if security.floored:
            by_real, by_nominal, bend = _floor(
                np.array([*nominal.affine(years[-1]), *real.affine(years[-1]), face]),
                max(_cpi_deviation(model, float(years[-1])), 1e-12),
                nominal.deviation,
                real.deviation,
                ratio,
            )
            indexed = indexed + by_real
            found["value"] = indexed + by_nominal
            if "gamma" in greeks:
                found["gamma"] = bend / market.index**2
            for side, exposure in (("nominal", by_nominal), ("real", by_real)):
                for name in set(RATE_GREEKS[side]).intersection(greeks):
                    weights = key_rates.weights(name, now, years)[..., -1:]
                    found[name] = found.get(name, 0.0) + weights * exposure
        return found | {"delta": indexed / market.index}


def _cash_flows(
    curve: PathCurve, side: str, now: float, years: Array, amounts: Array, greeks: Collection[str]
) -> Greeks:
    """Return the value of known amounts on one curve, and the Greeks by that curve."""
    rows = {"value": amounts}
    for name in set(RATE_GREEKS[side]).intersection(greeks):
        rows[name] = key_rates.weights(name, now, years) * amounts
    if len(rows) == 1:
        return {"value": _discounted(amounts[None], *curve.affine(years), curve.deviation)[0]}
    sums = _discounted(np.vstack([*rows.values()]), *curve.affine(years), curve.deviation)
    parts = np.split(sums, np.cumsum([row.size // years.size for row in rows.values()])[:-1])
    return {
        name: part if row.ndim > 1 else part[0]
        for (name, row), part in zip(rows.items(), parts, strict=True)
    }


@kernel
def _discounted(amounts: Array, levels: Array, loadings: Array, deviation: Array) -> Array:
    """Return each row of `amounts`, discounted and summed on each path."""
    sums, discount = np.zeros((len(amounts), deviation.size)), np.empty(deviation.size)
    if len(amounts) == 1 and levels.size > 4:
        outside, reach = 0, _SERIES_REACH / loadings.max()
        for x in deviation:
            outside += abs(x) > reach
        if not outside:
            _by_series(amounts[0], levels, loadings, deviation, sums[0])
            return sums
    for k in range(levels.size):
        level, loading = levels[k], loadings[k]
        for i in range(deviation.size):
            discount[i] = exp(level - loading * deviation[i])
        for row in range(len(amounts)):
            amount, total = amounts[row, k], sums[row]
            if amount != 0:
                for i in range(deviation.size):
                    total[i] += amount * discount[i]
    return sums


@kernel
def _by_series(
    amounts: Array, levels: Array, loadings: Array, deviation: Array, out: Array
) -> None:
    """Sum one row as a Taylor series in the deviation, whose cost does not grow with its length."""
    centre = loadings.max() / 2
    terms, series = amounts * np.exp(levels), np.empty(16)
    for power in range(16):
        series[power] = terms.sum()
        terms *= (centre - loadings) / (power + 1)
    for i in range(out.size):
        total = 0.0
        for power in range(16):
            total = total * deviation[i] + series[15 - power]
        out[i] = total * exp(-centre * deviation[i])


@kernel
def _floor(
    terms: Array, deviation: float, nominal: Array, real: Array, ratio: Array
) -> tuple[Array, Array, Array]:
    """Return the put's exposures to ln P_real and ln P_nominal, whose sum it is, and its bend."""
    nominal_level, nominal_loading, real_level, real_loading, face = terms
    by_real, by_nominal, bend = np.empty(ratio.size), np.empty(ratio.size), np.empty(ratio.size)
    for i in range(ratio.size):
        by_nominal[i] = nominal_level - nominal_loading * nominal[i]
        by_real[i] = log(ratio[i]) + real_level - real_loading * real[i] - by_nominal[i]
    for i in range(ratio.size):
        # max(R, 1) − R = 1 − min(R, 1)
        least, slope, curve = floored(by_real[i], deviation, -1.0)
        bond = face * exp(by_nominal[i])
        by_real[i], by_nominal[i], bend[i] = (
            -bond * slope,
            bond * (1 - least + slope),
            -bond * curve,
        )
    return by_real, by_nominal, bend
