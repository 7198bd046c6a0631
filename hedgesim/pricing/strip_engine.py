"""Maturity and death benefits from any model's European puts, with any mortality model.

    net liability = Σ chance of a claim at t × put(t) − Σ fee × chance of paying it × account

The chances come from each path's own state of mortality.
"""

from abc import abstractmethod
from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.mortality.stochastic import THIS_YEAR, Outlook, greek_names, multipliers, outlook
from hedgesim.numerics.arrays import Array
from hedgesim.pricing import strip
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks


class StripEngine(Engine):
    terms = strip.TERMS

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._rules = basis.contract.rules(basis.survival)
        self._by_market = ("value", "delta", "gamma", *basis.market.greeks)
        self._strips: dict[float, strip.Strip] = {}
        self._by_mortality = greek_names(basis.lives) if basis.lives is basis.mortality else ()

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        return strip.refusal(basis)

    @property
    def greeks(self) -> tuple[str, ...]:
        return self._by_market + self._by_mortality

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        now = exposure.duration
        if now not in self._strips:
            self._strips[now] = strip.strip(self._rules, now)
        since, puts, income = self._strips[now]
        by_market = [name for name in self._by_market if name in greeks]
        by_mortality = [name for name in self._by_mortality if name in greeks]
        found: Greeks = {
            name: np.zeros(exposure.account.size) for name in ("value", "delta", *greeks)
        }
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
        mortality, age = self.basis.lives, self.basis.contract.age
        dates = leg.a if leg.b is None else np.append(leg.a, leg.b)
        future = np.maximum(dates, now)
        curves, weights = outlook(mortality, age, now, future, market.factors)
        if since < now - INSTANT:  # those who have died since then are still in force
            expected = self._rules.survival(now) / np.maximum(self._rules.survival(since), 1e-300)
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

    @abstractmethod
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


class EuropeanEngine(StripEngine):
    """Asks the model's pricer for one put at a time, so that a new model needs no engine."""

    name = "european"
    has_grid = False

    def _puts(
        self,
        rider: str,
        leg: strip.Leg,
        sums: Array,
        exposure: PolicyState,
        market: MarketState,
        greeks: list[str],
    ) -> Greeks:
        prices, account = self.prices(market), np.maximum(exposure.account, 1e-12)
        rows: list[Greeks] = []
        for date, kept in zip(leg.dates, leg.kept, strict=True):
            expiry = market.time + date - exposure.duration
            units = kept * account / prices.delivery(expiry, ())["value"]
            strike = exposure.bases[rider] * self._rules.growth(rider, date) / units
            put = prices.put(strike, expiry, {"delta", *greeks})
            scales = {"delta": market.index / account, "gamma": (market.index / account) ** 2}
            names = {"value", "delta", *greeks}
            rows.append({n: units * scales.get(n, 1.0) * put.get(n, 0.0) for n in names})
        return {name: sums @ np.array([row[name] for row in rows]) for name in rows[0]}


def _mix(figures: Array, weights: Array | None) -> Array:
    return np.asarray(figures[0] if weights is None else np.einsum("cp,cp->p", figures, weights))
