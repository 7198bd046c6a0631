"""Maturity and death benefits under Black-Scholes, on any curve and term structure of volatility.

    net liability = Σ chance of a claim at t × put(t) − Σ fee × chance of paying it × account

Tested against QuantLib's Black formula, numerical integration and the PDE engine.
"""

import math
from collections.abc import Collection
from typing import TypeAlias

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.discounting import exponent_at, triangles
from hedgesim.numerics.jit import kernel
from hedgesim.pricing import strip
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import BASIS_POINT, Greeks

_FEW_PATHS = 16
_GREEKS = ("value", "delta", "gamma", "rho", "vega")
_Puts: TypeAlias = tuple[Array, Array, Array, Array]
"""Their years to expiry, chances, shares of the account kept, and roll-up factors."""


class ClosedFormEngine(Engine):
    name = "closed_form"
    has_grid = False
    has_memory = False
    terms = strip.TERMS

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._rules = basis.contract.rules(basis.survival)
        self._known: tuple[float, float, dict[str, _Puts]] = math.nan, 0.0, {}
        self._rows = {name: row for row, name in enumerate(self.greeks)}

    @property
    def greeks(self) -> tuple[str, ...]:
        return _GREEKS + self.basis.key_rates.names

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        return strip.refusal(basis)

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """On many paths, looking up a solved surface is several times quicker."""
        return basis.paths <= _FEW_PATHS and not basis.mortality.stochastic

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        assert isinstance(self.basis.market, LognormalMarket)
        (curve, variance), keys = self.basis.market.conditions(market), self.basis.key_rates
        annuity, legs = self._left(exposure.duration)
        found = np.zeros((len(self._rows), exposure.account.size))
        found[0], found[1] = -annuity * exposure.account, -annuity
        curves = curve.tenors, curve.exponents, variance.tenors, variance.exponents
        for rider, leg in legs.items():
            _add_puts(exposure.account, exposure.bases[rider], *leg, *curves, keys.keys, found)
        return {name: found[self._rows[name]] for name in ("value", *greeks)}

    def _left(self, time: float) -> tuple[float, dict[str, _Puts]]:
        """Return the value of fees on a unit of account, and each rider's puts."""
        if (known := self._known)[0] == time:
            return known[1], known[2]
        rules = self._rules
        since, puts, income = strip.strip(rules, time)
        annuity = float(strip.chances(income, rules, since) @ income.kept)
        legs: dict[str, _Puts] = {}
        for rider, leg in puts.items():
            growth = np.empty(leg.dates.size)
            growth[:] = rules.growth(rider, leg.dates)
            legs[rider] = leg.dates - time, strip.chances(leg, rules, since), leg.kept, growth
        self._known = time, annuity, legs
        return annuity, legs


@kernel
def _add_puts(
    account: Array,
    base: Array,
    years: Array,
    chance: Array,
    kept: Array,
    growth: Array,
    tenors: Array,
    exponents: Array,
    terms: Array,
    variances: Array,
    keys: Array,
    found: Array,
) -> None:
    """Add a strip of puts to `found`, which is over (value, each Greek and key rate, path)."""
    for k in range(years.size):
        root, bond = math.sqrt(years[k]), math.exp(-exponent_at(tenors, exponents, years[k]))
        deviation = math.sqrt(max(exponent_at(terms, variances, years[k]), 1e-24))
        key, above, share = triangles(keys, years[k])
        for i in range(account.size):
            fund, strike = max(account[i] * kept[k], 1e-100), base[i] * growth[k] * bond
            upper = math.log(fund / max(strike, 1e-200)) / deviation + deviation / 2
            shares = chance[k] * math.erfc(upper / math.sqrt(2.0)) / 2
            cash = chance[k] * strike * math.erfc((upper - deviation) / math.sqrt(2.0)) / 2
            density = chance[k] * math.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)
            found[0, i] += cash - shares * fund
            found[1, i] -= shares * kept[k]
            found[2, i] += density * kept[k] ** 2 / (fund * deviation)
            found[3, i] -= cash * years[k]
            found[4, i] += density * fund * root
            found[5 + key, i] += BASIS_POINT * cash * years[k] * (1 - share)
            found[5 + above, i] += BASIS_POINT * cash * years[k] * share
