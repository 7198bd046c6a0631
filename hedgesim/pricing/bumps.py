"""Bump and revalue: the Greeks of anything that can be valued, by central differences."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.basis import Basis
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks, KeyRates, Sensitivity

INDEX_BUMP = 0.002
"""As a share of the index."""
FACTOR_BUMP = 1e-4
"""Of a rate, a volatility or a variance."""
_MONTHS = np.arange(1, 12 * 150 + 1) / 12


class Bump(NamedTuple):
    """One side of a difference."""

    weight: Values
    model: Market
    market: MarketState
    jump: tuple[float, str] | None = None
    """The growth of an index and its name, if that is what moved."""


def bumps(name: str, model: Market, market: MarketState, keys: KeyRates) -> list[Bump]:
    """Return the revaluations whose weighted sum is a Greek. None, if there is no such factor."""
    kind, factor = Sensitivity.of(name)
    if kind in ("delta", "gamma"):
        on = factor or market.first
        step = INDEX_BUMP * market.of(on).level
        weights = {1: 0.5, -1: -0.5} if kind == "delta" else {1: 1.0, 0: -2.0, -1: 1.0}
        scale = step if kind == "delta" else step**2
        growths = {1 + sign * INDEX_BUMP: weight for sign, weight in weights.items()}
        return [Bump(w / scale, model, market.jumped(g, on), (g, on)) for g, w in growths.items()]
    if name in keys.names:
        years = np.union1d(_MONTHS, keys.keys)
        falls = -keys.weights(name, years) / years
        triangles = {s: Curve.from_zero_rates(years, s * falls).after(market.time) for s in (1, -1)}
        return [Bump(s / 2, model.with_rates_moved(bump), market) for s, bump in triangles.items()]
    if kind not in model.greeks:
        return []
    sizes = (FACTOR_BUMP, -FACTOR_BUMP)
    return [Bump(0.5 / size, *model.bumped(name, size, market)) for size in sizes]


def by_bumping(
    value: Callable[[Basis, MarketState], Array],
    basis: Basis,
    market: MarketState,
    greeks: Collection[str],
) -> Greeks:
    found = {"value": value(basis, market)}
    for name in set(greeks) - {"value"}:
        for weight, model, moved, _ in bumps(name, basis.market, market, basis.key_rates):
            under = basis if model is basis.market else basis.but(market=model)
            found[name] = found.get(name, 0.0) + weight * value(under, moved)
    return found
