"""Nominal and real bonds, and puts on the CPI, under Jarrow-Yildirim: exactly, from today's curves.

A put on the forward index is Black's formula. Tested against Feng and Jin's Table 22 and the
generator's own paths.
"""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.elementary import exp, log
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.normal import floored
from hedgesim.pricing.inflation import key_rates
from hedgesim.pricing.inflation.key_rates import RATE_GREEKS
from hedgesim.pricing.pricer import Pricer
from hedgesim.state.inflation import PathCurve
from hedgesim.state.market import MarketState
from hedgesim.state.prices import NOMINAL, REAL
from hedgesim.state.sensitivity import Greeks

_SERIES_REACH = 1.5
"""The largest move in a log bond price for which sixteen terms are exact to rounding."""
_cpi_deviation = lru_cache(maxsize=16384)(JarrowYildirim.cpi_deviation)


class InflationPricer(Pricer):
    model: JarrowYildirim
    has_put_greeks = True

    def bonds(self, market: MarketState, years: Array, greeks: Collection[str]) -> Greeks:
        return {"value": self.model.path_curve(NOMINAL, market).discount(years)}

    def cash_flows(
        self, market: MarketState, years: Array, amounts: Array, greeks: Collection[str], curve: str
    ) -> Greeks:
        rates = self.model.path_curve(curve, market)
        if amounts.ndim == 1:
            return _cash_flows(rates, curve, market.time, years, amounts, greeks)
        values, names = amounts * rates.discount(years), set(RATE_GREEKS[curve]) & set(greeks)
        found = {name: key_rates.weights(name, market.time, years) @ values for name in names}
        return found | {"value": values.sum(axis=0)}

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        nominal, real = (self.model.path_curve(side, market) for side in (NOMINAL, REAL))
        by_real, by_nominal, bend = strike * _floor(
            np.array([*nominal.affine(years), *real.affine(years)]),
            max(_cpi_deviation(self.model, float(years)), 1e-12),
            nominal.deviation,
            real.deviation,
            market.index / strike,
        )
        found = {"value": by_real + by_nominal, "delta": by_real / market.index}
        if "gamma" in greeks:
            found["gamma"] = bend / market.index**2
        for side, exposure in ((NOMINAL, by_nominal), (REAL, by_real)):
            for name in set(RATE_GREEKS[side]).intersection(greeks):
                found[name] = key_rates.weights(name, market.time, np.array([years])) * exposure
        return found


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
def _floor(terms: Array, deviation: float, nominal: Array, real: Array, ratio: Array) -> Array:
    """Return the put's exposures to ln P_real and ln P_nominal, whose sum it is, and its bend."""
    nominal_level, nominal_loading, real_level, real_loading = terms
    found = np.empty((3, ratio.size))
    by_real, by_nominal, bend = found[0], found[1], found[2]
    for i in range(ratio.size):
        by_nominal[i] = nominal_level - nominal_loading * nominal[i]
        by_real[i] = log(ratio[i]) + real_level - real_loading * real[i] - by_nominal[i]
    for i in range(ratio.size):
        # max(R, 1) − R = 1 − min(R, 1)
        least, slope, curve = floored(by_real[i], deviation, -1.0)
        bond = exp(by_nominal[i])
        by_real[i], by_nominal[i], bend[i] = (
            -bond * slope,
            bond * (1 - least + slope),
            -bond * curve,
        )
    return found
