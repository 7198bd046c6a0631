"""Correlated lognormal indices with rates that are known in advance."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from hedgesim.core.errors import InputError
from hedgesim.core.facts import ONLY_PATHS, Facts, idle_if
from hedgesim.core.spec import Positive, Rate, Spec, Volatility
from hedgesim.markets.base import Market, World, world_curve
from hedgesim.markets.indices import CorrelationMatrix, IndexName, misfit, root
from hedgesim.markets.lognormal import Conditions, LognormalMarket
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.rates import KnownRates
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.surface import Flat, Surface
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar
from hedgesim.state.market import INDEX, IndexState, MarketState, Mix

_TERMS = np.concatenate(([1 / 252, 1 / 52], np.arange(1, 24) / 12, np.arange(8, 48) / 4))
_TERMS = np.concatenate((_TERMS, np.arange(12, 40), np.arange(40, 135, 5)))
"""Where a term structure of volatility is sampled. Total variance is linear in between."""


class LognormalIndex(Spec):
    """A further index under Black-Scholes."""

    volatility: Volatility | None = None
    """The index's volatility. A hedger who leaves it out uses the world's each day."""
    drift: Rate | None = None
    """The index's expected total return. Without it, paths are risk-neutral."""
    dividend_yield: Rate = 0.0
    """The yield that the index pays out. The policyholders' funds reinvest it."""
    spot: Positive = 100.0
    """The index at the start."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(facts.only_prices, ONLY_PATHS, "drift")
        return idle | idle_if(facts.is_assumed, "the world sets it", "spot", "dividend_yield")


class BlackScholes(LognormalMarket, LognormalIndex, KnownRates):
    """Lognormal indices. As an assumption it can follow the world's curve and volatilities."""

    model: Literal["black_scholes"] = "black_scholes"
    indices: dict[IndexName, LognormalIndex] = Field(default_factory=dict)
    """Further indices, by name."""
    correlations: CorrelationMatrix | None = None
    """Over `index` and then `indices`. A hedger who leaves it out uses the world's."""

    engines: ClassVar = ("closed_form", "fourier", "pde_mortality", "pde", "regression", "seriatim")
    values_funds: ClassVar[bool] = True

    _frozen: tuple[float, Conditions] | None = PrivateAttr(default=None)

    @property
    def each_index(self) -> dict[str, LognormalIndex]:
        return {INDEX: self, **self.indices}

    @property
    def is_real_world(self) -> bool:
        return any(index.drift is not None for index in self.each_index.values())

    def start(self, block: Block) -> MarketPaths:
        for name, index in self.each_index.items():
            if index.volatility is None:
                key = "volatility" if name == INDEX else f"indices.{name}.volatility"
                raise InputError(f"market.{key} is missing: black_scholes paths need it")
        if self.indices and self.correlations is None:
            names = ", ".join(self.each_index)
            raise InputError(f"market.correlations is missing: it is over {names}, in that order")
        if self.correlations and (fault := misfit(self.correlations, self.each_index)):
            raise InputError(f"market.{fault}")
        return _Paths(self, block)

    def worlds(self, term: float) -> list[World]:
        following = BlackScholes()
        return [World(Calendar(), self.start, model=following, longest_tenor=self.longest_tenor)]

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": self.model}  # following the world lets the hedger see a shock

    def starting_from(self, state: MarketState, term: float) -> Market:
        each = {
            name: {
                "spot": float(index.level[0]),
                "dividend_yield": index.dividend_yield,
                "volatility": float(self.surface_of(state, name).at_the_money(term)),
                "drift": self.each_index.get(name, LognormalIndex()).drift,
            }
            for name, index in state.indices.items()
        }
        zero = dict(zip(_TERMS.tolist(), self.curve(state).zero_rate(_TERMS).tolist(), strict=True))
        shared = {"curve": {"zero": zero}, "correlations": self.correlation_matrix(state).tolist()}
        return BlackScholes.model_validate(each.pop(state.first) | shared | {"indices": each})

    def on_world_curve(self) -> Market:
        return BlackScholes(volatility=self.volatility)

    @property
    def follows_curve(self) -> bool:
        return not self.has_rates

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> Market:
        own = {
            name: {"volatility": index.volatility * scales[name]}
            for name, index in self.each_index.items()
            if index.volatility is not None and name in scales
        }
        if not own:
            return self
        indices = {n: index.model_copy(update=own.get(n)) for n, index in self.indices.items()}
        return self.model_copy(update=own.get(INDEX, {}) | {"indices": indices})

    @property
    def reads_volatility_flat(self) -> bool:
        return self.volatility is None

    def complete(self, state: MarketState) -> None:
        if state.time == 0:
            for name in self.indices:
                state.of(name)
            if self.correlations and (fault := misfit(self.correlations, state.indices)):
                raise InputError(f"assumed.market.{fault}")

    def curve(self, state: MarketState) -> Curve:
        if self.has_rates:
            return self.with_bump(self.opening_curve().rolled(state.time), state.time)
        return self.with_bump(self.with_spread(world_curve(state)), state.time)

    def own_surface(self, state: MarketState, on: str) -> Surface:
        own = self if on == state.first else self.indices.get(on)
        if own is None or own.volatility is None:
            return super().own_surface(state, on)
        return Flat(own.volatility)

    def correlation_matrix(self, state: MarketState) -> Array:
        return self._correlations if self.correlations else super().correlation_matrix(state)

    @cached_property
    def _correlations(self) -> Array:
        return np.array(self.correlations, float)

    def conditions(self, state: MarketState) -> Conditions:
        if (frozen := self._frozen) is not None:
            curve, variance = frozen[1].rolled(state.time - frozen[0])
            return Conditions(self.with_bump(curve, state.time), variance)
        mix = _mix(state)
        if all(self.surface_of(state, name).is_flat for name in mix.weights):
            variance = Curve.flat(float(self._variance_of(mix, state, 1.0)))
        else:
            totals = np.maximum.accumulate(self._variance_of(mix, state, _TERMS) * _TERMS)
            variance = Curve.from_zero_rates(_TERMS, totals / _TERMS)
        return Conditions(self.curve(state), variance)

    def account_variance(self, state: MarketState, step: float) -> Values:
        return self._variance_of(_mix(state), state, step)

    def _variance_of(self, mix: Mix, state: MarketState, years: Values) -> Values:
        """Return a fund's implied variance a year, from the at-the-money volatilities."""
        loadings = [
            w * self.surface_of(state, n).at_the_money(years) for n, w in mix.weights.items()
        ]
        variance = mix.tracking_error**2 + sum(loading**2 for loading in loadings)
        if len(loadings) > 1:
            matrix, rows = (
                self.correlation_matrix(state),
                [*map([*state.indices].index, mix.weights)],
            )
            for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
                variance = variance + 2 * matrix[rows[i], rows[j]] * loadings[i] * loadings[j]
            variance = np.maximum(variance, 0.0)
        return variance

    def moves_in_history(self, has_funds: bool) -> bool:
        is_fixed = self.has_rates and self.volatility is not None and not has_funds
        return not is_fixed and self._frozen is None

    def frozen(self, state: MarketState) -> Market:
        twin = self.model_copy()
        twin._frozen, twin._bump = (state.time, self.conditions(state)), None
        return twin


