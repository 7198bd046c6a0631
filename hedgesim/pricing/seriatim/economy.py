"""The scenarios on which a policy is projected: how its funds grow, and how cash is discounted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.markets.indices import root
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.seriatim.machine import CURVE_POINTS_A_YEAR
from hedgesim.pricing.seriatim.program import Recurrence
from hedgesim.pricing.seriatim.tracing import Op, Operand, Symbol
from hedgesim.state.market import MarketState, Mix
from hedgesim.state.sensitivity import Sensitivity

_ACCOUNT = "account"


class Quotes(NamedTuple):
    """Today's market, as a program reads it."""

    form: Hashable
    """Markets of one form share a program."""
    scalars: Array
    curves: Array
    """Over (curve, point in time from today). The first holds the discount factors."""


class Leg(NamedTuple):
    """A stretch of a scenario."""

    returns: list[Symbol]
    """Each fund's log return over cash, before its fee and its drift."""
    drifts: Sequence[Operand]
    """A year."""
    deflator: Operand
    """What the short rate's surprises have made of the curve's discount factor so far."""


@dataclass
class Recording(Recurrence):
    """A recurrence that reads random numbers, and numbers that differ by policy or path."""

    inputs: list[str] = field(default_factory=list)
    normals: int = 0

    def input(self, name: str) -> Symbol:
        if name not in self.inputs:
            self.inputs.append(name)
        return self.trace.leaf(Op.INPUT, self.inputs.index(name))

    def normal(self) -> Symbol:
        self.normals += 1
        return self.trace.leaf(Op.NORMAL, self.normals - 1)


class Economy(ABC):
    """A model's scenarios. The products of a book share one wherever their funds are the same."""

    has_rho = True
    """Whether the model's `rho` is by a parallel shift."""
    vega_bump = 2e-3

    def __init__(self, funds: Sequence[Mix] | None, years: float) -> None:
        """Without `funds`, the account is the one fund that the market describes."""
        self.funds = funds
        self.times = np.arange(int(years * CURVE_POINTS_A_YEAR) + 3) / CURVE_POINTS_A_YEAR
        self._last: tuple[Market, object, Quotes] | None = None

    @classmethod
    def refusal(cls, model: Market) -> str | None:
        return None

    def quotes(self, model: Market, market: MarketState) -> Quotes:
        """Return `quote`, which every product asks for in turn."""
        shown, last = (market.time, market.quotes), self._last
        if last is None or last[0] is not model or last[1] != shown:
            last = self._last = model, shown, self.quote(model, market)
        return last[2]

    @abstractmethod
    def quote(self, model: Market, market: MarketState) -> Quotes: ...

    def by_path(self, model: Market, market: MarketState) -> dict[str, Array]:
        """Return the model's state on each path, by the names of its inputs."""
        return {}

    @abstractmethod
    def bumped(
        self, model: Market, market: MarketState, vega: str, size: float
    ) -> tuple[Quotes, dict[str, Array]]:
        """Return `quote` and `by_path`, with the volatility behind a vega moved."""

    @abstractmethod
    def legs(
        self, loop: Recording, form: Hashable, times: list[Symbol], years: list[float]
    ) -> list[Leg]:
        """Record one step's legs, between `times` from today. `years` are their usual lengths."""


