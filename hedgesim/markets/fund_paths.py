"""Lay the policyholders' funds over any world's paths."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.markets.base import World
from hedgesim.markets.equity import PriceHistory
from hedgesim.markets.funds import Fund, Lineup
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, PER_YEAR, Calendar, Frequency, union
from hedgesim.state.market import FundState, MarketState

_EMPTY = 1e-12


@dataclass(frozen=True)
class _Past:
    """A fund's own prices on the world's dates."""

    growth: Array
    """From each date to the next."""
    weights: dict[str, float] | None
    """Its measured exposure to each index, through which a shock reaches it."""


class FundOverlay:
    """Weights are restored on the world's own steps, so that no hedge's dates affect a fund."""

    def __init__(
        self,
        lineup: Lineup,
        histories: Mapping[str, PriceHistory],
        world: World,
        step: Frequency,
        horizon: float,
        is_shocked: bool,
    ) -> None:
        self.lineup, calendar = lineup, world.calendar
        self.restored = union(calendar.steps("monthly", horizon), calendar.steps(step, horizon))
        self.pasts: dict[str, _Past] = {}
        indices = world.start(Block(0, 0, 1)).state.indices
        for name, fund in lineup.funds.items():
            if unknown := [index for index in fund.weights if index not in indices]:
                raise InputError(
                    f"funds.{name}.weights names the index {unknown[0]!r}, which the market does"
                    f" not have; {suggest(unknown[0], indices)}"
                )
            if name in histories:
                self.pasts[name] = self._past(histories[name], world, is_shocked)
            elif not fund.history and calendar.start is not None and fund.tracking_error:
                notes.inform("a fund's tracking error is drawn at random, from simulation.seed")

    def _past(self, history: PriceHistory, world: World, is_shocked: bool) -> _Past:
        if (days := world.calendar.dates(self.restored)) is None:
            raise InputError(
                "a fund's history needs a world with dates: use market.model = 'history', or give"
                " the fund only its mapping and tracking_error"
            )
        history.check(days)
        growth = history.growth(days)
        if not is_shocked:
            return _Past(growth, None)
        weights = _measured(growth, world, self.restored)
        notes.inform(
            f"shocks reach {history.prices.name} through its exposures over this run: "
            + ", ".join(f"{weight:.2f} to {name}" for name, weight in weights.items())
        )
        return _Past(growth, weights)

    def times(self, calendar: Calendar, horizon: float) -> Array:
        return self.restored

    def wrap(self, paths: MarketPaths, block: Block, calendar: Calendar) -> MarketPaths:
        return _Funded(self, paths, block, calendar)


def _measured(growth: Array, world: World, times: Array) -> dict[str, float]:
    """Regress a fund's returns over cash on the indices'. The hedger's beliefs play no part."""
    paths, rows = world.start(Block(0, 0, 1)), []
    for time, own in zip(times[1:], growth, strict=True):
        opening = paths.state.discount[0]
        paths.advance(time)
        each = [own, *(index.growth[0] for index in paths.state.indices.values())]
        rows.append(np.log(each) + math.log(paths.state.discount[0] / opening))
    # Weekly returns, as a fund may be priced at another hour than an index.
    weeks = np.flatnonzero(np.diff(np.floor(times[:-1] * PER_YEAR["weekly"]), prepend=-1))
    returns = np.expm1(np.add.reduceat(np.array(rows), weeks))
    terms = np.column_stack((returns[:, 1:], np.ones(len(returns))))
    if len(terms) < 2 * terms.shape[1]:
        raise InputError("the run is too short to measure how a shock reaches a fund's history")
    slopes = np.linalg.lstsq(terms, returns[:, 0])[0]
    return dict(zip(paths.state.indices, slopes.tolist(), strict=False))


def _mapped(weights: Mapping[str, Values], market: MarketState, interest: Values) -> Array:
    """Return the last step's growth of holdings in the indices and cash."""
    growth = np.full(market.paths, (1 - sum(weights.values())) * interest)
    for name, weight in weights.items():
        growth += weight * market.indices[name].growth
    return growth


