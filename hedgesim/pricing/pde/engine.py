"""Any variable annuity under Black-Scholes or K regimes, with any behaviour.

Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging
of Variable Annuities". Tested against the paper's fees, closed forms and simulation.
"""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from hedgesim.contracts.base import Stage
from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.markets.lognormal import Conditions, LognormalMarket
from hedgesim.numerics.arrays import Values
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.actions import action_map
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.flat_rates import FlatRates
from hedgesim.pricing.pde.following import Anchor
from hedgesim.pricing.pde.grid import Grid, Surface, free_riders
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.prices import combine
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

_BUMPS = {"rho": 5e-4, "vega": 2e-3}
_ANCHORS_KEPT = 3
_YEARS_KEPT = 2.0
"""How much of a surface on a sloping curve is stored in history, which soon leaves it behind."""
_MOST_PECLET = 0.5
"""The most that drift × spacing may be, as a share of the variance."""


class PdeEngine(Engine):
    name = "pde"
    terms = frozenset(Term)

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._parts = [
            (sign, _Part(basis.but(contract=contract))) for sign, contract in _split(basis)
        ]
        self._rough = False
        if basis.mortality.stochastic and self.name == PdeEngine.name:
            notes.inform("the pde engine values with the survival expected at issue on every path")

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        if not isinstance(basis.contract, VariableAnnuity):
            return "it values only variable annuities"
        if any(len(_free(contract)) > 1 for _, contract in _split(basis)):
            if basis.terms & {Term.CAP, Term.BALANCE, Term.RENEWAL, Term.FEE_ON_BASE}:
                return "it follows at most two benefit bases, counting a cap or a balance as one"
            return "three benefit bases need a behaviour that ignores them, such as static"
        reading = " or ".join(sorted(basis.terms & {Term.INCOME, Term.RATE_SENSITIVE_LAPSE}))
        if reading and isinstance(basis.market, LognormalMarket) and basis.market.switches:
            return f"with {reading} it needs the one yield curve of black_scholes"
        return None

    @property
    def greeks(self) -> tuple[str, ...]:
        return ("value", "delta", "gamma", *self.basis.market.greeks)

    def for_block(self) -> Self:
        twin = copy.copy(self)
        twin._parts = [(sign, part.without_anchors()) for sign, part in self._parts]
        return twin

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        return _add([(sign, part.value(exposure, market, greeks)) for sign, part in self._parts])

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        """Extrapolate from two grids, whose gap also estimates the finer one's error."""
        level = self.basis.settings.refinement
        if self._rough:
            return self.on_grid(exposure, market, greeks, Resolution(level - 1, samples=2))

        def solved(finer: int, ratio_offset: int = 0) -> Greeks:
            grid = Resolution(level + finer, ratio_offset=ratio_offset)
            return self.on_grid(exposure, market, () if ratio_offset else greeks, grid)

        coarse, fine = solved(0), solved(1)
        gap = abs(fine["value"] - coarse["value"])
        if all(part.is_resolved(market) for _, part in self._parts):
            found: Greeks = {name: fine[name] + (fine[name] - coarse[name]) / 3 for name in fine}
            error = gap / 3
        else:  # the error may fall only as the root of the spacing, and irregularly
            found = solved(2)
            error = np.maximum(gap, abs(found["value"] - fine["value"])) / (2**0.5 - 1)
        if any(part.has_second_base for _, part in self._parts):
            # A balance has a kink at each multiple of the withdrawal, so its error is first order.
            shrinkage = 1 if Term.BALANCE in self.basis.terms else 3
            error = error + abs(solved(0, -1)["value"] - coarse["value"]) / shrinkage
        return found | {"error": error}

    def net_liability(self, market: MarketState, rough: bool) -> float:
        twin = copy.copy(self)
        twin._rough = rough
        return twin.quote(market, ())["net_liability"]

    def on_grid(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str], grid: Resolution
    ) -> Greeks:
        """Return the figures at issue from a single grid."""
        return _add([(s, part.on_grid(exposure, market, greeks, grid)) for s, part in self._parts])

    def exhibits(self) -> dict[str, pd.DataFrame]:
        basis, solved = self.basis, self._parts[0][1].solved
        surface = solved.surfaces.get("value") if solved else None
        chooses = basis.behaviour.needs_values and Stage.ACTION in basis.agenda.years
        if not (chooses and solved and surface and surface.grid.leader):
            return {}
        if Term.INCOME in basis.terms:  # the map has no mark for taking an annuity
            return {}
        return {"optimal_actions": action_map(basis, surface, solved.conditions.curve)}


