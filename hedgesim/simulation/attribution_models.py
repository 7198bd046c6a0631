"""What each pricing model expected of a step, and so what surprised it.

A factor that the model takes to be random is explained by its Greek times its surprise. One that
it takes to be fixed, or that jumps, is explained by valuing again without the move.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hedgesim.markets.hull_white import decay
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.market import MarketState

_LADDERS = {"nominal": "ladder", "real": "real_ladder"}
_PROBED_YEARS = 1 / 12


class Move(NamedTuple):
    """A surprise in the factor behind a Greek."""

    line: str
    greek: str
    size: Values


class Undo(NamedTuple):
    """Today as it would be without a move. Each is laid over those before it."""

    line: str
    fields: dict[str, Any]
    """The changed fields of the market state."""
    growth: Values = None
    """What multiplies the index."""


class Probe(NamedTuple):
    """A move that the model expects. What it does beyond first order is counted on in advance."""

    line: str
    intensity: Values
    """How often it happens, a year."""
    growth: Values
    factors: dict[str, Any]
    moves: tuple[Move, ...] = ()


@dataclass
class Surprises:
    bond: Values
    """The model's price, as the step began, of 1 at its end."""
    variance: Values
    """The yearly variance of the index that the model expected as the step began."""
    moves: list[Move] = field(default_factory=list)
    undos: list[Undo] = field(default_factory=list)
    income: Values = 1.0
    """What turns the index's growth into a total return, apart from dividends."""
    line: str = "equity"
    """The line for the index's own move."""


def _rolled(curve: Curve, step: float) -> Curve:
    """Return the curve that the forward rates foretell after `step`."""
    if curve.tenors.size == 2:
        return curve
    later = curve.tenors > step + 1e-9
    exponents = curve.exponents[later] - curve.exponent(step)
    return Curve(np.append(0.0, curve.tenors[later] - step), np.append(0.0, exponents))


def _undo_curve(before: MarketState, after: MarketState) -> list[Undo]:
    assert before.curve is not None and after.curve is not None
    expected = _rolled(before.curve, after.time - before.time)
    if expected is after.curve or np.array_equal(expected.exponents, after.curve.exponents):
        return []
    return [Undo("rates", {"curve": expected})]


def _black_scholes(model: Any, before: MarketState, after: MarketState) -> Surprises:
    curve, volatility = model.conditions(before)
    undos = _undo_curve(before, after) if model.rate is None else []
    if model.volatility is None and after.volatility != volatility:
        undos.append(Undo("volatility", {"volatility": volatility}))
    bond = math.exp(-curve.exponent(after.time - before.time))
    return Surprises(bond, volatility**2, undos=undos)


def _regime_switching(model: Any, before: MarketState, after: MarketState) -> Surprises:
    old, new = before.factors["regime"], after.factors["regime"]
    bond = np.exp(-np.array(model.rates) * (after.time - before.time))[old]
    found = Surprises(bond, np.square(model.volatilities)[old])
    if (old != new).any():
        fields = {"factors": after.factors | {"regime": old}}
        found.undos.append(Undo("volatility", fields, 1 / model.multipliers[old, new]))
    return found


def _heston_hull_white(model: Any, before: MarketState, after: MarketState) -> Surprises:
    step, variance, process = after.time - before.time, before.factors["variance"], model.variance
    expected = process.mean + (variance - process.mean) * math.exp(-process.reversion * step)
    found = Surprises(model.bond(before, after.time), variance)
    found.moves.append(Move("volatility", "vega", after.factors["variance"] - expected))
    if model.short_rate.follows_curve:
        found.undos += _undo_curve(before, after)
    else:
        kept = 1 - model.short_rate.reversion * decay(model.short_rate.reversion, step)
        surprise = model.rates(after)[1] - kept * model.rates(before)[1]
        if model.short_rate.volatility or np.abs(surprise).max() > 1e-12:
            found.moves.append(Move("rates", "rho", surprise))
    return found


