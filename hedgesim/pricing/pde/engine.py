"""Any variable annuity under Black-Scholes or K regimes, with any behaviour.

Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging
of Variable Annuities". Tested against the paper's fees, closed forms and simulation.
"""

import copy
from collections.abc import Callable, Collection
from typing import Self

import numpy as np
import pandas as pd

from hedgesim.contracts.base import Stage
from hedgesim.contracts.rules import Holding
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Values
from hedgesim.pricing.base import Basis, Engine
from hedgesim.pricing.pde.actions import action_map
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.following import Anchor
from hedgesim.pricing.pde.grid import Grid, Surface, free_riders
from hedgesim.pricing.pde.key_rates import KeyRates
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.market import Greeks, MarketState

_BUMPS = {"rho": 5e-4, "vega": 2e-3}
_ANCHORS_KEPT = 3
_MOST_PECLET = 0.5
"""The most that drift × spacing may be, as a share of the variance."""


class PdeEngine(Engine):
    name = "pde"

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
            return "three benefit bases need a behaviour that ignores them, such as static"
        return None

    @property
    def greeks(self) -> tuple[str, ...]:
        names = ("value", "delta", "gamma", "rho", "vega")
        if not isinstance(market := self.basis.market, RegimeSwitching):
            return names
        regimes = range(1, len(market.rates) + 1)
        return names + tuple(f"{name}_{k}" for name in _BUMPS for k in regimes)

    def for_block(self) -> Self:
        twin = copy.copy(self)
        twin._parts = [(sign, part.without_anchors()) for sign, part in self._parts]
        return twin

    def value(self, exposure: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
        return _add([(sign, part.value(exposure, market, greeks)) for sign, part in self._parts])

    def at_issue(self, exposure: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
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
            found = {name: fine[name] + (fine[name] - coarse[name]) / 3 for name in fine}
            error = gap / 3
        else:  # the error may fall only as the root of the spacing, and irregularly
            found = solved(2)
            error = np.maximum(gap, abs(found["value"] - fine["value"])) / (2**0.5 - 1)
        if any(part.has_second_base for _, part in self._parts):
            error = error + abs(solved(0, -1)["value"] - coarse["value"]) / 3
        return found | {"error": error}

    def net_liability(self, market: MarketState, rough: bool) -> float:
        twin = copy.copy(self)
        twin._rough = rough
        return twin.quote(market, ())["net_liability"]

    def on_grid(
        self, exposure: Holding, market: MarketState, greeks: Collection[str], grid: Resolution
    ) -> Greeks:
        """Return the figures at issue from a single grid."""
        return _add([(s, part.on_grid(exposure, market, greeks, grid)) for s, part in self._parts])

    def exhibits(self) -> dict[str, pd.DataFrame]:
        basis, surface = self.basis, self._parts[0][1].solved
        chooses = basis.behaviour.needs_values and Stage.ACTION in basis.agenda.years
        if not (chooses and surface and surface.grid.leader):
            return {}
        return {"optimal_actions": action_map(basis, surface)}


def _free(contract: VariableAnnuity) -> list[str]:
    return free_riders(contract.with_fee(0.0).rules())


def _split(basis: Basis) -> list[tuple[float, VariableAnnuity]]:
    """Write the contract as a signed sum of ones with fewer bases, if behaviour ignores those."""
    contract = basis.contract
    assert isinstance(contract, VariableAnnuity)
    passive = basis.behaviour.model == "static" or not (
        contract.allows_surrender or contract.withdrawal_benefit
    )
    if not (passive and contract.maturity_benefit and contract.death_benefit and _free(contract)):
        return [(1.0, contract)]
    no_death, no_maturity = {"death_benefit": None}, {"maturity_benefit": None}
    changes = [(1.0, no_death), (1.0, no_maturity), (-1.0, no_death | no_maturity)]
    return [(sign, contract.model_copy(update=change)) for sign, change in changes]


def _add(parts: list[tuple[float, Greeks]]) -> Greeks:
    if len(parts) == 1:
        return parts[0][1]
    return {name: sum(sign * part[name] for sign, part in parts) for name in parts[0][1]}


class _Part:
    """A contract with at most two independent bases, and the surfaces solved for it so far."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._surfaces: dict[tuple[object, ...], Surface] = {}
        self._anchors: list[Anchor] = []
        self._key_rates: KeyRates | None = None
        market = basis.market
        self._follows = (
            basis.in_history
            and isinstance(market, BlackScholes)
            and None in (market.rate, market.volatility)
        )

    @property
    def solved(self) -> Surface | None:
        """The first surface of the value, if there is one yet."""
        return next((found for key, found in self._surfaces.items() if key[0] == "value"), None)

    @property
    def has_second_base(self) -> bool:
        assert isinstance(self._basis.contract, VariableAnnuity)
        return bool(_free(self._basis.contract))

    def is_resolved(self, market: MarketState) -> bool:
        """Return whether diffusion outweighs drift across a cell, as second order needs."""
        assert isinstance(self._basis.contract, VariableAnnuity)
        rules, dynamics = self._basis.contract.rules(), self._dynamics(market, "value")
        spacing = Grid.around(rules, dynamics, self._basis.settings.refinement).spacing
        drifts = dynamics.rates + dynamics.curve.zero_rate(rules.term) - rules.continuous_drain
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
        twin._anchors = []
        return twin

    def value(self, holding: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
        if self._follows:
            return self._follow(holding, market, greeks)
        return self._read(lambda name: self.surface(market, name), holding, market, greeks)

    def on_grid(
        self, holding: Holding, market: MarketState, greeks: Collection[str], grid: Resolution
    ) -> Greeks:
        def surface(name: str) -> Surface:
            return solve(self._basis, self._dynamics(market, name), grid, 0.0)

        return self._read(surface, holding, market, greeks)

    def surface(self, market: MarketState, name: str) -> Surface:
        """Return the surface of the value, or the pair of bumped ones for a rho or vega."""
        model = self._basis.market
        key: tuple[object, ...] = (name,)
        if isinstance(model, BlackScholes):
            curve, volatility = model.conditions(market)
            key += (curve.short_rate, volatility)
        if key not in self._surfaces:
            contract = self._basis.contract
            assert isinstance(contract, VariableAnnuity)
            # A second base multiplies the size of a surface, and a bumped one needs less accuracy.
            level = self._basis.settings.refinement + (name == "value" and not _free(contract))
            dynamics = self._dynamics(market, name)
            self._surfaces[key] = solve(self._basis, dynamics, Resolution(level), contract.years)
        return self._surfaces[key]

    def _dynamics(self, market: MarketState, name: str) -> Dynamics:
        model = self._basis.market
        if isinstance(model, BlackScholes):
            dynamics = Dynamics.lognormal(*model.conditions(market))
        else:
            assert isinstance(model, RegimeSwitching)
            dynamics = Dynamics.of(model)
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
        holding: Holding,
        market: MarketState,
        greeks: Collection[str],
    ) -> Greeks:
        switching = isinstance(self._basis.market, RegimeSwitching)
        regime = market.factors["regime"] if switching else None
        surface = surface_of("value")
        found = surface.grid.read(surface.at(holding.time), holding, regime, greeks)
        for name in greeks:
            if name not in found:
                surface = surface_of(name)
                up, down = np.split(surface.at(holding.time), 2)
                slope = (up - down) / (2 * _BUMPS[name.partition("_")[0]])
                found[name] = surface.grid.read(slope, holding, regime, ())["value"]
        return found

    def _follow(self, holding: Holding, market: MarketState, greeks: Collection[str]) -> Greeks:
        assert isinstance(self._basis.market, BlackScholes)
        today = self._basis.market.conditions(market)
        for anchor in self._anchors:
            if (offset := anchor.offset(*today, holding)) is not None:
                return anchor.value(holding, offset, greeks)
        self._key_rates = self._key_rates or KeyRates([self._basis])
        anchor = Anchor(self._basis, self._key_rates, *today, holding.time)
        self._anchors = [anchor, *self._anchors[: _ANCHORS_KEPT - 1]]
        return self._anchors[0].value(holding, (0.0, 0.0), greeks)
