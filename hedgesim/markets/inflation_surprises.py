"""What surprises a Jarrow-Yildirim hedger: each curve's move away from its forwards."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.decay import decay
from hedgesim.state.inflation import PathCurve
from hedgesim.state.market import MarketState
from hedgesim.state.prices import NOMINAL, REAL
from hedgesim.state.surprises import Move, Probe, Surprises, Undo

_LADDERS = {NOMINAL: "ladder", REAL: "real_ladder"}
_PROBED_YEARS = 1 / 12
_Curves: TypeAlias = Callable[[str, MarketState], PathCurve]


def of_step(curve: _Curves, before: MarketState, after: MarketState) -> Surprises:
    """A floor or cap is an option on the gap between the curves, so their convexity is gamma."""
    step, moves, bonds, forwards = after.time - before.time, [], {}, {}
    for side, greek in _LADDERS.items():
        old, new = curve(side, before), curve(side, after)
        kept = math.exp(-old.reversion * step)
        deviation = kept * (old.deviation + old.variance * decay(old.reversion, step))
        rolled = replace(
            old, age=old.age + step, deviation=deviation, variance=kept**2 * old.variance
        )
        rolled = replace(rolled, shift=old.shift and old.shift.rolled(step))
        bonds[side] = old.discount(step)
        grown = after.discount / before.discount / bonds[side]
        grown *= after.index / before.index if side == REAL else 1.0
        moves.append(Move("rates", greek, _LadderMove(rolled, new, after.time, grown)))
        forwards[f"{side}_curve"] = rolled
    undo = Undo("gamma", partial(replace, factors=after.factors | forwards), convexity_only=True)
    return Surprises(moves, [undo], 1 / bonds[REAL], "inflation")


def probes(curve: _Curves, market: MarketState, sizes: Array, correlations: Array) -> list[Probe]:
    """Move one deviation each way along each of the three independent directions."""
    variances, directions = np.linalg.eigh(correlations)
    shocks = (directions * np.sqrt(variances.clip(0) * _PROBED_YEARS)).T * sizes
    curves, found = [curve(side, market) for side in _LADDERS], []
    for *shifts, cpi in (*shocks, *-shocks):
        factors, moves = {"cpi": market.index * (1 + cpi)}, []
        for (side, greek), old, shift in zip(_LADDERS.items(), curves, shifts, strict=True):
            new = factors[f"{side}_curve"] = replace(old, deviation=old.deviation + shift)
            grown = 1 + cpi * (side == REAL)
            moves.append(Move("rates", greek, _LadderMove(old, new, market.time, grown)))
        intensity = 0.5 / _PROBED_YEARS
        found.append(
            Probe("time_decay", intensity, 1 + cpi, factors, tuple(moves), is_diffusion=True)
        )
    return found


class _LadderMove:
    """The surprise in the discount factor to each whole year, for as many years as are asked.

    `grown` is what the exposure has been multiplied by meanwhile. With it, bonds leave no rest.
    """

    def __init__(self, old: PathCurve, new: PathCurve, now: float, grown: Values) -> None:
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