def _free(contract: VariableAnnuity) -> list[str]:
    return free_riders(contract.with_fee(0.0).rules())


def _split(basis: Basis) -> list[tuple[float, VariableAnnuity]]:
    """Write the contract as a signed sum of ones with fewer bases, if behaviour ignores those."""
    contract = basis.contract
    assert isinstance(contract, VariableAnnuity)
    passive = basis.behaviour.is_passive or not (
        contract.allows_surrender or contract.withdrawal_benefit
    )
    # Neither benefit may move the account: by a top-up, or by a fee on its base.
    passive &= Term.RENEWAL not in contract.terms
    passive &= contract.fee_base == "account" or contract.has_withdrawals
    if not (passive and contract.maturity_benefit and contract.death_benefit and _free(contract)):
        return [(1.0, contract)]
    no_death, no_maturity = {"death_benefit": None}, {"maturity_benefit": None}
    changes = [(1.0, no_death), (1.0, no_maturity), (-1.0, no_death | no_maturity)]
    return [(sign, contract.model_copy(update=change)) for sign, change in changes]


def _add(parts: list[tuple[float, Greeks]]) -> Greeks:
    if len(parts) == 1:
        return parts[0][1]
    return combine(*parts)


@dataclass
class _Solved:
    """The surfaces for one market, which serve for as long as its forwards come true."""

    conditions: Conditions
    time: float
    since: float
    """The same date in years from issue."""
    until: float
    surfaces: dict[str, Surface] = field(default_factory=dict)

    def serves(self, today: Conditions, time: float, duration: float) -> bool:
        within = self.since - INSTANT < duration < self.until + INSTANT
        return within and self.conditions.rolled(time - self.time).agrees(today)


