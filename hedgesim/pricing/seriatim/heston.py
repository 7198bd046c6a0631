"""Scenarios under Heston-Hull-White, from each path's own variance and short rate.

The variance takes the steps of `numerics.square_root`, Andersen's QE scheme with its martingale
correction, here with a length that differs by policy. The short rate's deviation is stepped
exactly, and integrated by the trapezium rule.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.seriatim.economy import Economy, Leg, Quotes, Recording
from hedgesim.pricing.seriatim.tracing import Op, Symbol
from hedgesim.state.market import MarketState

_SWITCH, _TINY = 1.5, 1e-100
_LEAST_STEPS_A_YEAR, _STEPS_A_REVERSION = 4, 3


class _Form(NamedTuple):
    mean: float
    reversion: float
    volatility: float
    rate_reversion: float
    rate_volatility: float
    equity_variance: float
    equity_rate: float
    variance_rate: float


class HestonEconomy(Economy):
    has_rho = False
    vega_bump = 1e-3

    def quote(self, model: Market, market: MarketState) -> Quotes:
        assert isinstance(model, HestonHullWhite)
        process, variance, linked = model.rates(market)[0], model.variance, model.correlation
        accrued = process.accrued(market.time + self.times) - process.accrued(market.time)
        form = _Form(
            *(variance.mean, variance.reversion, variance.volatility),
            *(process.reversion, process.volatility),
            *(linked.equity_variance, linked.equity_rate, linked.variance_rate),
        )
        return Quotes(form, np.zeros(0), np.exp(-np.asarray(accrued))[None])

    def by_path(self, model: Market, market: MarketState) -> dict[str, Array]:
        assert isinstance(model, HestonHullWhite)
        return {"variance": market.factors["variance"], "deviation": model.rates(market)[1]}

    def bumped(
        self, model: Market, market: MarketState, vega: str, size: float
    ) -> tuple[Quotes, dict[str, Array]]:
        state = self.by_path(model, market)
        centre = np.maximum(state["variance"], abs(size))  # neither side may be negative
        return self.quotes(model, market), state | {"variance": centre + size}

    def legs(
        self, loop: Recording, form: Hashable, times: list[Symbol], years: list[float]
    ) -> list[Leg]:
        assert isinstance(form, _Form)
        states = [loop.state(loop.input(name)) for name in ("variance", "deviation")] + [
            loop.state(0.0)
        ]
        (variance, deviation, integral), legs = states, []
        apart = math.sqrt(1 - form.variance_rate**2)
        by_rate = (form.equity_rate - form.equity_variance * form.variance_rate) / (
            apart or math.inf
        )
        alone = math.sqrt(max(1 - form.equity_variance**2 - by_rate**2, 0.0))
        often = max(_LEAST_STEPS_A_YEAR, _STEPS_A_REVERSION * form.reversion, 8 * form.volatility)
        for start, end, usual in zip(times, times[1:], years, strict=False):
            count, returns = math.ceil(usual * often - 1e-9), []
            step = (end - start) / count
            for _ in range(count):
                own, first, second = (loop.normal() for _ in range(3))
                following, linked = _variance_step(variance, first, step, form)
                total = step * (variance + following) / 2
                rest = np.sqrt(total) * (by_rate * second + alone * own)
                returns += [linked, rest, -(by_rate**2 + alone**2) / 2 * total]
                spread = form.rate_volatility * np.sqrt(_decay(2 * form.rate_reversion, step))
                moved = deviation * np.exp(-form.rate_reversion * step)
                moved += spread * (form.variance_rate * first + apart * second)
                integral += step * (deviation + moved) / 2
                variance, deviation = following, moved
            legs.append(Leg([loop.trace.total(returns)], [0.0], np.exp(-integral)))
        for state, value in zip(states, (variance, deviation, integral), strict=True):
            loop.carry(state, value)
        return legs


def _decay(speed: float, years: Symbol) -> Symbol:
    return years if speed < 1e-6 else years.trace.symbol((1 - np.exp(-speed * years)) / speed)


def _variance_step(
    variance: Symbol, normal: Symbol, step: Symbol, form: _Form
) -> tuple[Symbol, Symbol]:
    """Return the next variance, and the part of the log return that is correlated with it."""
    sigma, rho, span = form.volatility, form.equity_variance, _decay(form.reversion, step)
    kept, inflow = 1 - form.reversion * span, form.mean * form.reversion * span
    leverage = rho * (1 + (form.reversion - sigma * rho / 2) * step / 2)
    mean, spread = inflow + kept * variance + _TINY, span * (inflow / 2 + kept * variance)
    centre = np.sqrt(np.maximum(mean * mean - sigma**2 / 2 * spread, 0.0))
    width = spread / 2 / (mean + centre)
    linear, square = 2 * np.sqrt(centre * width), sigma * width
    surprise, room = normal * (linear + square * normal), 1 - 2 * leverage * square
    following = np.maximum(centre + sigma * surprise, 0.0)
    linked = leverage * surprise - (leverage * leverage * linear * linear / room - np.log(room)) / 2
    if not sigma:
        return following, linked
    size = (mean + sigma**2 * spread / mean) / 2
    positive, slope = mean / size, leverage / sigma
    low = size * np.maximum(np.log(positive / normal.trace.record(Op.CDF, -normal)), 0.0)
    low_linked = slope * low - np.log(1 - positive + positive / (1 - slope * size))
    is_low = sigma**2 * spread > _SWITCH * mean * mean
    return normal.trace.where(is_low, low, following), normal.trace.where(
        is_low, low_linked, linked
    )
