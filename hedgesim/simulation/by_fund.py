"""Greeks by index, and attribution, for accounts whose mixes of funds differ or drift.

The engine gives δ, the change in money for a move of 100% in each fund, and Γ, the matrix of second
derivatives. With m each fund's mapped return and a its whole return before fees, both over cash,

    gamma = ½ m′Γm      time_decay = −½ Γ·C dt      basis = δ′(a − m) + ½ (a′Γa − m′Γm − Γ·E dt)

where C is the assumed covariance of the mapped returns, and E that of the tracking errors.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Sensitivity


class FundGreeks(NamedTuple):
    delta: Array
    """Over (fund, path), in the order of the market's funds."""
    gamma: Array
    """Over (fund, fund, path)."""


def _weights(market: MarketState) -> Array:
    """Return each fund's share in each index, over (fund, index, path)."""
    weights = np.zeros((len(market.funds), len(market.indices), market.paths))
    places = {name: place for place, name in enumerate(market.indices)}
    for row, fund in zip(weights, market.funds.values(), strict=True):
        for name, weight in fund.weights.items():
            row[places[name]] = weight
    return weights


def by_index(greek: str, funds: FundGreeks, market: MarketState) -> Array:
    """Return a delta or a gamma per unit of its index."""
    kind, name = Sensitivity.of(greek)
    name = name or market.first
    units = _weights(market)[:, list(market.indices).index(name)] / market.of(name).level
    if kind == "delta":
        return np.asarray((units * funds.delta).sum(axis=0))
    return _quadratic(funds.gamma, units) * 2


def _quadratic(gamma: Array, returns: Array) -> Array:
    return np.asarray(np.einsum("kp,klp,lp->p", returns, gamma, returns) / 2)


def explain(
    funds: FundGreeks,
    model: Market,
    before: MarketState,
    after: MarketState,
    excess: Mapping[str, Array],
    volatilities: Mapping[str, Values | None],
) -> dict[str, Values]:
    """Return a step's lines, given each index's return over cash and any true volatilities."""
    years, weights = after.time - before.time, _weights(before)
    deflator = after.discount / before.discount
    carry = deflator * model.interest(before, years)
    mapped = np.einsum("kip,ip->kp", weights, np.array(list(excess.values())))
    whole = np.array(
        [f.growth * np.exp(f.fee * years) * deflator - 1 for f in after.funds.values()]
    )
    bend, full_bend = (_quadratic(funds.gamma, (1 + x) / carry - 1) for x in (mapped, whole))
    by_index = np.einsum(
        "kip,klp,ljp->ijp", weights, funds.gamma, weights, optimize=before.paths > 1
    )
    own = np.expm1(np.array([fund.own_variance for fund in before.funds.values()]) * years)
    basis = (funds.delta * (whole - mapped)).sum(axis=0) + full_bend - bend
    paid_for = np.einsum("kkp,k->p", funds.gamma, own) / 2

    def decay(covariance: Array) -> Array:
        return np.asarray(np.einsum("ijp,ij->p", by_index, np.expm1(covariance * years)) / 2)

    assumed = decay(model.covariance(before, years))
    lines: dict[str, Values] = {"gamma": bend, "time_decay": -assumed, "basis": basis - paid_for}
    true = [x for x in volatilities.values() if isinstance(x, float)]
    if len(true) == len(volatilities) and (before.correlations is not None or len(true) == 1):
        matrix = 1.0 if before.correlations is None else before.correlations
        misjudged = decay(np.outer(true, true) * matrix) - assumed
        lines |= {"volatility": misjudged, "gamma": bend - misjudged}
    return lines