class _Part:
    """A contract with at most two independent bases, and the surfaces solved for it so far."""

    def __init__(self, basis: Basis) -> None:
        assert isinstance(basis.market, LognormalMarket)
        assert isinstance(basis.contract, VariableAnnuity)
        self._basis, self._model, self._contract = basis, basis.market, basis.contract
        self._solved: list[_Solved] = []
        self._steady: tuple[tuple[object, ...], _Solved] | None = None
        """The last flat market seen, which most simulated worlds never leave."""
        self._anchors: list[Anchor] = []
        self._spare: list[Anchor] = []
        """Solved for what-ifs, and so never used for the real market."""
        self._flat_rates: FlatRates | None = None
        self._follows = basis.follows_history

    @property
    def solved(self) -> _Solved | None:
        """The first market's surfaces, if there are any yet."""
        return self._solved[0] if self._solved else None

    @property
    def has_second_base(self) -> bool:
        return bool(_free(self._contract))

    def is_resolved(self, market: MarketState) -> bool:
        """Return whether diffusion outweighs drift across a cell, as second order needs."""
        rules = self._contract.rules()
        dynamics = self._dynamics(self._model.conditions(market), "value")
        spacing = Grid.around(rules, dynamics, self._basis.settings.refinement).spacing
        drifts = dynamics.rates + dynamics.curve.zero_rate(rules.years) - rules.continuous_drain
        if (np.abs(drifts) * spacing < _MOST_PECLET * dynamics.volatilities**2).all():
            return True
        notes.warn(
            f"a volatility of {dynamics.volatilities.min():.2%} is too low for the pde engine's"
            " grid, which smears the guarantee: see its estimated error, and raise"
            " engine.refinement or choose another engine"
        )
        return False

    def without_anchors(self) -> Self:
        twin = copy.copy(self)
        twin._anchors, twin._spare = [], []
        return twin

    def value(self, policy: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        if self._follows:
            return self._follow(policy, market, greeks)
        solved = self._solved_for(market, policy.duration)
        return self._read(partial(self._surface, solved), policy, market, greeks)

    def on_grid(
        self, policy: PolicyState, market: MarketState, greeks: Collection[str], grid: Resolution
    ) -> Greeks:
        def surface(name: str) -> Surface:
            return solve(
                self._basis, self._dynamics(self._model.conditions(market), name), grid, 0.0
            )

        return self._read(surface, policy, market, greeks)

    def _solved_for(self, market: MarketState, duration: float) -> _Solved:
        if self._steady and self._steady[0] == market.quotes:
            return self._steady[1]
        today, term = self._model.conditions(market), self._contract.years
        for solved in self._solved:
            if solved.serves(today, market.time, duration):
                self._steady = (market.quotes, solved) if solved.conditions.is_flat else None
                return solved
        if today.is_flat:
            solved = _Solved(today, 0.0, 0.0, term)
        else:
            until = duration + _YEARS_KEPT if self._basis.in_history else term
            solved = _Solved(today, market.time, duration, until)
        self._solved.append(solved)
        return solved

    def _surface(self, solved: _Solved, name: str) -> Surface:
        """Return the surface of the value, or the pair of bumped ones for a rho or vega."""
        if name not in solved.surfaces:
            # A second base multiplies the size of a surface, and a bumped one needs less accuracy.
            level = self._basis.settings.refinement + (name == "value" and not self.has_second_base)
            dynamics = self._dynamics(solved.conditions, name, solved.since)
            solved.surfaces[name] = solve(self._basis, dynamics, Resolution(level), solved.until)
        return solved.surfaces[name]

    def _dynamics(self, conditions: Conditions, name: str, since: float = 0.0) -> Dynamics:
        dynamics = Dynamics.of(self._model.regimes, conditions, since)
        if name == "value":
            return dynamics
        greek, _, regime = name.partition("_")
        bump: Values = _BUMPS[greek]
        if regime:
            bump = bump * (np.arange(dynamics.rates.size) == int(regime) - 1)
        return dynamics.side_by_side([(b, 0) if greek == "rho" else (0, b) for b in (bump, -bump)])

    def _read(
        self,
        surface_of: Callable[[str], Surface],
        policy: PolicyState,
        market: MarketState,
        greeks: Collection[str],
    ) -> Greeks:
        regime, surface = self._model.regime_of(market), surface_of("value")
        found = surface.grid.read(surface.at(policy.duration), policy, regime, greeks)
        for name in greeks:
            if name not in found:
                surface = surface_of(name)
                up, down = np.split(surface.at(policy.duration), 2)
                slope = (up - down) / (2 * _BUMPS[name.partition("_")[0]])
                found[name] = surface.grid.read(slope, policy, regime, ())["value"]
        return found

    def _follow(self, policy: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        today = self._model.conditions(market)
        for anchor in self._anchors + self._spare * market.is_hypothetical:
            if (offset := anchor.offset(today, policy)) is not None:
                return anchor.value(policy, offset, greeks)
        self._flat_rates = self._flat_rates or FlatRates([self._basis])
        anchor = Anchor(self._basis, self._flat_rates, today, policy.duration)
        if market.is_hypothetical:
            self._spare = [anchor]
        else:
            self._anchors = [anchor, *self._anchors[: _ANCHORS_KEPT - 1]]
        return anchor.value(policy, None, greeks)