class Lognormal(Economy):
    """Correlated lognormal indices on the whole curve and the at-the-money term structures.

    A fund keeps its weights, so its log return over cash is Σ weight × σ z − variance / 2.
    """

    @classmethod
    def refusal(cls, model: Market) -> str | None:
        assert isinstance(model, LognormalMarket)
        return "it has no regimes" if model.switches else None

    @property
    def _mixes(self) -> Sequence[Mix]:
        return self.funds or [Mix({_ACCOUNT: 1.0})]

    @property
    def _indices(self) -> list[str]:
        return list(dict.fromkeys(name for mix in self._mixes for name in mix.weights))

    def quote(self, model: Market, market: MarketState) -> Quotes:
        return self._quote(model, market, {})

    def bumped(
        self, model: Market, market: MarketState, vega: str, size: float
    ) -> tuple[Quotes, dict[str, Array]]:
        name = Sensitivity.of(vega).factor
        return self._quote(
            model, market, dict.fromkeys([name] if name else self._indices, size)
        ), {}

    def _quote(self, model: Market, market: MarketState, bumps: Mapping[str, float]) -> Quotes:
        assert isinstance(model, LognormalMarket)
        names, times = self._indices, self.times
        matrix: Array
        terms: list[Callable[[Values], Values]]
        if self.funds is None:
            conditions, matrix = model.conditions(market), np.eye(1)
            curve, terms = conditions.curve, [conditions.volatility]
            is_flat = conditions.variance.is_flat
        else:
            surfaces = [model.surface_of(market, name) for name in names]
            curve, terms = model.curve(market), [surface.at_the_money for surface in surfaces]
            is_flat = all(surface.is_flat for surface in surfaces)
            rows = [list(market.indices).index(name) for name in names]
            matrix = np.eye(len(rows))
            if len(rows) > 1:
                matrix = model.correlation_matrix(market)[np.ix_(rows, rows)]
        years = np.ones(1) if is_flat else times
        volatilities = np.zeros((len(names), years.size))
        for row, name, term in zip(volatilities, names, terms, strict=True):
            row[:] = term(years) + bumps.get(name, 0.0)
        curves, loadings = curve.discount(times)[None], root(matrix) if names else matrix
        if not is_flat:
            variances = np.maximum.accumulate(volatilities**2 * times, axis=1)
            return Quotes(False, np.append(loadings, matrix), np.vstack((curves, variances)))
        loadings = loadings * volatilities
        weights = np.array([[mix.weights.get(name, 0.0) for name in names] for mix in self._mixes])
        return Quotes(
            True, np.append(loadings, -((weights @ loadings) ** 2).sum(axis=1) / 2), curves
        )

    def legs(
        self, loop: Recording, form: Hashable, times: list[Symbol], years: list[float]
    ) -> list[Leg]:
        trace, names, is_flat = loop.trace, self._indices, form
        count, legs = len(names), []
        reached = [] if is_flat else [loop.state(0.0) for _ in names]
        variances = reached

        def scalar(*place: int) -> Symbol:
            return trace.leaf(Op.SCALAR, sum(count**k * i for k, i in enumerate(place[::-1])))

        for start, end in pairwise(times):
            length = end - start
            normals, spread = [loop.normal() for _ in names], np.sqrt(length)
            if is_flat:
                normals = [normal * spread for normal in normals]
            shocks = [
                trace.total(scalar(i, j) * normals[j] for j in range(i + 1)) for i in range(count)
            ]
            if not is_flat:
                before, variances = (
                    variances,
                    [trace.leaf(Op.CURVE, 1 + i, end) for i in range(count)],
                )
                pairs = zip(before, variances, strict=True)
                spreads = [np.sqrt(np.maximum(new - old, 0.0)) for old, new in pairs]
                shocks = [shock * size for shock, size in zip(shocks, spreads, strict=True)]
            returns, drifts = [], []
            for k, mix in enumerate(self._mixes):
                held = [(names.index(name), weight) for name, weight in mix.weights.items()]
                parts = [weight * shocks[i] for i, weight in held]
                drifts.append((scalar(1, 0, k) if is_flat else 0.0) - mix.tracking_error**2 / 2)
                if not is_flat:
                    parts += [
                        (-w * v / (2 if i == j else 1))
                        * scalar(1, i, j)
                        * (spreads[i] * spreads[j])
                        for i, w in held
                        for j, v in held
                        if j <= i
                    ]
                if error := mix.tracking_error:
                    parts.append(error * (loop.normal() * spread))
                returns.append(trace.total(parts))
            legs.append(Leg(returns, drifts, 1.0))
        for state, variance in zip(reached, variances, strict=True):
            loop.carry(state, variance)
        return legs
