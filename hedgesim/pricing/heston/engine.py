"""Maturity and death benefits with surrender, under Heston-Hull-White, by finite differences.

The problem is that of Kang and Ziveyi, "Optimal Surrender of Guaranteed Minimum Maturity Benefits
under Stochastic Volatility and Interest Rates". A maturity guarantee and its surrender value both
scale with the account and the guarantee, so in units of the guarantee's present value the short
rate drops out exactly. A death benefit, or holders who watch the guarantee in cash, keep it in.
equation.py has the equation. Tested against the method of lines, QuantLib, Fourier prices where
they are exact, the one-factor engine and simulation.
"""

import copy
import math
from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.markets.hull_white import HullWhite
from hedgesim.mortality.base import NoDeaths
from hedgesim.numerics.arrays import Array
from hedgesim.pricing import strip
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.heston import adi, boundary, grid
from hedgesim.pricing.heston.european import model_of
from hedgesim.pricing.heston.grid import Frame, Grid, Surface
from hedgesim.pricing.heston.rate_axis import RateAxis
from hedgesim.pricing.heston.solve import solve
from hedgesim.pricing.strip_engine import StripEngine
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

_MARKET_GREEKS = ("value", "delta", "gamma", "rho", "vega")
_DOUBTFUL = 5e-4
_SURFACES_KEPT = 3
_CURVE_TOLERANCE = 0.001
"""The error in a bond's log price, times the chance that it matters, that forces a new solve."""