def _mix(state: MarketState) -> Mix:
    return (state.account and state.account.mix) or Mix({state.first: 1.0})


class _Paths(MarketPaths):
    def __init__(self, model: BlackScholes, block: Block) -> None:
        self._curve, each = model.opening_curve(), model.each_index
        indices = {
            name: IndexState.at_issue(block.paths, i.spot, i.dividend_yield, i.volatility)
            for name, i in each.items()
        }
        matrix = np.array(model.correlations or [[1.0]], float)
        self.state = MarketState(0.0, np.ones(block.paths), indices, self._curve, matrix)
        self._terms = [(index.drift, index.volatility or 0.0) for index in each.values()]
        self._streams = [block.stream("equity" if n == INDEX else f"equity {n}") for n in each]
        self._root = root(matrix)
        self._normals = np.empty((len(each), block.paths))

    def advance(self, time: float) -> None:
        state, step = self.state, time - self.state.time
        curve = world_curve(state)
        interest = float(curve.short_rate * step if curve.is_flat else curve.exponent(step))
        for stream, row in zip(self._streams, self._normals, strict=True):
            stream.normals(out=row)
        for k, index in enumerate(state.indices.values()):
            drift, volatility = self._terms[k]
            mean = (interest if drift is None else drift * step) - volatility**2 * step / 2
            loadings = self._root[k, : k + 1] * (volatility * math.sqrt(step))
            _lognormal(self._normals, loadings, mean, index.growth)
        self.move(time, math.exp(interest))
        state.curve = self._curve.rolled(time)


@kernel
def _lognormal(normals: Array, loadings: Array, mean: float, growth: Array) -> None:
    last, own = loadings[-1], normals[loadings.size - 1]
    if loadings.size == 1:
        for i in range(growth.size):
            growth[i] = exp(mean + last * own[i])
        return
    growth[:] = mean
    for k in range(loadings.size - 1):
        loading, row = loadings[k], normals[k]
        for i in range(growth.size):
            growth[i] += loading * row[i]
    for i in range(growth.size):
        growth[i] = exp(growth[i] + last * own[i])
