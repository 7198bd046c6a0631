"""A model's own prices of bonds and puts, from which every instrument values itself."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import ClassVar

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.mortality.stochastic import greek_names, multipliers
from hedgesim.numerics import black, discounting
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.implied import implied_deviation
from hedgesim.pricing import PRICERS
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.bumps import by_bumping
from hedgesim.state.market import MarketState
from hedgesim.state.prices import NOMINAL, Prices
from hedgesim.state.sensitivity import Greeks

_NO_KEYS = np.empty(0)


class Pricer:
    """Supplies what is a model's own. By default, bonds follow the model's shared curve."""

    has_put_greeks: ClassVar[bool] = False
    """Whether `put` gives its own Greeks. Otherwise they are found by bumping."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.model = basis, basis.market
        own = type(self)
        self.has_one_curve = own.bonds is Pricer.bonds and own.cash_flows is Pricer.cash_flows
        """Whether all paths discount on the model's curve, so that a ladder takes one pass."""
        by_key = enumerate(basis.key_rates.names, discounting.FIRST_KEY)
        self.rate_rows = {"rho": discounting.RHO} | {name: row for row, name in by_key}

    def on(self, market: MarketState) -> Prices:
        return _ModelPrices(self, market)

    def bonds(self, market: MarketState, years: Array, greeks: Collection[str]) -> Greeks:
        """Return the figures of nominal zero-coupon bonds, by (date, path) or (date, 1)."""
        prices = self.model.curve(market).discount(years)[:, None]
        return {"value": prices, "rho": -years[:, None] * prices}

    def cash_flows(
        self, market: MarketState, years: Array, amounts: Array, greeks: Collection[str], curve: str
    ) -> Greeks:
        """Return the total of amounts by date, or by (date, path)."""
        if curve != NOMINAL:
            raise InputError(f"{self.model.model} has no {curve} curve")
        total = np.dot if amounts.ndim == 1 else _by_path
        figures = self.bonds(market, years, greeks).items()
        return {name: total(amounts, x) for name, x in figures if name == "value" or name in greeks}

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        """Return the `value` of a European put. `delta`, `gamma` and `vega` are by its index."""
        raise InputError(f"{self.model.model} prices no options")

    def require_first(self, market: MarketState, on: str) -> None:
        if on != market.first:
            raise InputError(
                f"{self.model.model} has one index, so it cannot price an option on {on}:"
                " assume black_scholes"
            )


def _by_path(amounts: Array, figures: Array) -> Array:
    if figures.shape[1] == 1:
        return figures[:, 0] @ amounts
    total: Array = np.einsum("dp,dp->p", np.broadcast_to(amounts, figures.shape), figures)
    return total


class BlackPricer(Pricer):
    """Black's formula at each strike's own volatility, which its Greeks hold fixed."""

    has_put_greeks = True

    def put(
        self, market: MarketState, strike: Values, years: float, greeks: Collection[str], on: str
    ) -> Greeks:
        index, bond = market.of(on), self.model.curve(market).discount(years)
        kept, surface = math.exp(-index.dividend_yield * years), self.model.surface_of(market, on)
        forward = index.level * (kept / bond)
        volatility = surface.volatility(years, 0.0 if surface.is_flat else np.log(strike / forward))
        value, delta, gamma, vega = black.put(forward, strike, volatility * years**0.5)
        return {
            "value": bond * value,
            "delta": kept * delta,
            "gamma": kept**2 / bond * gamma,
            "rho": years * bond * (forward * delta - value),
            "vega": bond * years**0.5 * vega,
        }


def pricer_for(basis: Basis) -> Pricer:
    if basis.market.pricer is None:
        raise InputError(f"{basis.market.model} can be the world, but a hedger cannot assume it")
    pricer: Pricer = PRICERS.resolve(basis.market.pricer)(basis)
    return pricer


