"""The PDE engine, made to follow each path's state of mortality.

For given behaviour, the net liability is linear in the survival curve. So the PDE is solved on the
expected curve and on a few nearby ones; on each date a path's own curve is written as a mixture of
those by least squares, and its figures are the same mixture of theirs. The mortality Greeks are the
mixtures that give the curve's derivatives. Where the holder acts on values this is right only to
first order, so there is no second derivative. Tested against the Fourier engine, and against
solving again on a bumped curve.
"""

import copy
from collections.abc import Collection
from typing import Literal, Self

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.mortality.base import Mortality
from hedgesim.mortality.stochastic import THIS_YEAR, greek_names, multipliers, outlook
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.engine import PdeEngine
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

_POWERS = (0, 1, 2, 3)
_BUMP = 0.01
_DATES = np.linspace(0, 1, 25)[1:]
_RESOLVED = 1e-5  # the smallest singular value that is used, as a share of the largest
_WORST_MISFIT = 0.03


class _Nearby(Mortality):
    """More deaths, in step with time (power 0) or with a power of the expected cumulative force."""

    model: Literal["nearby"] = "nearby"
    expected: Mortality
    term: float
    power: int

    def survival(self, age: float | None, years: Values) -> Array:
        alive = self.expected.survival(age, years)
        if not self.power:
            return alive * np.exp(-_BUMP * years / self.term)
        last = self.expected.survival(age, self.term)
        scale = np.clip(-np.log(np.maximum(last, 1e-300)), 1e-12, 3.0)
        return np.asarray(
            alive * np.exp(-_BUMP * (-np.log(np.maximum(alive, 1e-300)) / scale) ** self.power)
        )


def _nearby(basis: Basis) -> list[Mortality]:
    term = basis.contract.years
    return [_Nearby(expected=basis.mortality, term=term, power=power) for power in _POWERS]


def _changes(basis: Basis, nearby: list[Mortality], since: float, dates: Array) -> Array:
    """Return the expected survival from `since` to `dates`, then each nearby curve's gap."""
    age = basis.contract.age
    curves = np.array(
        [m.survival(age, np.append(since, dates)) for m in (basis.mortality, *nearby)]
    )
    curves = curves[:, 1:] / np.maximum(curves[:, :1], 1e-300)
    curves[1:] -= curves[0]
    return np.asarray(curves)


class MortalityPdeEngine(PdeEngine):
    name = "pde_mortality"
    terms = PdeEngine.terms - {Term.JOINT_LIFE, Term.INCOME, Term.MONTH_END_DEATHS}

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self._nearby = _nearby(basis)
        self._others = [PdeEngine(basis.but(mortality=curve)) for curve in self._nearby]
        unknown = "mortality_gamma" if basis.behaviour.needs_values else None
        self._by_mortality = tuple(n for n in greek_names(basis.mortality) if n != unknown)

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        if refusal := super().refusal(basis):
            return refusal
        if not basis.has_deaths:
            return "there are no deaths"
        term, age = basis.contract.years, basis.contract.age
        for now in (0.0, term // 2):
            dates = now + (term - now) * _DATES
            expected, *changes = _changes(basis, _nearby(basis), now, dates)
            wanted = expected * multipliers(basis.mortality, age, now, dates)["mortality"]
            fitted = wanted @ np.linalg.pinv(changes, _RESOLVED) @ changes
            if np.linalg.norm(fitted - wanted) > _WORST_MISFIT * np.linalg.norm(wanted):
                return "it follows only changes in mortality that last, not ones that soon revert"
        return None

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        return basis.mortality.stochastic

    @property
    def greeks(self) -> tuple[str, ...]:
        return super().greeks + self._by_mortality

    def for_block(self) -> Self:
        twin = copy.copy(super().for_block())
        twin._others = [engine.for_block() for engine in self._others]
        return twin

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        return self._mixed("value", exposure, market, greeks)

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        return self._mixed("at_issue", exposure, market, greeks)

    def _mixed(
        self, method: str, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        own = [name for name in self._by_mortality if name in greeks]
        names = {"value", *greeks} - set(own)
        found: Greeks = getattr(PdeEngine, method)(self, exposure, market, names)
        if exposure.duration < INSTANT:  # mortality has not yet moved
            if not own:
                return found
            names = {"value"}
        others = [getattr(engine, method)(exposure, market, names) for engine in self._others]
        gaps = {name: np.array([other[name] for other in others]) - found[name] for name in names}
        surprise, *derivatives = self._mixtures(exposure.duration, market, own)
        for name, mixture in zip(own, derivatives, strict=True):
            found[name] = (mixture * gaps["value"]).sum(axis=0)
        return found | {name: found[name] + (surprise * gaps[name]).sum(axis=0) for name in names}

    def _mixtures(self, now: float, market: MarketState, greeks: list[str]) -> list[Array]:
        """Return weights on the nearby curves, as (curves, paths): today's, then each Greek's."""
        basis, mortality, age = self.basis, self.basis.mortality, self.basis.contract.age
        dates = now + (basis.contract.years - now) * _DATES
        since = now
        alive: Values = 1.0
        if getattr(basis.contract, "death_timing", None) == "anniversary":
            since = float(np.floor(now + INSTANT))
            seen = market.factors.get(THIS_YEAR) if mortality.stochastic else None
            alive = _changes(basis, [], since, np.array([now]))[0, 0] if seen is None else seen
        expected, *changes = _changes(basis, self._nearby, since, dates)
        inverse = np.linalg.pinv(changes, _RESOLVED)
        curves, weights = outlook(mortality, age, now, dates, market.factors)
        weights = alive * (np.ones((1, 1)) if weights is None else weights)
        factors = multipliers(mortality, age, now, dates) if greeks else {}
        today = (curves @ inverse).T @ weights - (expected @ inverse)[:, None]
        return [today, *(((curves * factors[name]) @ inverse).T @ weights for name in greeks)]
