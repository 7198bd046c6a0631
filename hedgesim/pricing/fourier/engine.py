"""Maturity and death benefits under K regimes or Black-Scholes, with any mortality model.

The strip's puts come from Fourier space time-stepping.
Hu, "Risk Management of Guaranteed Minimum Maturity Benefits under Stochastic Mortality
and Regime-Switching by Fourier Space Time-Stepping Framework", with the rho and vega of equations
57 to 59 corrected. Tested against the paper's prices, Black-Scholes mixed over the time spent in
each regime, bumps, the PDE engine and simulation.
"""

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array
from hedgesim.pricing import ENGINES, strip
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.fourier.puts import Strip, shared_puts
from hedgesim.pricing.strip_engine import StripEngine
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_FEW_PATHS = 16


class FourierEngine(StripEngine):
    name = "fourier"

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """On a block, the PDE is much quicker for a death benefit, if it can follow mortality."""
        assert isinstance(basis.contract, VariableAnnuity)
        stochastic = basis.mortality.stochastic
        if basis.contract.death_benefit and basis.paths > _FEW_PATHS:
            return stochastic and ENGINES["pde_mortality"].objection(basis) is not None
        assert isinstance(basis.market, LognormalMarket)
        return stochastic or basis.market.switches

    def _puts(
        self,
        rider: str,
        leg: strip.Leg,
        sums: Array,
        exposure: PolicyState,
        market: MarketState,
        greeks: list[str],
    ) -> Greeks:
        """Return a rider's puts, weighted by each row of `sums`: (1 + greeks, curves, paths)."""
        model, years = self.basis.market, leg.dates - exposure.duration
        account, base = exposure.account, exposure.bases[rider]
        strikes = np.ones(years.size) * self._rules.growth(rider, leg.dates)
        assert isinstance(model, LognormalMarket)
        conditions, regime = model.conditions(market), model.regime_of(market)
        strikes = strikes * conditions.curve.discount(years)
        if regime is None:  # one regime without interest, on discounted strikes
            volatilities = conditions.volatility(years)
            if account.size <= _FEW_PATHS:
                figures = _lognormal_puts(years, leg.kept, strikes, account, base, volatilities)
                return {name: sums @ figures[name] for name in {"value", "delta", *greeks}}
            regime, level = np.zeros(account.size, np.int64), float(conditions.volatility(1.0))
            model = RegimeSwitching(rates=[0.0], volatilities=[level], intensities=[[0.0]])
        assert isinstance(model, RegimeSwitching)
        puts = shared_puts(model, self.basis.settings.refinement)
        if years.size > 1:
            weights = sums.reshape(-1, years.size) * strikes
            many = Strip(years, np.log(leg.kept / strikes), weights)
            found = puts.value(many, account, base, regime, greeks)
            return {name: figure.reshape(*sums.shape[:2], -1) for name, figure in found.items()}
        one, kept = Strip.single(float(years[0])), leg.kept[0]
        found = puts.value(one, account * kept, base * strikes[0], regime, greeks)
        orders = {"delta": 1, "gamma": 2}
        return {
            name: (sums if name == "value" else sums[:1] * kept ** orders.get(name, 0)) * figure[0]
            for name, figure in found.items()
        }


def _lognormal_puts(
    years: Array, kept: Array, strikes: Array, account: Array, base: Array, volatility: Array
) -> Greeks:
    """History changes the volatility daily, and for one path Black's formula beats a transform."""
    years, kept, strikes = years[:, None], kept[:, None], strikes[:, None]
    put = black.put(kept * account, strikes * base, volatility[:, None] * np.sqrt(years))
    return {
        "value": put.value,
        "delta": kept * put.delta,
        "gamma": kept**2 * put.gamma,
        "rho": years * (kept * account * put.delta - put.value),
        "vega": np.sqrt(years) * put.vega,
    }