def _blend(parts: Iterable[tuple[Values, Mapping[str, Values]]]) -> dict[str, Values]:
    total: dict[str, Values] = {}
    for share, weights in parts:
        for name, weight in weights.items():
            total[name] = total.get(name, 0.0) + share * weight
    return total


class _Funded(MarketPaths):
    def __init__(
        self, overlay: FundOverlay, inner: MarketPaths, block: Block, calendar: Calendar
    ) -> None:
        self._overlay, self._inner, self._lineup = overlay, inner, overlay.lineup
        self._is_history = calendar.start is not None
        self.state = state = inner.state
        self._own = {name: block.stream(f"fund {name}".strip()) for name in self._lineup.funds}
        state.funds = {
            name: FundState(
                np.ones(block.paths), dict(fund.weights), fund.tracking_error**2, fund.fee
            )
            for name, fund in self._lineup.funds.items()
        }
        mix = self._lineup.mix() if self._lineup.sets_volatility else None
        state.account = self._account = FundState(np.ones(block.paths), {}, mix=mix)
        self._spread(dict(self._lineup.allocation))

    def volatility(self, on: str | None = None) -> Values | None:
        return self._inner.volatility(on)

    def advance(self, time: float) -> None:
        state, plain, restored = self.state, self._inner.unshocked, self._overlay.restored
        step, opening = time - state.time, (state.discount.copy(), plain.discount[0])
        state.account = None  # so that a world which fills `state.growth` fills its index's
        self._inner.advance(time)
        state.account = self._account
        interest, row = opening[0] / state.discount, int(restored.searchsorted(time - INSTANT))
        restores = row < restored.size and restored[row] < time + INSTANT
        for name, fund in self._lineup.funds.items():
            held = state.funds[name]
            if (past := self._overlay.pasts.get(name)) is None:
                self._grow(name, fund, step, interest, restores)
                continue
            held.growth[:] = past.growth[row - 1] * math.exp(-fund.fee * step)
            if past.weights is not None:
                usual = _mapped(past.weights, plain, opening[1] / plain.discount[0])
                held.growth *= np.maximum(_mapped(past.weights, state, interest), _EMPTY) / usual
        shares = self._account.shares
        parts = {name: share * state.funds[name].growth for name, share in shares.items()}
        growth = self._account.growth[:] = sum(parts.values())
        if len(shares) == 1 or (restores and self._lineup.rebalanced):
            self._spread(dict(self._lineup.allocation))
        else:
            self._spread({name: part / growth for name, part in parts.items()})

    def _grow(self, name: str, fund: Fund, step: float, interest: Array, restores: bool) -> None:
        state, held = self.state, self.state.funds[name]
        growth = _mapped(held.weights, state, interest)
        if growth.min() < _EMPTY:
            notes.warn("a fund with weights above 1 is wiped out on some paths")
            np.maximum(growth, _EMPTY, out=growth)
        if restores:
            held.weights = dict(fund.weights)
        else:
            held.weights = {
                n: w * state.indices[n].growth / growth for n, w in held.weights.items()
            }
        own: Values = (fund.alpha - fund.fee) * step
        if spread := fund.tracking_error * math.sqrt(step):
            own = own + spread * (self._own[name].normals() - spread / 2)
        np.multiply(growth, np.exp(own), out=held.growth)

    def _spread(self, shares: dict[str, Values]) -> None:
        """Describe the account that has these shares in the funds."""
        account = self._account
        held = [(share, self.state.funds[name]) for name, share in shares.items()]
        account.shares = shares
        account.weights = (
            held[0][1].weights if len(held) == 1 else _blend((s, f.weights) for s, f in held)
        )
        account.own_variance = sum(share**2 * fund.own_variance for share, fund in held)
        account.fee = sum(share * fund.fee for share, fund in held)
        if account.mix and self._is_history and self._lineup.drifts:
            account.mix = self._lineup.mix({n: float(np.mean(s)) for n, s in shares.items()})