class HestonPdeEngine(Engine):
    name = "heston_pde"
    terms = frozenset({Term.JOINT_LIFE})

    _reduces: ClassVar[bool] = True
    _march = staticmethod(adi.march)
    _accounts = staticmethod(grid.clustered)

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, VariableAnnuity)
        self._model, self._rules = model_of(basis), basis.contract.rules(basis.survival)
        self._surfaces: list[Surface] = []
        self._rough = False
        self._strip = None
        if basis.mortality.stochastic and not (
            strip.refusal(basis) or basis.contract.death_benefit
        ):
            self._strip = _Strip(basis, type(self))
        elif basis.mortality.stochastic and (basis.paths > 1 or basis.in_history):
            notes.inform(f"the {self.name} engine values on the survival expected at issue")

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        contract = basis.contract
        if not isinstance(contract, VariableAnnuity):
            return "it values only variable annuities"
        if contract.withdrawal_benefit or any(r.ratchet_years for r in contract.riders.values()):
            return "it does not allow for withdrawals or ratchets"
        return None

    @property
    def greeks(self) -> tuple[str, ...]:
        return self._strip.greeks if self._strip else _MARKET_GREEKS

    def for_block(self) -> Self:
        return type(self)(self.basis) if self._model.short_rate.follows_curve else self

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        if self._strip:
            return self._strip.value(exposure, market, greeks)
        rates, deviation = self._model.rates(market)
        lag = market.time - exposure.duration
        if self._model.short_rate.follows_curve:
            surface, matched = self._follow(exposure, market, rates)
        else:
            surface, matched = self._surface(), deviation
        unit = replace(surface.frame, rates=rates, lag=lag).unit(exposure.duration, deviation)
        return surface.read(exposure, unit, market.factors["variance"], matched)

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        """Extrapolate from two grids, whose gap also estimates the finer one's error."""
        if self._strip:
            return self._strip.at_issue(exposure, market, greeks)
        level, (_, deviation) = self._level - 2 * self._rough, self._model.rates(market)

        def on_grid(level: int) -> Greeks:
            surface = self._solve_today(exposure, market, level, exposure.duration)
            unit = surface.frame.unit(exposure.duration, deviation)
            return surface.read(exposure, unit, market.factors["variance"], deviation)

        coarse, fine = on_grid(level - 1), on_grid(level)
        found = {name: fine[name] + (fine[name] - coarse[name]) / 3 for name in fine}
        if self.basis.is_american:
            floor = -self._rules.surrender_charge(exposure.duration) * exposure.account
            leaves = np.minimum(fine["value"], found["value"]) <= floor * (1 - 1e-9)
            found = {name: np.where(leaves, fine[name], found[name]) for name in fine}
        error = abs(fine["value"] - coarse["value"]) / 3
        if not self._rough and not error < _DOUBTFUL * np.maximum(
            self._rules.premium, fine["value"]
        ):
            notes.warn(
                f"the {self.name} engine's error may exceed {_DOUBTFUL:.2%} of the premium on these"
                " parameters: raise engine.refinement"
            )
        return found | {"error": error}

    def net_liability(self, market: MarketState, rough: bool) -> float:
        twin = copy.copy(self)
        twin._rough = rough and self._level > 1
        return twin.quote(market, ())["net_liability"]

    def exhibits(self) -> dict[str, pd.DataFrame]:
        basis, variance = self.basis, self._model.variance
        if not basis.behaviour.is_optimal or not basis.contract.allows_surrender:
            return {}
        follows = self._model.short_rate.follows_curve
        if not self._rules.riders or (follows and not self._surfaces):
            return {}
        surface = self._surfaces[-1] if follows else self._surface()
        return {"surrender_boundary": boundary.tabulate(surface, variance.initial or variance.mean)}

    @property
    def _level(self) -> int:
        """A free boundary needs a finer grid, which two dimensions can afford."""
        free = self.basis.is_american and self._reduces and grid.is_reducible(self.basis)
        return self.basis.settings.refinement + 1 + free

    def _surface(self) -> Surface:
        """Return the surface from issue of a model that has its own rates."""
        if not self._surfaces:
            frame, variance = (
                self._frame(self._model.process, 0.0, 0.0),
                self._model.variance,
            )
            start = variance.mean if variance.initial is None else variance.initial
            sold = self._rules.at_issue(1)
            self._surfaces = [self._solve(frame, sold, start, self._level, self._rules.years)]
        return self._surfaces[0]

    def _follow(
        self, policy: PolicyState, market: MarketState, rates: HullWhite
    ) -> tuple[Surface, Array]:
        """Return a surface that serves for today's curve, and the deviation that stands for it.

        The reduced problem does not depend on the curve. Otherwise a surface serves for as
        long as one deviation of its own short rate reproduces today's bonds.
        """
        for surface in self._surfaces:
            if (deviation := self._match(surface, policy.duration, market.time, rates)) is not None:
                return surface, np.full(market.paths, deviation)
        surface = self._solve_today(policy, market, self._level, self._rules.years)
        if not market.is_hypothetical:
            self._surfaces = [surface, *self._surfaces[: _SURFACES_KEPT - 1]]
        return surface, np.zeros(market.paths)

    def _match(self, surface: Surface, now: float, time: float, rates: HullWhite) -> float | None:
        """Return the deviation that gives today's bonds, `now` years from issue, if one does."""
        frame, rules = surface.frame, self._rules
        if frame.since > now:
            return None
        if frame.reduced:
            return 0.0
        years = (rules.years - now) * np.array([0.25, 0.5, 0.75, 1.0])
        then = frame.rates.bond(now + frame.lag, now + frame.lag + years, 0.0)
        moves, reach = (
            np.log(then / rates.bond(time, time + years, 0.0)),
            2 * surface.grid.rates.spread,
        )
        deviation = np.clip(moves[-1] / rates.loading(years[-1]), -reach, reach)
        misses = np.abs(moves - rates.loading(years) * deviation)
        # Earlier bonds matter through deaths and surrenders. The last may be in the unit already.
        dying = 1 - rules.survival(rules.years) / max(float(rules.survival(now)), 1e-300)
        error = (
            dying * misses.max()
            if frame.discounted
            else max(max(dying, 0.25) * misses.max(), misses[-1])
        )
        return float(deviation) if error < _CURVE_TOLERANCE else None

    def _frame(self, rates: HullWhite, since: float, lag: float) -> Frame:
        basis, leaves = self.basis, grid.can_leave(self.basis)
        reduced = self._reduces and grid.is_reducible(basis)
        scales = "maturity" in self._rules.riders and basis.behaviour.is_optimal and leaves
        discounted = reduced or (self._reduces and scales)
        carried = float(self._rules.continuous_drain) if discounted and not leaves else 0.0
        return Frame(self._rules, self._model, rates, since, lag, reduced, discounted, carried)

    def _solve_today(
        self, policy: PolicyState, market: MarketState, level: int, until: float
    ) -> Surface:
        frame = self._frame(
            self._model.rates(market)[0], policy.duration, market.time - policy.duration
        )
        return self._solve(frame, policy, float(np.mean(market.factors["variance"])), level, until)

    def _solve(
        self, frame: Frame, policy: PolicyState, variance: float, level: int, until: float
    ) -> Surface:
        unit = np.mean(frame.unit(frame.since, 0.0) * frame.base(policy))
        spot = math.log(np.mean(policy.account) / unit) if unit > 0 else 0.0
        accounts = self._accounts(frame, spot, variance, level)
        basis, rates = self.basis, RateAxis.absent()
        if not frame.reduced:
            kinked = basis.behaviour.needs_values and grid.can_leave(basis)
            years = frame.rules.years - frame.since
            equity = float(self._model.variance.integral(years, variance))
            rates = RateAxis.over(
                frame.rates, years, equity, kinked, level, basis.settings.refinement
            )
        nodes = Grid(accounts, grid.variances(frame, variance, level), rates)
        return solve(self.basis, frame, nodes, self._march, level, until)


class _Strip(StripEngine):
    """A maturity benefit under random mortality: each path's own survival times one exact put."""

    def __init__(self, basis: Basis, engine: type[Engine]) -> None:
        super().__init__(basis)
        self._put = engine(basis.but(contract=basis.contract.gross(), mortality=NoDeaths()))
        self._ask = self._put.value

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        twin = copy.copy(self)
        twin._ask = self._put.at_issue
        return twin.value(exposure, market, greeks)

    def _puts(
        self,
        rider: str,
        leg: strip.Leg,
        sums: Array,
        exposure: PolicyState,
        market: MarketState,
        greeks: list[str],
    ) -> Greeks:
        found = self._ask(exposure, market, greeks)
        return {name: sums * found[name] for name in {"value", *greeks}}
