"""The pieces that charts share."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgesim.analytics.track import is_dated
from hedgesim.numerics.arrays import Array
from hedgesim.reporting.charts.plot import INK, Axis, Boxes, Dots, Label, Line, Mark, Panel
from hedgesim.reporting.charts.scales import wrap

PRESENT_VALUE = Axis("Present value", from_zero=True)
_RED, _BLUE = np.array([178, 24, 43]), np.array([33, 102, 172])
_MOST_COLUMN_NAMES, _MOST_ROW_NAMES = 5, 20


def days(dates: ArrayLike) -> Array:
    return np.asarray(dates, "datetime64[D]").astype(float)


def timeline(table: pd.DataFrame) -> tuple[Array, Axis]:
    """Return the dates of `table`, or its years if it has none, with their axis."""
    if is_dated(table):
        return days(table["date"].to_numpy()), Axis(kind="date")
    return table["time"].to_numpy(), Axis("Years from sale")


def rows(labels: Sequence[object], label: str = "", most: int = 60) -> Axis:
    """Return an axis that names the rows 0, 1, 2, ... from the top."""
    step = math.ceil(len(labels) / most)
    names = {float(k): wrap(labels[k], 22) for k in range(0, len(labels), step)}
    return Axis(label, names=names, limits=(len(labels) - 0.5, -0.5))


def bars(
    places: ArrayLike,
    sizes: ArrayLike,
    colour: str,
    errors: ArrayLike = math.nan,
    slot: tuple[int, int] = (0, 1),
) -> Iterator[Mark]:
    """Yield level bars, in a `slot` such as the first of three in each row, and their errors."""
    thickness, ends = 0.76 / slot[1], np.asarray(sizes, float)
    middles = np.asarray(places, float) - 0.38 + (slot[0] + 0.5) * thickness
    yield Boxes(0 * ends, ends, middles - 0.45 * thickness, middles + 0.45 * thickness, colour)
    spread = np.asarray(errors, float)
    if not np.isnan(spread).all():
        across = np.stack([ends - spread, ends + spread, np.nan * ends], axis=1)
        yield Line(across.ravel(), np.repeat(middles, 3), INK, 0.8)


def spread(
    place: float, outer: Sequence[float], inner: Sequence[float], mean: float, colour: str
) -> list[Mark]:
    """Return a box with whiskers, and a dot for the mean."""
    box = Boxes(inner[0], inner[1], place - 0.22, place + 0.22, colour)
    dots = Dots(mean, place, INK, 7), Dots(mean, place, "#ffffff", 4.5)
    return [Line(outer, [place, place], colour), box, *dots]


def heatmap(
    table: pd.DataFrame, write: Callable[[float], str], reach: float, names: Sequence[str]
) -> Panel:
    """Shade a table from red, for a loss, to blue, and write its figures in where they fit."""
    height, width = table.shape
    cells: list[Mark] = []
    texts: list[Mark] = []
    for (row, column), value in np.ndenumerate(table.to_numpy(float)):
        if np.isnan(value):
            continue
        depth = 0.04 + 0.86 * min(abs(value) / (reach or 1.0), 1.0)
        shade = 255 + depth * ((_RED if value < 0 else _BLUE) - 255)
        colour = "#" + "".join(f"{round(part):02x}" for part in shade)
        cells.append(Boxes(column - 0.49, column + 0.49, row - 0.48, row + 0.48, colour))
        if width <= _MOST_COLUMN_NAMES + 2 and height <= _MOST_ROW_NAMES:
            texts.append(Label(column, row, write(value), "#ffffff" if depth > 0.62 else INK))
    step = math.ceil(width / _MOST_COLUMN_NAMES)
    letters = max(33 // math.ceil(width / step), 7)
    ticks = {float(k): wrap(table.columns[k], letters, 3) for k in range(0, width, step)}
    across = Axis(names[1], names=ticks, limits=(-0.5, width - 0.5))
    return Panel(cells + texts, across, rows(list(table.index), names[0], _MOST_ROW_NAMES))
