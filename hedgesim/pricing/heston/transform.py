"""European puts from Grzelak and Oosterlee's characteristic function.

"On the Heston Model with Stochastic Interest Rates". Under the expiry's forward measure the log
forward has variance v + 2 ρ η B √v + η² B², where η B is the bond's volatility. Replacing √v by
its expectation makes that Heston's model plus an independent normal. It is exact when the rate is
uncorrelated with the other two factors. Two things differ from the paper:

- E√v is exact. The paper's fitted exponential is complex on ordinary parameters.
- Where the normal's variance would be negative, and the transform would explode, the shortfall is
  taken from Heston's variance in proportion instead.

Prices are Black's plus Lewis's integral of the difference, on nodes chosen for each expiry. Tested
against QuantLib's Heston and H1HW engines, and against the PDE for the approximation's error.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.elementary import exp, log
from hedgesim.numerics.jit import inline, kernel

_TOLERANCE = 1e-11
_MOST_NODES = 50_000
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Integrals over time are taken in its root, in which E√v is smooth even from v = 0.
_SHARES, _WEIGHTS = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2
_LAPLACE = np.exp(np.arange(-16, 40, 0.5))


class Parameters(NamedTuple):
    """The risk-neutral model, as kernels take it."""

    mean: float
    reversion: float
    volatility: float
    equity_variance: float
    rate_reversion: float
    rate_volatility: float
    equity_rate: float
    variance_rate: float

    @classmethod
    def of(cls, model: HestonHullWhite) -> "Parameters":
        variance, rate, rho = model.variance, model.short_rate, model.correlation
        heston = variance.mean, variance.reversion, variance.volatility, rho.equity_variance
        return cls(*heston, rate.reversion, rate.volatility, rho.equity_rate, rho.variance_rate)

    @property
    def is_exact(self) -> bool:
        correlated = self.equity_rate or self.variance_rate
        return not (self.volatility and self.rate_volatility and correlated)


def puts(model: Parameters, years: float, variance: float, forwards: Array) -> Array:
    """Return undiscounted puts struck at 1, in a row above two derivatives by the forward."""
    forwards = np.maximum(forwards, 1e-100)
    found = np.empty((3, forwards.size))
    deviation = correction(model, years, variance, np.log(forwards), found)
    found[2] = (found[2] - found[1]) / forwards**2
    found[1] /= forwards
    return np.asarray(found + black.put(forwards, 1.0, deviation)[:3])


@inline
def _decay(speed: float, years: float) -> float:
    return -math.expm1(-speed * years) / speed if speed else years


@kernel
def expected_root(model: Parameters, variance: float, years: float) -> float:
    """Return E√v from its Laplace transform L: √E v − ∫ (L(s) − e^(−s E v)) s^(−3/2) ds / 2√π."""
    span = _decay(model.reversion, years)
    kept, inflow = (
        variance * math.exp(-model.reversion * years),
        model.mean * model.reversion * span,
    )
    mean = kept + inflow
    if mean < 1e-30:
        return 0.0
    scale, total = model.volatility**2 * span / (2 * mean), 0.0
    for s in _LAPLACE:
        x = scale * s
        slowed = log(1 + x) / x if x > 1e-5 else 1 - x / 2
        total += (exp(-s * (kept / (1 + x) + inflow * slowed) / mean) - exp(-s)) / math.sqrt(s)
    return math.sqrt(mean) * (1 - total / (4 * math.sqrt(math.pi)))


@inline
def _riccati(model: Parameters, u: float, years: float, scale: float) -> tuple[complex, complex]:
    """Return the exponent's constant and its weight on v, at the frequency u − i/2.

    This is the form that stays on one branch of the logarithm, with σ² cancelled throughout.
    """
    load, sigma = scale * (u * u + 0.25), model.volatility
    pull = model.reversion + 1e-9 - model.equity_variance * sigma * complex(0.5, u)
    root = cmath.sqrt(pull * pull + sigma * sigma * load)
    kept, z = cmath.exp(-root * years), root * years
    span = (1 - kept) / root if abs(z.real) + abs(z.imag) > 1e-5 else years * (1 - z / 2)
    limit = -load / (pull + root)
    x = sigma * sigma * limit * span / 2
    slowed = cmath.log(1 + x) / x if abs(x.real) + abs(x.imag) > 1e-5 else 1 - x * (0.5 - x / 3)
    constant = model.reversion * model.mean * limit * (years - span * slowed)
    return constant, -load * span / (2 * (1 + x))


@inline
def _reach(model: Parameters, years: float, deviation: float) -> float:
    """Return how far in the log forward the difference from Black's price extends."""
    sigma = model.volatility + 1e-12
    pull = max(model.reversion - max(model.equity_variance, 0.0) * sigma, 0.0)
    # Tails thin at least this fast: moments up to this order do not explode.
    order = 0.5 + max(2 / (sigma * years) - 1, pull * pull / (sigma * (sigma + 2 * pull)))
    return 8 * deviation + 20 / order


