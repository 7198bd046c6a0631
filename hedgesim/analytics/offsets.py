"""Hedge effectiveness by variance, dollar offset and regression.

L is the liability's loss, net of fees and claims, and H the hedge's gain, in each period of one
path or over the whole term of many.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hedgesim.analytics.cases import Case
from hedgesim.analytics.drivers import CAUSES, by_cause
from hedgesim.analytics.outcome import Json, Outcome
from hedgesim.analytics.periods import Length, starts_of
from hedgesim.analytics.track import changes
from hedgesim.numerics.arrays import Array
from hedgesim.strategies.hedge import UNHEDGED

WHOLE = "whole liability"
LEAST_EXPOSURE = 0.1
"""A factor is hedged if the hedge's P&L from it varies by this share of the liability's."""
_FACTORS = ("equity", "inflation", "rates", "volatility", "mortality")
_FEWEST = 3
_ROUNDING = 1e-9  # of the premium


def offset(loss: Array, gain: Array, least: float, are_paths: bool = False) -> dict[str, float]:
    """Return each measure, or NaN where it would divide by less than `least`."""

    def ratio(top: float, bottom: float) -> float:
        return top / bottom if abs(bottom) > least else math.nan

    spread, lost = float(loss.std()), loss > 0
    both = float(((loss - loss.mean()) * (gain - gain.mean())).mean())
    slope = ratio(ratio(both, spread), spread)
    # A ratio of totals says nothing if the liability's moves have all but cancelled, or if over
    # simulated paths their mean is only noise.
    is_steady = abs(loss.sum()) > (3.0 if are_paths else 0.25) * spread * math.sqrt(loss.size)
    return {
        "effectiveness": 1 - ratio((gain - loss).std(), spread) ** 2,
        "dollar_offset": ratio(gain.sum(), loss.sum()) if is_steady else math.nan,
        "loss_recovery": ratio(gain[lost].sum(), loss[lost].sum()),
        "slope": slope,
        "r_squared": ratio(slope * spread, gain.std()) ** 2,
    }


def bases(outcome: Outcome, case: Case) -> Iterator[tuple[str, Array, Array]]:
    """Yield L and H on the whole liability and on the hedged factors, by step or else by path."""
    measures, bare = outcome.measures, (case[0], UNHEDGED)
    if by_step := case in measures.tracks:
        owed, net = (changes(measures.tracks[each]) for each in (bare, case))
    else:
        owed, net = (measures.performances[each].amounts for each in (bare, case))
    yield WHOLE, -owed, net - owed
    sides = outcome.split("attribution" if by_step else "attribution_totals")
    if case not in sides or not (by_step or measures.is_enough(case, len(sides[case]))):
        return
    liability, hedge = (
        dict(zip(CAUSES, by_cause(sides[side]), strict=True)) for side in ((case[0], None), case)
    )
    least = _ROUNDING * measures.premiums[case[0]]
    hedged = [n for n in _FACTORS if hedge[n].std() > LEAST_EXPOSURE * liability[n].std() > least]
    if hedged:
        # Gamma is what a hedge of an index leaves of the very risk that it set out to hedge.
        lines = hedged + ["convexity"] * bool({"equity", "inflation"} & set(hedged))
        loss, gain = (np.sum([side[n] for n in lines], axis=0) for side in (liability, hedge))
        yield ", ".join(hedged), -loss, gain


def per_period(track: pd.DataFrame, amounts: Array, length: Length) -> Array:
    return np.add.reduceat(np.append(0.0, amounts[1:]), starts_of(track, length))


def effectiveness_table(outcome: Outcome, case: Case, lengths: Sequence[Length]) -> list[Json]:
    """Return a row for each basis and, on one path, each length of period."""
    rows, track = [], outcome.measures.tracks.get(case)
    least = _ROUNDING * outcome.measures.premiums[case[0]]
    are_paths = track is None and not outcome.is_history
    for basis, *sides in bases(outcome, case):
        samples = {"whole term": sides}
        if track is not None:
            samples = {n: [per_period(track, side, n) for side in sides] for n in lengths}
        for length, (loss, gain) in samples.items():
            if loss.size >= _FEWEST:
                row = {"hedge": case[1], "basis": basis, "length": length, "count": loss.size}
                rows.append(row | offset(loss, gain, least, are_paths))
    return rows
