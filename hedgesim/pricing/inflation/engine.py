"""Indexed annuities under Jarrow-Yildirim, on any date from that date's curves.

Feng and Jin, "Managing Investment Risks of Insurance Contractual Designs", section 7. `inflation`
integrates the exact law when it quotes a price and in history. On a block of simulated paths it
uses the closed forms, as `inflation_closed_form` does everywhere. Tested against independent
values, the generator's own paths and finite differences.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from hedgesim.contracts.base import Contract
from hedgesim.contracts.indexed_annuity import Benefits, IndexedAnnuity
from hedgesim.core.errors import InputError
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.mortality.stochastic import greek_names, multipliers
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.inflation import key_rates
from hedgesim.pricing.inflation.carry import matched_moments
from hedgesim.pricing.inflation.integration import integrate
from hedgesim.pricing.inflation.key_rates import LADDERS, RATE_GREEKS
from hedgesim.pricing.inflation.outlook import Outlook, Valuation, law
from hedgesim.pricing.inflation.year_by_year import year_by_year
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_QUOTE_POINTS, _DAILY_POINTS = 2**18, 2**12


class InflationClosedFormEngine(Engine):
    name = "inflation_closed_form"
    has_grid = False

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert isinstance(basis.contract, IndexedAnnuity)
        assert isinstance(basis.market, JarrowYildirim)
        self._contract, self._model = basis.contract, basis.market

    @property
    def greeks(self) -> tuple[str, ...]:
        rates = (name for names in RATE_GREEKS.values() for name in names)
        return ("value", "delta", "gamma", *rates, *greek_names(self.basis.mortality))

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        if not isinstance(basis.market, JarrowYildirim):
            return "it needs the assumed market jarrow_yildirim"
        return None

    @classmethod
    def fair_contract(cls, parts: list[tuple[float, Basis]], market: MarketState) -> Contract:
        basis = parts[0][1]  # the annuitant has no choices, so all groups are alike
        if not (premium := cls(basis).quote(market, ())["contract_value"]) > 0:
            raise InputError("nobody lives to the first payment: lower contract.age or deferral")
        return basis.contract.model_copy(update={"premium": premium})

    def quote(self, market: MarketState, greeks: Collection[str]) -> dict[str, float]:
        return super().quote(market, set(greeks) - LADDERS)

    def value(self, exposure: Benefits, market: MarketState, greeks: Collection[str]) -> Greeks:
        carries = self._contract.indexation.design == "cap_carry"
        all_years = not {"value", "delta", "gamma"}.issuperset(greeks)
        method = partial(matched_moments if carries else year_by_year, all_years=all_years)
        return self._value(method, exposure, market, greeks)

    def _value(
        self,
        method: Callable[[Outlook], Valuation],
        state: Benefits,
        market: MarketState,
        greeks: Collection[str],
    ) -> Greeks:
        anniversaries = np.arange(state.year + 1, self._contract.years + 1)
        payments, known = np.maximum(anniversaries - state.time, 0.0), len(state.fixed)
        chances = self._chances(state.time, anniversaries, market)
        nominal, cpi = self._model.path_curve("nominal", market), market.index
        readings = state.reading_times - market.time
        values: Array = np.empty((0, market.paths))
        exposures = values
        found: Greeks = {}
        if not readings.size:
            found["delta"], found["gamma"] = np.zeros((2, market.paths))
        else:
            outlook = Outlook(
                self._contract.indexation,
                law(self._model, tuple(readings.tolist()), tuple(payments[known:].tolist())),
                nominal,
                self._model.path_curve("real", market),
                readings,
                payments[known:],
                chances[known:],
                state.benefit,
                state.credit,
                np.log(cpi / state.reading),
            )
            values, exposures, bend, error = method(outlook)
            found["delta"] = exposures[0] / cpi
            if "gamma" in greeks:
                bend = _bumped_bend(method, outlook) if bend is None else bend
                found["gamma"] = (bend - exposures[0]) / cpi**2
            if error is not None:
                found["standard_error"] = error
        if known:
            certain = nominal.discount(payments[:known]) * chances[:known] * np.array(state.fixed)
            values = np.vstack((certain, values))
        found["value"] = values.sum(axis=0)
        if wanted := set(greek_names(self.basis.mortality)).intersection(greeks):
            scales = multipliers(
                self.basis.mortality, self._contract.age, state.time, anniversaries
            )
            found |= {name: scales[name] @ values for name in wanted}
        for side, names in RATE_GREEKS.items():
            for name in set(names).intersection(greeks):
                # The forward index at a reading ends one year's growth and begins the next one's.
                weights = key_rates.weights(name, market.time, np.append(readings, payments))
                by_growth = np.diff(weights[..., : readings.size], prepend=0.0) @ exposures
                by_payment = weights[..., readings.size :] @ values
                found[name] = by_growth if side == "real" else by_payment - by_growth
        return {name: found[name] for name in found if name in (*greeks, "value", "standard_error")}

    def _chances(self, now: float, anniversaries: Array, market: MarketState) -> Array:
        """Return the chance of each payment, in a column or, if mortality moves, one a path."""
        mortality, age = self.basis.mortality, self._contract.age
        alive = mortality.survival_from(age, now, anniversaries[:, None], market.factors)
        return np.asarray(alive * (anniversaries[:, None] > self._contract.deferral))


class InflationEngine(InflationClosedFormEngine):
    name = "inflation"
    simulates = has_grid = True

    def value(self, exposure: Benefits, market: MarketState, greeks: Collection[str]) -> Greeks:
        if not self.basis.in_history:
            return super().value(exposure, market, greeks)
        found = self._exactly(_DAILY_POINTS, exposure, market, greeks)
        found.pop("standard_error", None)
        return found

    def at_issue(self, exposure: Benefits, market: MarketState, greeks: Collection[str]) -> Greeks:
        return self._exactly(self.basis.settings.paths or _QUOTE_POINTS, exposure, market, greeks)

    def _exactly(
        self, points: int, exposure: Benefits, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        if self._contract.indexation.design in ("fixed", "cpi"):
            return super().value(exposure, market, greeks)
        settings = self.basis.settings
        method = partial(
            integrate, points=int(points * 2.0**settings.refinement), seed=settings.seed
        )
        return self._value(method, exposure, market, greeks)


def _bumped_bend(method: Callable[[Outlook], Valuation], outlook: Outlook) -> Array:
    bump = max(outlook.law.deviations[0] / 8, 1e-6)
    up, down = (
        method(replace(outlook, so_far=outlook.so_far + b)).exposures[0] for b in (bump, -bump)
    )
    return np.asarray((up - down) / (2 * bump))
