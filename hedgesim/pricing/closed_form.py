"""Maturity and death benefits under Black-Scholes, on any yield curve.

    net liability = Σ chance of a claim at t × put(t) − Σ fee × chance of paying it × account

Tested against QuantLib's Black formula, numerical integration and the PDE engine.
"""

from collections.abc import Collection

import numpy as np

from hedgesim.contracts.rules import Holding
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.numerics import black
from hedgesim.pricing import strip
from hedgesim.pricing.base import Basis, Engine
from hedgesim.state.market import Greeks, MarketState

_FEW_PATHS = 16


class ClosedFormEngine(Engine):
    name = "closed_form"
    greeks = ("value", "delta", "gamma", "rho", "vega")

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._rules = basis.contract.rules(basis.survival)

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        return strip.refusal(basis)

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """On many paths, looking up a solved surface is several times quicker."""
        return basis.paths <= _FEW_PATHS and not basis.mortality.stochastic

    def value(self, exposure: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
        assert isinstance(self.basis.market, BlackScholes)
        curve, volatility = self.basis.market.conditions(market)
        rules, account = self._rules, exposure.account
        since, puts, income = strip.strip(rules, exposure.time)
        annuity = strip.chances(income, rules, since) @ income.kept
        value, delta = -annuity * account, np.full(account.size, -annuity)
        gamma, rho, vega = np.zeros((3, account.size))
        for rider, leg in puts.items():
            years = leg.dates - exposure.time
            bond, root = curve.discount(years), np.sqrt(years)
            weights, scale = strip.chances(leg, rules, since) * bond, leg.kept / bond
            forward = account[:, None] * scale
            strike = exposure.bases[rider][:, None] * rules.riders[rider].growth(leg.dates)
            put = black.put(forward, strike, volatility * root)
            value += put.value @ weights
            delta += put.delta @ (weights * scale)
            gamma += put.gamma @ (weights * scale**2)
            rho += (forward * put.delta - put.value) @ (weights * years)
            vega += put.vega @ (weights * root)
        return {"value": value, "delta": delta, "gamma": gamma, "rho": rho, "vega": vega}