@kernel
def correction(model: Parameters, years: float, variance: float, logs: Array, out: Array) -> float:
    """Fill `out` with the put less Black's, at the log forwards, and return Black's deviation.

    Further rows of `out`, up to two, take its derivatives by the log forward.
    """
    rate, with_rate = 0.0, np.zeros(_SHARES.size)
    for j in range(_SHARES.size):
        time, weight = years * _SHARES[j], years * _WEIGHTS[j]
        bond = model.rate_volatility * _decay(model.rate_reversion, years - time)
        rate += weight * bond * bond
        if bond and (model.equity_rate or model.variance_rate):
            with_rate[j] = weight * bond * expected_root(model, variance, time)
    heston = model.mean * years + (variance - model.mean) * _decay(model.reversion, years)
    normal = rate + 2 * model.equity_rate * with_rate.sum()
    total = max(heston + normal, 1e-24)
    deviation = math.sqrt(total)
    out.fill(0.0)
    if model.volatility == 0 or heston < 1e-20:
        return deviation
    shortfall = min(normal - 2 * model.equity_variance * model.variance_rate * with_rate.sum(), 0.0)
    scale, normal = 1 + shortfall / heston, normal - shortfall
    reach, widest = _reach(model, years, deviation), 0.0
    for x in logs:
        widest = max(widest, abs(x))
    spacing = 2 * math.pi / (reach + min(widest, reach))
    terms, count = np.empty(_MOST_NODES, np.complex128), 0
    while count < _MOST_NODES:
        u = (count + 0.5) * spacing
        load = u * u + 0.25
        constant, slope = _riccati(model, u, years, scale)
        exponent = constant + slope * variance - normal * load / 2
        if model.variance_rate:
            for j in range(_SHARES.size):
                slope = _riccati(model, u, years * (1 - _SHARES[j]), scale)[1]
                drag = model.variance_rate * model.volatility * with_rate[j]
                exponent += drag * complex(-0.5, u) * slope
        lognormal = math.exp(-total * load / 2)
        terms[count] = (lognormal - cmath.exp(exponent)) * (spacing / (math.pi * load))
        count += 1
        if math.exp(exponent.real) + lognormal < _TOLERANCE * u:
            break
    for order in range(out.shape[0]):
        _sum_series(terms[:count], spacing, logs, reach, out[order])
        for k in range(count):
            terms[k] *= complex(0.5, (k + 0.5) * spacing)
    return deviation


@kernel
def _sum_series(
    terms: NDArray[np.complex128], spacing: float, logs: Array, reach: float, out: Array
) -> None:
    """Fill in Re Σ terms[k] exp((½ + i(k + ½) spacing) x) by Horner's rule, or 0 beyond `reach`."""
    cosines, sines = np.empty(logs.size), np.empty(logs.size)
    for i in range(logs.size):
        cosines[i], sines[i] = math.cos(spacing * logs[i]), math.sin(spacing * logs[i])
    real, imaginary = np.zeros(logs.size), np.zeros(logs.size)
    for k in range(terms.size - 1, -1, -1):
        a, b = terms[k].real, terms[k].imag
        for i in range(logs.size):
            turned = real[i] * cosines[i] - imaginary[i] * sines[i] + a
            imaginary[i] = real[i] * sines[i] + imaginary[i] * cosines[i] + b
            real[i] = turned
    for i in range(logs.size):
        if abs(logs[i]) <= reach:
            first = cmath.exp(complex(0.5, spacing / 2) * logs[i])
            out[i] = real[i] * first.real - imaginary[i] * first.imag