def _jarrow_yildirim(model: Any, before: MarketState, after: MarketState) -> Surprises:
    """A floor or cap is an option on the gap between the curves, so their convexity is gamma."""
    step, moves, bonds, forwards = after.time - before.time, [], [], {}
    for side, greek in _LADDERS.items():
        old, new = model.curve(side, before), model.curve(side, after)
        kept = math.exp(-old.reversion * step)
        deviation = kept * (old.deviation + old.variance * decay(old.reversion, step))
        rolled = replace(
            old, age=old.age + step, deviation=deviation, variance=kept**2 * old.variance
        )
        bonds.append(old.discount(step))
        grown = after.discount / before.discount / bonds[-1]
        grown *= after.index / before.index if side == "real" else 1.0
        moves.append(Move("rates", greek, _LadderMove(rolled, new, after.time, grown)))
        forwards[f"{side}_curve"] = rolled
    undos = [Undo("gamma", {"factors": after.factors | forwards})]
    return Surprises(bonds[0], model.cpi_volatility**2, moves, undos, 1 / bonds[1], "inflation")


class _LadderMove:
    """The surprise in the discount factor to each whole year, for as many years as are asked.

    `grown` is what the exposure has been multiplied by meanwhile. With it, bonds leave no rest.
    """

    def __init__(self, old: Any, new: Any, now: float, grown: Values) -> None:
        self._old, self._new, self._now, self._grown = old, new, now, grown
        self._known = np.empty((0, 1))

    def __call__(self, rungs: int) -> Array:
        if rungs > len(self._known):
            years = np.arange(rungs) - self._now
            # A rung that has passed still holds a share of near payments: extend the short end.
            ahead = np.maximum(years, 1 / 12)
            self._known = np.expm1(self._new.log_discount(ahead) - self._old.log_discount(ahead))
            self._known *= (years / ahead)[:, None] * self._grown
        return self._known[:rungs]


Compare: TypeAlias = Callable[[Any, MarketState, MarketState], Surprises]
SURPRISES: dict[str, Compare] = {
    "black_scholes": _black_scholes,
    "regime_switching": _regime_switching,
    "heston_hull_white": _heston_hull_white,
    "jarrow_yildirim": _jarrow_yildirim,
}


def greeks_for(model: Any) -> tuple[str, ...]:
    """Return the Greeks, besides delta and gamma, that a model's moves multiply."""
    if model.model == "heston_hull_white":
        return ("vega",) if model.short_rate.follows_curve else ("vega", "rho")
    return tuple(_LADDERS.values()) if model.model == "jarrow_yildirim" else ()


def probes(model: Any, market: MarketState, is_liability: bool) -> list[Probe]:
    """Return the moves whose expected effect the Greeks do not give."""
    if model.model == "jarrow_yildirim" and is_liability:
        return _inflation_probes(model, market)
    if model.model != "regime_switching":
        return []
    regime, count = market.factors["regime"], len(model.rates)
    intensities, jumps = np.array(model.intensities, float), model.multipliers
    return [
        Probe("volatility", intensities[regime, to], jumps[regime, to], {"regime": to})
        for to in ((regime + k) % count for k in range(1, count))
    ]


def _inflation_probes(model: Any, market: MarketState) -> list[Probe]:
    """Move one deviation each way along each of the three independent directions."""
    sizes = np.array([model.nominal.volatility, model.real.volatility, model.cpi_volatility])
    variances, directions = np.linalg.eigh(model.correlation.matrix)
    shocks = (directions * np.sqrt(variances.clip(0) * _PROBED_YEARS)).T * sizes
    curves, found = [model.curve(side, market) for side in _LADDERS], []
    for *shifts, cpi in (*shocks, *-shocks):
        factors, moves = {"cpi": market.index * (1 + cpi)}, []
        for (side, greek), old, shift in zip(_LADDERS.items(), curves, shifts, strict=True):
            new = factors[f"{side}_curve"] = replace(old, deviation=old.deviation + shift)
            grown = 1 + cpi * (side == "real")
            moves.append(Move("rates", greek, _LadderMove(old, new, market.time, grown)))
        found.append(Probe("time_decay", 0.5 / _PROBED_YEARS, 1 + cpi, factors, tuple(moves)))
    return found
