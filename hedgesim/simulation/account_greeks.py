"""From an engine's Greeks by the account to Greeks by each index, through the funds' weights."""

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.bumps import FACTOR_BUMP
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import BY_INDEX, Greeks, Sensitivity

_LONGEST_TERM = 10.0


def source(greek: str) -> str:
    """Return the engine's figure from which a Greek follows."""
    kind = Sensitivity.of(greek).kind
    return kind if kind in BY_INDEX else greek


def by_index(greek: str, own: Greeks, basis: Basis, market: MarketState) -> Array:
    """`own` has delta and gamma per unit of the first index, as if the account were all in it."""
    kind, name = Sensitivity.of(greek)
    if kind not in BY_INDEX:
        return own[greek]
    if kind == "vega":
        return own[kind] * volatility_loading(greek, basis, market)
    units = market.weights.get(name or market.first, 0.0)
    if name:
        ratio = market.index / market.of(name).level
        ratio *= units
        if kind == "delta":  # in place, as a hedge asks for this at every step
            ratio *= own[kind]
            return ratio
        units = ratio
    return own[kind] * (units if kind == "delta" else units**2)


def volatility_loading(greek: str, basis: Basis, market: MarketState) -> float:
    """Return the rise in the volatility priced with, for a unit rise in that behind a vega."""
    if market.account is None or market.account.mix is None or not basis.market.values_funds:
        return float(Sensitivity.of(greek).factor in ("", market.first))
    term = min(max(basis.contract.years - market.time, 0.1), _LONGEST_TERM)
    up, down = (
        np.sqrt(model.account_variance(state, term))
        for model, state in (basis.market.bumped(greek, s * FACTOR_BUMP, market) for s in (1, -1))
    )
    return float((up - down) / (2 * FACTOR_BUMP))