class _ModelPrices(Prices):
    def __init__(self, pricer: Pricer, market: MarketState) -> None:
        self.pricer, self.market, self._basis = pricer, market, pricer.basis

    @cached_property
    def _curve(self) -> Curve:
        return self.pricer.model.curve(self.market)

    def discounts(self, times: Array) -> Array:
        if self.pricer.has_one_curve:
            curve, now = self._curve, self.market.time
            times = np.asarray(times, float)
            return discounting.discount_factors(curve.tenors, curve.exponents, now, times)[:, None]
        return self.pricer.bonds(self.market, times - self.market.time, ())["value"]

    def cash_flows(
        self, times: Array, amounts: Array, greeks: Collection[str], curve: str = NOMINAL
    ) -> Greeks:
        if self.pricer.has_one_curve and curve == NOMINAL:
            return self._on_one_curve(times, amounts, greeks)
        years, keys = times - self.market.time, self._basis.key_rates
        found = self.pricer.cash_flows(self.market, years, amounts, greeks, curve)
        if curve == NOMINAL and (names := keys.among(greeks)):
            bonds = self.pricer.bonds(self.market, years, ())["value"]
            weights = np.array([keys.weights(name, years) for name in names])
            found |= zip(names, weights @ (amounts.reshape(years.size, -1) * bonds), strict=True)
        return found

    def _on_one_curve(self, times: Array, amounts: Array, greeks: Collection[str]) -> Greeks:
        curve, keys = self._curve, self._basis.key_rates.keys if greeks else _NO_KEYS
        amounts = np.asarray(amounts if amounts.ndim == 2 else amounts[:, None], float)
        sums = np.zeros((discounting.FIRST_KEY + keys.size, amounts.shape[1]))
        flows = self.market.time, np.asarray(times, float), amounts
        discounting.present_values(curve.tenors, curve.exponents, *flows, keys, sums)
        found, rows = {"value": sums[discounting.VALUE]}, self.pricer.rate_rows
        for name in greeks:
            if name in rows:
                found[name] = sums[rows[name]]
        return found

    def put(
        self, strike: Values, expiry: float, greeks: Collection[str], on: str | None = None
    ) -> Greeks:
        market, keys = self.market, self._basis.key_rates
        on, years = on or market.first, expiry - market.time
        if greeks and not self.pricer.has_put_greeks:
            return self.by_bumping(lambda p: p.put(strike, expiry, (), on)["value"], greeks)
        names = {self.name(kind, on): kind for kind in ("delta", "gamma", "vega")}
        own = self.pricer.put(market, strike, years, {names.get(n, n) for n in greeks}, on)
        found = {name: x for name, x in own.items() if name not in ("delta", "gamma")}
        found |= {name: own[kind] for name, kind in names.items() if kind in own}
        for name in keys.among(greeks):  # rates reach an option only through its strike's discount
            found[name] = keys.weights(name, years) * (own["value"] - own["delta"] * self.level(on))
        return found

    def volatility(self, strike: Values, expiry: float, on: str | None = None) -> Array:
        forwards = self.forward(expiry, on) / strike
        put = self.put(strike, expiry, (), on)["value"] / self.discount(expiry) / strike
        deviations = implied_deviation(forwards, put - np.maximum(1 - forwards, 0.0))
        return deviations / math.sqrt(expiry - self.market.time)

    def survival(self, time: float, greeks: Collection[str]) -> Greeks:
        mortality, age, now = self._basis.mortality, self._basis.contract.age, self.market.time
        if not mortality.has_deaths:
            raise InputError("it needs deaths: set mortality.model or assumed.mortality")
        alive = np.atleast_1d(mortality.survival_from(age, now, time, self.market.factors))
        found = {"value": alive}
        if own := [name for name in greek_names(mortality) if name in greeks]:
            factors = multipliers(mortality, age, now, np.array([time]))
            found |= {name: alive * factors[name][0] for name in own}
        return found

    def by_bumping(self, value: Callable[[Prices], Values], greeks: Collection[str]) -> Greeks:
        def revalue(basis: Basis, market: MarketState) -> Array:
            pricer = self.pricer if basis is self._basis else pricer_for(basis)
            return np.atleast_1d(value(pricer.on(market)))

        return by_bumping(revalue, self._basis, self.market, greeks)
