"""What each pricing model expected of a step, and so what surprised it.

A factor that the model takes to be random is explained by its Greek times its surprise. One that
it takes to be fixed, or that jumps, is explained by valuing again without the move.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hedgesim.markets.hull_white import decay
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.market import MarketState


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


class Switch(NamedTuple):
    """A jump to another regime, which the model expects now and then."""

    intensity: Values
    growth: Values
    regime: Values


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
    step, moves, bonds = after.time - before.time, [], []
    for side, greek in (("nominal", "ladder"), ("real", "real_ladder")):
        old, new = model.curve(side, before), model.curve(side, after)
        moves.append(Move("rates", greek, _LadderMove(old, new, after.time, step)))
        bonds.append(old.discount(step))
    return Surprises(bonds[0], model.cpi_volatility**2, moves, [], 1 / bonds[1], "inflation")


class _LadderMove:
    """The surprise in the discount factor to each whole year, for as many years as are asked."""

    def __init__(self, old: Any, new: Any, now: float, step: float) -> None:
        self._old, self._new, self._now, self._step = old, new, now, step
        self._known = np.empty((0, 1))

    def __call__(self, rungs: int) -> Array:
        if rungs > len(self._known):
            years = np.arange(rungs) - self._now
            # A rung that has passed still holds a share of near payments: extend the short end.
            ahead = np.maximum(years, 1 / 12)
            forward = self._old.log_discount(ahead + self._step) - self._old.log_discount(
                self._step
            )
            self._known = np.expm1(self._new.log_discount(ahead) - forward)
            self._known *= (years / ahead)[:, None]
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
    return ("ladder", "real_ladder") if model.model == "jarrow_yildirim" else ()


def switches(model: Any, market: MarketState) -> list[Switch]:
    """Return the jumps that each path could make next."""
    if model.model != "regime_switching":
        return []
    regime, count = market.factors["regime"], len(model.rates)
    intensities, jumps = np.array(model.intensities, float), model.multipliers
    targets = [(regime + k) % count for k in range(1, count)]
    return [Switch(intensities[regime, to], jumps[regime, to], to) for to in targets]
