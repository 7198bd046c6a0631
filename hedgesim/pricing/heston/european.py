"""Maturity and death benefits under Heston-Hull-White, as a strip of Fourier puts.

Any
mortality model is followed path by path. The puts are those of transform.py. Tested against the
PDE engine, with which it agrees wherever the transform is exact.
"""

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.core import notes
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.heston.pricer import unit_puts
from hedgesim.pricing.heston.transform import Parameters
from hedgesim.pricing.strip import Leg
from hedgesim.pricing.strip_engine import StripEngine
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_FEW_PATHS = 16


def model_of(basis: Basis) -> HestonHullWhite:
    assert isinstance(basis.market, HestonHullWhite)
    return basis.market


class HestonFourierEngine(StripEngine):
    name = "heston_fourier"

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self._parameters = Parameters.of(model_of(basis))
        if not self._parameters.is_exact:
            notes.warn(
                "the heston_fourier engine approximates the rate's correlations, which can move a"
                ' long put by about 1%; engine.name = "heston_pde" is exact'
            )

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        """On a few paths if it is exact, and wherever the PDE would be solved again and again."""
        model = model_of(basis)
        is_quick_and_exact = basis.paths <= _FEW_PATHS and Parameters.of(model).is_exact
        # A death benefit is a put for every date, which is too many to integrate on every day.
        is_long_strip = basis.in_history and getattr(basis.contract, "death_benefit", None)
        return model.recalibration is not None or (is_quick_and_exact and not is_long_strip)

    def _puts(
        self,
        rider: str,
        leg: Leg,
        sums: Array,
        exposure: PolicyState,
        market: MarketState,
        greeks: list[str],
    ) -> Greeks:
        rates, deviation = model_of(self.basis).rates(market)
        years = leg.dates - exposure.duration
        bonds = rates.bond(market.time, market.time + years[:, None], deviation)
        growth = np.ones(years.size) * self._rules.growth(rider, leg.dates)
        strikes = np.maximum(growth[:, None] * exposure.bases[rider] * bonds, 1e-100)
        kept, variance = leg.kept[:, None], market.factors["variance"]
        forwards = kept * exposure.account / strikes
        puts = [
            unit_puts(self._parameters, expiry, variance, row, "vega" in greeks)
            for expiry, row in zip(years, forwards, strict=True)
        ]
        value, delta, gamma, vega = np.swapaxes(puts, 0, 1)
        figures = {
            "value": strikes * value,
            "delta": kept * delta,
            "gamma": kept**2 * gamma / strikes,
            "rho": rates.loading(years)[:, None] * strikes * (forwards * delta - value),
            "vega": strikes * vega,
        }
        return {name: sums @ figures[name] for name in {"value", *greeks}}
