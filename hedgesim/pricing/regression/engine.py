"""Any variable annuity and behaviour under any equity model, by regression Monte Carlo.

    value(t, account, state) = Σ_p coefficient_p(t, account) × basis_p(state)
    coefficients = least squares of discount × value(t + step) on the basis, over simulated moves

The moves are the model's own generator's, from states spread over its range, so states that paths
seldom reach are fitted as well as the rest. This is the value iteration of Tsitsiklis and Van Roy,
"Regression Methods for Pricing Complex American-Style Options". Tested against the PDE engines
where they apply, and elsewhere against the mean P&L of the loop.
"""

import copy
from collections.abc import Collection
from functools import partial
from typing import Self

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.regression.economy import Economy, Lognormal, economy_of
from hedgesim.pricing.regression.fit import Fit
from hedgesim.pricing.regression.transition import SCRAMBLES
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

_BUMPS = {"rho": 5e-4, "vega": 2e-3}
_MARKETS_KEPT = 2
_DOUBTFUL = 0.0025
"""The error, as a share of the premium, that earns a warning."""


class RegressionEngine(Engine):
    name = "regression"
    simulates = True
    terms = frozenset(Term) - {Term.CONTINUOUS_FEE_ON_BASE, Term.INCOME, Term.RATE_SENSITIVE_LAPSE}

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self._level = basis.settings.refinement
        self._solved: list[_Solution] = []

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        if not isinstance(basis.contract, VariableAnnuity):
            return "it values only variable annuities"
        if isinstance(basis.market, LognormalMarket) and basis.follows_history:
            return "in history it needs a fixed assumed.market.rate and volatility"
        return None

    @property
    def greeks(self) -> tuple[str, ...]:
        return ("value", "delta", "gamma", *self.basis.market.greeks)

    def for_block(self) -> Self:
        twin = copy.copy(self)
        twin._solved = self._solved[:1] if self.basis.in_history else self._solved
        return twin

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        return self._solution(market).read(exposure, market, greeks)

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        """Add the scatter of independent samples, and the gap to a coarser fit as `error`."""
        found = self.value(exposure, market, greeks)
        refit = partial(_Solution, self.basis, self._solution(market).economy)
        others = [refit(self._level - 1, sample) for sample in range(SCRAMBLES)]
        values = np.array([other.read(exposure, market, ())["value"] for other in others])
        found["standard_error"] = values.std(axis=0, ddof=1) / SCRAMBLES**0.5
        found["error"] = abs(found["value"] - values.mean(axis=0))
        if (
            doubt := max(found["error"][0], found["standard_error"][0])
        ) > _DOUBTFUL * self.basis.contract.size:
            notes.warn(
                f"the regression engine's value may be off by {doubt:.2g}:"
                " raise engine.refinement or engine.paths"
            )
        return found

    def net_liability(self, market: MarketState, rough: bool) -> float:
        solution = _Solution(self.basis, self._economy(market), self._level - rough)
        policies = self.basis.contract.open(market, self.basis.survival)
        policies.collect(market)
        found = solution.read(policies.exposure(), market, ())
        return float(policies.quote(found)["net_liability"][0])

    def _economy(self, market: MarketState) -> Economy:
        return economy_of(self.basis.market, market, self.basis.contract.years, self._level)

    def _solution(self, market: MarketState) -> "_Solution":
        for solution in reversed(self._solved):
            if solution.economy.covers(market):
                return solution
        solution = _Solution(self.basis, self._economy(market), self._level)
        if not (market.is_hypothetical and self.basis.in_history and self._solved):
            del self._solved[_MARKETS_KEPT:]  # the first is kept, as every block starts with it
            self._solved.insert(1, solution)
        return solution


class _Solution:
    """The fit of one economy, and those of its bumps, each made when it is first needed."""

    def __init__(
        self, basis: Basis, economy: Economy, level: int, sample: int | None = None
    ) -> None:
        self.economy = economy
        self._refit = partial(Fit, basis, level=level, sample=sample)
        self._fit = self._refit(economy)
        self._charge = self._fit.rules.surrender_charge if basis.is_american else None
        self._bumped: dict[str, list[Fit]] = {}

    def read(self, policy: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        economy, grid, table = self.economy, self._fit.grid, self._fit.at(policy.duration)
        functions = economy.functions(market)
        found = grid.read(table, policy, functions, greeks)
        for name in set(greeks).difference(found):
            if not isinstance(economy, Lognormal):
                found[name] = grid.read(table, policy, economy.functions(market, name), ())["value"]
                continue
            bump = _BUMPS[name.partition("_")[0]]
            if name not in self._bumped:
                self._bumped[name] = [self._refit(economy.bumped(name, b)) for b in (bump, -bump)]
            up, down = (
                fit.grid.read(fit.at(policy.duration), policy, functions, ())["value"]
                for fit in self._bumped[name]
            )
            found[name] = (up - down) / (2 * bump)
        if self._charge is not None:  # the holder need not wait for the fit's next date
            charge = self._charge(policy.duration)
            leaving = {"value": -charge * policy.account, "delta": -charge}
            leaves = found["value"] < leaving["value"]
            return {n: np.where(leaves, leaving.get(n, 0.0), values) for n, values in found.items()}
        return found
