"""Puts under stochastic volatility with jumps, by Lewis's integral less Black's at one variance.

    ln φ(u) = A + B v      B' = −c − b B + ½ η² B²      A' = κθ B + λ₀ ψ
    b = κ − i ρ η u        c = ½ (u² + i u) − λ₁ ψ      ψ = E[(1 + k)^iu] − 1 − i u k̄

Tested against QuantLib's Bates engine and the mean of simulated payoffs.
"""

import math
from collections.abc import Collection

import numpy as np

from hedgesim.markets.stochastic_volatility_jump import StochasticVolatilityJump
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array, Complex, Values
from hedgesim.numerics.decay import decay
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.pricer import Pricer
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_DEVIATIONS, _NODES, _NEGLIGIBLE = 14.0, 4096, 1e-10


class JumpPricer(Pricer):
    model: StochasticVolatilityJump

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        model, variance = self.model, market.factors["variance"]
        process, jumps = model.variance, model.jumps
        struck = strike * model.curve(market).discount(years)
        forwards = market.index * math.exp(-market.dividend_yield * years) / struck
        mean = process.mean + (variance - process.mean) * decay(process.reversion, years) / years
        total = np.maximum(model.total_volatility(mean) ** 2 * years, 1e-12)
        reach = (
            _DEVIATIONS * math.sqrt(total.max()) + 4 * abs(jumps.log_mean) + 8 * jumps.volatility
        )
        nodes = (np.arange(_NODES) + 0.5) * (math.pi / reach)
        gaps = _gaps(
            np.log(forwards), variance, total, nodes, *self._exponents(nodes - 0.5j, years)
        )
        return {"value": struck * (black.put(forwards, 1.0, np.sqrt(total)).value + gaps)}

    def _exponents(self, u: Complex, years: float) -> tuple[Complex, Complex]:
        """Return A and B."""
        process, jumps, iu = self.model.variance, self.model.jumps, 1j * u
        eta = max(process.volatility, 1e-4)
        psi = np.exp(iu * jumps.log_mean - (u * jumps.volatility) ** 2 / 2) - 1 - iu * jumps.mean
        b = process.reversion - self.model.correlation * eta * iu
        c = (u * u + iu) / 2 - jumps.intensity_per_variance * psi
        d = np.sqrt(b * b + 2 * eta**2 * c)
        limit, decayed = -2 * c / (b + d), np.exp(-d * years)
        g = eta**2 * limit / (b + d)
        integral = limit * years - 2 / eta**2 * np.log((1 - g * decayed) / (1 - g))
        level = process.reversion * process.mean * integral + jumps.intensity * psi * years
        return level, limit * (1 - decayed) / (1 - g * decayed)


@kernel
def _gaps(
    logs: Array,
    variance: Array,
    total: Array,
    nodes: Array,
    level: Complex,
    slope: Complex,
) -> Array:
    """Return each put less Black's. Beyond the reach of the nodes, both are intrinsic value."""
    gaps, step = np.zeros(logs.size), nodes[1] - nodes[0]
    for i in range(logs.size):
        if abs(logs[i]) > math.pi / step:
            continue
        for k in range(nodes.size):
            square, exponent = nodes[k] ** 2 + 0.25, level[k] + slope[k] * variance[i]
            own, lognormal = math.exp(exponent.real), math.exp(-square * total[i] / 2)
            angle = nodes[k] * logs[i]
            gaps[i] += (
                lognormal * math.cos(angle) - own * math.cos(angle + exponent.imag)
            ) / square
            if own + lognormal < _NEGLIGIBLE * square:
                break
        gaps[i] *= math.exp(logs[i] / 2) * step / math.pi
    return gaps
