"""From one day's option quotes to a smile for each expiry, with unusable quotes set aside."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.data.market.options import OptionQuotes
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array, Flags
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.implied import implied_deviation
from hedgesim.state.calendar import DAYS_A_YEAR

_PAIRS_NEEDED, _PAIRS_FOR_FORWARD = 3, 7
_WIDEST_SPREAD, _SPIKE = 0.05, 0.03  # in volatility
_WING = 2.5  # standard deviations


class Smile(NamedTuple):
    """One expiry. The forward and strikes are shares of the underlying's level."""

    years: float
    forward: float
    discount: float
    strikes: Array
    volatilities: Array


@dataclass(frozen=True)
class Screen:
    """Which expiries to use, and the carry to assume where put-call parity cannot show it."""

    curve: Curve | None = None
    dividend_yield: float | None = None
    by_forward: bool = False
    """Whether a table's moneyness is the strike over the forward, instead of over the spot."""
    shortest_days: float = 25.0
    longest_years: float = math.inf

    def smiles(self, quotes: OptionQuotes) -> tuple[list[Smile], dict[str, int]]:
        """Return the smiles by expiry, and how many quotes were set aside for each reason."""
        left: Counter[str] = Counter()
        wanted = quotes.years >= self.shortest_days / DAYS_A_YEAR
        wanted &= quotes.years <= self.longest_years
        left["expiry out of range"] = int(np.sum(~wanted))
        smiles = []
        # Classes that share an expiry settle at different times, so each has its own forward.
        for years, root in sorted(set(zip(quotes.years[wanted], quotes.root[wanted], strict=True))):
            group = quotes.take((quotes.years == years) & (quotes.root == root))
            read = self._from_table if np.isnan(group.ask).all() else self._from_chain
            if (smile := read(group, left)) is not None and smile.strikes.size:
                smiles.append(smile)
        counts = {reason: count for reason, count in left.items() if count}
        if not smiles:
            why = "; ".join(f"{reason}: {count}" for reason, count in counts.items())
            remedy = ". Give rate and dividend_yield" if "no forward" in counts else ""
            raise InputError(f"{quotes.name} has no quote that can be fitted ({why}){remedy}")
        return smiles, counts

    def _assumed_carry(self, years: float) -> tuple[float, float] | None:
        if self.curve is None or self.dividend_yield is None:
            return None
        discount = float(self.curve.discount(years))
        return math.exp(-self.dividend_yield * years) / discount, discount

    def _from_table(self, group: OptionQuotes, left: Counter[str]) -> Smile | None:
        years = float(group.years[0])
        if (carry := self._assumed_carry(years)) is None:
            left["no forward"] += group.years.size
            return None
        strikes = group.moneyness * (carry[0] if self.by_forward else 1.0)
        scores = np.log(strikes / carry[0]) / (group.volatility * math.sqrt(years))
        # A surface is somebody's smoothed view, so only wings beyond a price's precision go.
        kept = _sift(left, {"far in the wings": np.abs(scores) > 2 * _WING})
        return Smile(years, *carry, strikes[kept], group.volatility[kept])

    def _from_chain(self, group: OptionQuotes, left: Counter[str]) -> Smile | None:
        years, root = float(group.years[0]), math.sqrt(group.years[0])
        group = group.take(_sift(left, {"no bid, or crossed": np.isnan(group.mid)}))
        prices, spreads = group.mid / group.spot, (group.ask - group.bid) / group.spot
        strikes = group.moneyness
        known = None if self.curve is None else float(self.curve.discount(years))
        carry = _parity(strikes, prices, spreads, group.call, known)
        wrong_side = (
            np.zeros(strikes.size, bool) if carry is None else group.call != (strikes > carry[0])
        )
        if (carry := carry or self._assumed_carry(years)) is None:
            left["no forward"] += strikes.size
            return None
        forward, discount = carry
        intrinsic = np.maximum(np.where(group.call, 1, -1) * (forward - strikes), 0.0)
        deviations = implied_deviation(forward / strikes, (prices / discount - intrinsic) / strikes)
        vegas = discount * root * black.put(forward, strikes, deviations).vega
        faults = {
            "in the money": wrong_side,
            "outside arbitrage bounds": np.isnan(deviations),
            "far in the wings": np.abs(np.log(strikes / forward)) > _WING * deviations,
            "wide spread": spreads > _WIDEST_SPREAD * vegas,
        }
        kept = _sift(left, faults)
        strikes, volatilities = strikes[kept], deviations[kept] / root
        kept = _sift(left, {"out of line with its neighbours": _spikes(strikes, volatilities)})
        return Smile(years, forward, discount, strikes[kept], volatilities[kept])


def _sift(left: Counter[str], faults: dict[str, Flags]) -> Flags:
    """Return where there is no fault, and count each other quote under its first."""
    kept = np.ones_like(next(iter(faults.values())), bool)
    for reason, faulty in faults.items():
        left[reason] += int(np.sum(kept & faulty))
        kept &= ~faulty
    return kept


def _parity(
    strikes: Array, prices: Array, spreads: Array, call: Flags, discount: float | None
) -> tuple[float, float] | None:
    """Return the forward and discount factor, from call − put = discount × (forward − strike).

    Medians are used throughout, so that a stale pair moves neither.
    """
    paired, calls, puts = np.intersect1d(strikes[call], strikes[~call], return_indices=True)
    if paired.size < (_PAIRS_NEEDED if discount is None else 1):
        return None
    gaps = prices[call][calls] - prices[~call][puts]
    if discount is None:
        widths = spreads[call][calls] + spreads[~call][puts]
        tight = widths <= 2 * np.median(widths)
        at, seen, half = paired[tight], gaps[tight], max(int(tight.sum()) // 2, 1)
        discount = float(np.median((seen[:-half] - seen[half:]) / (at[half:] - at[:-half])))
    if not 0.05 < discount < 1.5:
        return None
    nearest = np.argsort(np.abs(gaps))[:_PAIRS_FOR_FORWARD]
    forward = float(np.median((paired + gaps / discount)[nearest]))
    return (forward, discount) if forward > 0 else None


def _spikes(strikes: Array, volatilities: Array) -> Flags:
    """Return the quotes that stand apart from the trend of the seven nearest."""
    if strikes.size < 9:
        return np.zeros(strikes.size, bool)
    near = np.clip(np.arange(strikes.size) - 3, 0, strikes.size - 7)[:, None] + np.arange(7)
    offsets, levels = np.log(strikes[near] / strikes[:, None]), volatilities[near]
    slopes = np.median(np.diff(levels) / np.maximum(np.diff(offsets), 1e-9), axis=1)
    trend = np.median(levels - slopes[:, None] * offsets, axis=1)
    return np.asarray(np.abs(volatilities - trend) > _SPIKE)
