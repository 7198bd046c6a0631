"""The limits and ticks of an axis."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hedgesim.numerics.arrays import Array
from hedgesim.reporting.charts.plot import Axis, Band, Boxes, Mark, Plot

_STEPS_UP, _STEPS_ACROSS, _STEPS_BESIDE_NAMES = 7.5, 6.5, 4.6
"""The most gaps between ticks that fit on a phone."""
_MOST_YEARS, _MOST_MONTHS = 6, 4
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 36, 60, 120, 240, 600)


class Scale(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, values: ArrayLike) -> Array:
        """Return how far along the axis the values lie, from 0 to 1."""
        return (self.bounded(values) - self.low) / (self.high - self.low)

    def bounded(self, values: ArrayLike) -> Array:
        """Return the values, with the infinite ones at the ends."""
        least, most = sorted((self.low, self.high))
        found = np.nan_to_num(np.asarray(values, float), nan=np.nan, posinf=most, neginf=least)
        return np.asarray(found)


def scales(plot: Plot) -> Iterator[tuple[Scale, Scale]]:
    """Yield each panel's horizontal and vertical scale."""
    every = [mark for panel in plot.panels for mark in panel.marks]
    for panel in plot.panels:
        across, up = (every if same else panel.marks for same in (plot.same_x, plot.same_y))
        steps = _STEPS_ACROSS if panel.y.names is None else _STEPS_BESIDE_NAMES
        yield _scale(panel.x, _reach(across, 0), steps), _scale(panel.y, _reach(up, 1), _STEPS_UP)


def _reach(marks: Sequence[Mark], side: int) -> Array:
    def edges(mark: Mark) -> list[ArrayLike]:
        if isinstance(mark, Boxes):
            return [mark.bottom, mark.top] if side else [mark.left, mark.right]
        if isinstance(mark, Band):
            return [mark.low, mark.high] if side else [mark.x]
        return [mark.y if side else mark.x]

    found = np.concatenate([[], *(np.ravel(x).astype(float) for m in marks for x in edges(m))])
    return np.asarray(found[np.isfinite(found)])


def _scale(axis: Axis, values: Array, steps: float) -> Scale:
    if axis.from_zero or not values.size:
        values = np.append(values, 0.0)
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-9 * max(abs(low), abs(high), 1e-3):
        low, high = low - 1, high + 1
    margin = (high - low) * (0.01 if axis.kind == "date" else 0.05)
    low, high = axis.limits or (low - margin * (low != 0), high + margin)
    if axis.names is not None:
        return Scale(low, high, dict(axis.names))
    ticks = _dates(low, high) if axis.kind == "date" else _round(axis, low, high, steps)
    return Scale(low, high, ticks)


def _round(axis: Axis, low: float, high: float, steps: float) -> dict[float, str]:
    rough = (high - low) / steps
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(k * power for k in (1, 2, 5, 10) if k * power >= rough)
    times, suffix = (100.0, "%") if axis.kind == "share" else (1.0, "")
    for size, letter in ((1e4, "k"), (1e6, "m"), (1e9, "bn")):
        if axis.kind == "amount" and max(abs(low), abs(high)) >= size:
            times, suffix = 1 / (1e3 if letter == "k" else size), letter
    return {
        k * step: f"{round(k * step * times, 12):,.7g}".replace("-", "−") + suffix * bool(k)
        for k in range(math.ceil(low / step), math.floor(high / step) + 1)
    }


def _dates(low: float, high: float) -> dict[float, str]:
    first, last = (np.datetime64(day, "D") for day in (math.ceil(low), math.floor(high)))
    if high - low < 75:
        days, form = np.arange(first, last + 1, math.ceil((high - low) / 4)), "%d %b"
    else:
        months = np.arange(first.astype("M8[M]"), last.astype("M8[M]") + 1)
        months = months[months.astype("M8[D]") >= first]
        fits = (
            k for k in _MONTH_STEPS if months.size <= k * (_MOST_YEARS if k >= 12 else _MOST_MONTHS)
        )
        step = next(fits, 1200)
        days = months[(months.astype(int) + 12 * 1970) % step == 0].astype("M8[D]")
        form = "%Y" if step >= 12 else "%b %Y"
    return {float(day.astype(int)): day.item().strftime(form) for day in days}


def wrap(text: object, width: int, lines: int = 2) -> str:
    found = textwrap.wrap(str(text), width) or [""]
    return "\n".join(found[:lines]) + "…" * (len(found) > lines)
