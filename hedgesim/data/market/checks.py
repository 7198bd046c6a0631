"""Faults in a history: gaps, impossible values, stale runs, and jumps of a split or a unit."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgesim.core import notes
from hedgesim.data.sources import SeriesKind
from hedgesim.numerics.arrays import Array, Dates

# New York shut for 7 days in September 2001. Closures of up to 21 draw a warning, not an error.
_CLOSURE_DAYS = 7
_HOLE_DAYS = 21
_STALE_ROWS = 5
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])
_SHOWN = 3


class Finding(NamedTuple):
    """A fault, and the dates on which a run would meet it."""

    topic: str
    first: np.datetime64
    last: np.datetime64
    text: str
    fatal: bool = False
    minor: bool = False
    """Worth stating, but no cause for a warning."""


def spacing(dates: Dates) -> float:
    """Return the usual number of days between rows."""
    return float(np.median(np.diff(dates).astype(int))) if dates.size > 1 else 1.0


def frequency(dates: Dates) -> str:
    """Name the usual spacing of dates."""
    days = spacing(dates)
    named = {"daily": (1, 4), "weekly": (5, 9), "monthly": (27, 33), "quarterly": (88, 94)}
    named["annual"] = (360, 370)
    return next((name for name, (a, b) in named.items() if a <= days <= b), "irregular")


def shelf_life(known: Dates) -> np.timedelta64:
    """Return how long after the last row its value may still be used."""
    days = spacing(known[-24:])
    return np.timedelta64(4 if days <= 4 else int(days), "D")


def gaps(dates: Dates, known: Dates) -> list[Finding]:
    """Find steps far longer than those around them, so that a change of frequency is no gap."""
    steps = np.diff(dates).astype(int)
    # A list of the dates on which a policy rate changed has long steps, and no holes.
    regular = bool(steps.size and np.mean(steps <= 1.2 * spacing(dates) + 3) > 0.75)
    found = []
    for k in np.flatnonzero(steps > _CLOSURE_DAYS):
        sides = [side for side in (steps[max(k - 9, 0) : k], steps[k + 1 : k + 10]) if side.size]
        usual = max((np.median(side) for side in sides), default=steps[k])
        if steps[k] > 1.6 * usual:
            text = f"a gap of {steps[k]} days, with no value between {dates[k]} and {dates[k + 1]}"
            hole = regular and bool(steps[k] > max(_HOLE_DAYS, 3.2 * usual))
            found.append(Finding("gaps", known[k] + int(usual), known[k + 1] - 1, text, hole))
    return found


def _spells(quoted: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the first and last row of each spell without a quote, after the first quote."""
    edges = np.flatnonzero(np.diff(np.append(quoted, True).astype(int), prepend=0))[1:]
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def short_absences(dates: Dates, quoted: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the spells in which a tenor is missing, as against no longer issued."""
    return [(a, b) for a, b in _spells(quoted) if (dates[b] - dates[a]).astype(int) <= _HOLE_DAYS]


def absences(dates: Dates, known: Dates, quoted: NDArray[np.bool_]) -> list[Finding]:
    """Find the long spells, after its first quote, in which a curve lacks one of its tenors."""
    return [
        Finding(
            "absent tenors", known[a], known[b], f"nothing is quoted from {dates[a]} to {dates[b]}"
        )
        for a, b in sorted({*_spells(quoted)} - {*short_absences(dates, quoted)})
    ]


def carried(dates: Dates, known: Dates, quotes: Array, standing: Array) -> list[Finding]:
    """Find the days on which a curve uses earlier quotes: a doubt if they are half of it."""
    quoted, used = (np.sum(~np.isnan(values), axis=1) for values in (quotes, standing))
    found = []
    for k in np.flatnonzero(quoted < used):
        text = (
            f"on {dates[k]}, {quoted[k]} of {used[k]} tenors {'is' if quoted[k] == 1 else 'are'}"
            " quoted; the rest are carried forward from their last quotes"
        )
        minor = bool(2 * quoted[k] > used[k])
        topic = "days with a tenor carried forward" if minor else "days with few tenors"
        found.append(Finding(topic, known[k], known[k], text, minor=minor))
    return found


def odd_values(dates: Dates, known: Dates, values: Array, kind: SeriesKind) -> list[Finding]:
    """Find values that cannot be right, and moves that look like an error."""
    found = []
    if kind != "rate":
        for k in np.flatnonzero(values <= 0).tolist():
            text = f"the value on {dates[k]} is {values[k]:g}, which is not positive"
            found.append(Finding("non-positive values", known[k], known[k], text, fatal=True))
        dates, known, values = dates[values > 0], known[values > 0], values[values > 0]
    if values.size < 2:
        return found
    if kind in ("price", "volatility"):  # rates and price indices do stand still
        found += _stale_runs(dates, known, values)
    for k, cause in _rate_jumps(values) if kind == "rate" else _level_jumps(values, kind):
        text = (
            f"a jump from {values[k]:.6g} on {dates[k]} to {values[k + 1]:.6g} on {dates[k + 1]}"
            f" looks like {cause}"
        )
        found.append(Finding("jumps", known[k], known[k + 1], text))
    return found


def _stale_runs(dates: Dates, known: Dates, values: Array) -> list[Finding]:
    weekdays = np.is_busday(dates)  # some files repeat Friday's value over the weekend
    dates, known, values = dates[weekdays], known[weekdays], values[weekdays]
    edges = np.concatenate(([0], np.flatnonzero(np.diff(values)) + 1, [values.size]))
    found = []
    for run in np.flatnonzero(np.diff(edges) >= _STALE_ROWS):
        a, b = edges[run], edges[run + 1] - 1
        text = f"the value is stale at {values[a]:.6g} from {dates[a]} to {dates[b]}"
        found.append(Finding("stale runs", known[a], known[b], text))
    return found


def is_jumpy(values: Array) -> bool:
    """Tell whether levels move as a volatility index does: far each day, and nowhere in years."""
    if values.size < 250 or values.min() < 5 or values.max() > 200:
        return False
    logs = np.log(values)
    daily, yearly = (np.median(np.abs(logs[k:] - logs[:-k])) for k in (1, 200))
    return bool(daily > 0.025 and yearly < 10 * daily)


def _level_jumps(values: Array, kind: SeriesKind) -> list[tuple[int, str]]:
    moves = np.abs(np.diff(np.log(values)))
    # The S&P 500's worst day was a ratio of 1.26, and the VIX's largest 2.16.
    least = np.log(4 if is_jumpy(values) else {"price": 1.4, "cpi": 1.08, "volatility": 4}[kind])
    jumps = []
    for k in np.flatnonzero(moves > least).tolist():
        around = np.delete(moves[max(k - 10, 0) : k + 11], min(k, 10))
        if around.size and moves[k] < min(8 * np.median(around), np.log(8)):
            continue
        split = _SPLITS[np.argmin(np.abs(np.log(_SPLITS) - moves[k]))]
        if kind == "cpi":
            jumps.append((k, "a change of base or unit"))
        elif abs(np.log(split) - moves[k]) < 0.08:
            jumps.append((k, f"a split or a change of unit, by a factor of {split:g}"))
        else:
            jumps.append((k, "a split, a change of unit or a wrong value"))
    return jumps


def _rate_jumps(values: Array) -> list[tuple[int, str]]:
    low, high = np.sort(np.abs([values[:-1], values[1:]]), axis=0)
    suspect = (high > 20 * low) & (high > 0.01) & (low > 0) | (np.abs(np.diff(values)) > 0.15)
    return [(int(k), "a change of unit or a wrong value") for k in np.flatnonzero(suspect)]


def report(name: str, findings: list[Finding]) -> None:
    """Warn of a history's findings, and state the minor ones."""
    for tell, minor in ((notes.warn, False), (notes.inform, True)):
        for text in _summarise([finding for finding in findings if finding.minor == minor]):
            tell(f"{name}: {text}")


def _summarise(findings: list[Finding]) -> list[str]:
    """Return the first few findings on each topic, and a count of the rest."""
    seen: Counter[str] = Counter()
    lines = []
    for finding in findings:
        seen[finding.topic] += 1
        if seen[finding.topic] <= _SHOWN:
            lines.append(finding.text)
    return lines + [f"{n - _SHOWN} more {topic}" for topic, n in seen.items() if n > _SHOWN]
