"""Maturity and death benefits under K regimes or Black-Scholes, with any mortality model.

    net liability = Σ chance of a claim at t × put(t) − Σ fee × chance of paying it × account

The puts come from Fourier space time-stepping, and the chances from each path's own state of
mortality. Hu, "Risk Management of Guaranteed Minimum Maturity Benefits under Stochastic Mortality
and Regime-Switching by Fourier Space Time-Stepping Framework", with the rho and vega of equations
57 to 59 corrected. Tested against the paper's prices, Black-Scholes mixed over the time spent in
each regime, bumps, the PDE engine and simulation.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import Holding
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.mortality.stochastic import THIS_YEAR, Outlook, greek_names, multipliers, outlook
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing import ENGINES, strip
from hedgesim.pricing.base import Basis, Engine
from hedgesim.pricing.fourier.puts import Strip, market_greeks, shared_puts
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import Greeks, MarketState

_FEW_PATHS = 16


class FourierEngine(Engine):
    name = "fourier"

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._rules = basis.contract.rules(basis.survival)
        model = basis.market
        self._by_market = market_greeks(
            len(model.rates) if isinstance(model, RegimeSwitching) else 0
        )
        self._strips: dict[float, strip.Strip] = {}
        self._by_mortality = greek_names(basis.mortality)

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        return strip.refusal(basis)

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """On a block, the PDE is much quicker for a death benefit, if it can follow mortality."""
        assert isinstance(basis.contract, VariableAnnuity)
        stochastic = basis.mortality.stochastic
        if basis.contract.death_benefit and basis.paths > _FEW_PATHS:
            return stochastic and ENGINES["pde_mortality"].refusal(basis) is not None
        return stochastic or isinstance(basis.market, RegimeSwitching)

    @property
    def greeks(self) -> tuple[str, ...]:
        return self._by_market + self._by_mortality

    def value(self, exposure: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
        now = float(exposure.time)
        if now not in self._strips:
            self._strips[now] = strip.strip(self._rules, now)
        since, puts, income = self._strips[now]
        by_market = [name for name in self._by_market if name in greeks]
        by_mortality = [name for name in self._by_mortality if name in greeks]
        found = {name: np.zeros(exposure.account.size) for name in ("value", "delta", *greeks)}
        if income.dates.size:
            chances, sums = self._chances(income, since, now, market, by_mortality)
            for name, curves in zip(("value", *by_mortality), sums, strict=True):
                annuity = Outlook(curves, chances).total(income.kept)
                found[name] -= annuity * exposure.account
                if name == "value":
                    found["delta"] -= annuity
        for rider, leg in puts.items():
            chances, sums = self._chances(leg, since, now, market, by_mortality)
            figures = self._puts(rider, leg, sums, exposure, market, by_market)
            for name, figure in figures.items():
                found[name] += _mix(figure[0], chances)
            for name, figure in zip(by_mortality, figures["value"][1:], strict=True):
                found[name] += _mix(figure, chances)
        return found

    def _chances(
        self, leg: strip.Leg, since: float, now: float, market: MarketState, greeks: list[str]
    ) -> tuple[Array | None, Array]:
        """Return each path's weights on some curves, and the leg's chances on those curves.

        The chances are (1 + greeks, curves, dates): as they stand, then each Greek of them.
        """
        mortality, age = self.basis.mortality, self.basis.contract.age
        dates = leg.a if leg.b is None else np.append(leg.a, leg.b)
        future = np.maximum(dates, now)
        curves, weights = outlook(mortality, age, now, future, market.factors)
        if since < now - INSTANT:  # those who have died since then are still in force
            expected = self._rules.survival(now) / max(self._rules.survival(since), 1e-300)
            alive = market.factors.get(THIS_YEAR, expected) if mortality.stochastic else expected
            settled = dates < now
            if weights is None and not np.ndim(alive):
                curves = np.where(settled, 1.0, alive * curves)
            else:
                weights = np.atleast_2d(alive if weights is None else alive * weights)
                weights = np.vstack((weights, np.ones_like(weights[0])))
                curves = np.vstack((curves * ~settled, settled))
        factors = multipliers(mortality, age, now, future) if greeks else {}
        sums = np.array([curves, *(curves * factors[name] for name in greeks)])
        if leg.b is not None:
            sums = sums[..., : leg.a.size] - sums[..., leg.a.size :]
        return weights, sums * leg.scale

    def _puts(
        self,
        rider: str,
        leg: strip.Leg,
        sums: Array,
        exposure: Holding,
        market: MarketState,
        greeks: list[str],
    ) -> Greeks:
        """Return a rider's puts, weighted by each row of `sums`: (1 + greeks, curves, paths)."""
        model, years = self.basis.market, leg.dates - exposure.time
        account, base = exposure.account, exposure.bases[rider]
        strikes = np.ones(years.size) * self._rules.riders[rider].growth(leg.dates)
        if isinstance(model, BlackScholes):  # one regime without interest, on discounted strikes
            curve, volatility = model.conditions(market)
            regime, strikes = np.zeros(account.size, np.int64), strikes * curve.discount(years)
            if account.size <= _FEW_PATHS:
                figures = _lognormal_puts(years, leg.kept, strikes, account, base, volatility)
                return {name: sums @ figures[name] for name in {"value", "delta", *greeks}}
            model = RegimeSwitching(rates=[0.0], volatilities=[volatility], intensities=[[0.0]])
        else:
            assert isinstance(model, RegimeSwitching)
            regime = market.factors["regime"]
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
    years: Array, kept: Array, strikes: Array, account: Array, base: Array, volatility: float
) -> Greeks:
    """History changes the volatility daily, and for one path Black's formula beats a transform."""
    years, kept, strikes = years[:, None], kept[:, None], strikes[:, None]
    put = black.put(kept * account, strikes * base, volatility * np.sqrt(years))
    return {
        "value": put.value,
        "delta": kept * put.delta,
        "gamma": kept**2 * put.gamma,
        "rho": years * (kept * account * put.delta - put.value),
        "vega": np.sqrt(years) * put.vega,
    }


def _mix(figures: Array, weights: Array | None) -> Values:
    return figures[0] if weights is None else np.einsum("cp,cp->p", figures, weights)
