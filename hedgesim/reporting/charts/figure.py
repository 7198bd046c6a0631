"""Draw a plot as a matplotlib figure. Only `Report.figure` imports this, as it is slow to."""

import io
import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hedgesim.reporting.charts import plot as marks
from hedgesim.reporting.charts.plot import GRID, INK, RULE, SOFT, Mark, Panel, Plot
from hedgesim.reporting.charts.scales import Scale, scales, wrap

_WIDTH, _PIXELS_AN_INCH = 9.0, 96


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show itself in a notebook, which a plain figure does only once pyplot is in use."""
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def figure_of(plot: Plot) -> Figure:
    count = len(plot.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    # With no mathematics, users' names stay text.
    with mpl.rc_context({"font.size": 9, "text.parse_math": False, "text.usetex": False}):
        height = rows * (plot.height / _PIXELS_AN_INCH + 0.6) + 0.3
        figure = _Figure((_WIDTH, height), layout="constrained")
        for number, (panel, (x, y)) in enumerate(zip(plot.panels, scales(plot), strict=True), 1):
            axes = figure.add_subplot(rows, columns, number)
            _frame(axes, panel, x, y)
            axes.set_title(wrap(panel.title, 96 // columns), loc="left", size=9.5, weight="bold")
            for box in panel.backdrop:
                _draw(axes, box, x, y, 0)
            for mark in panel.marks:
                _draw(axes, mark, x, y, 2)
        if plot.key:
            labels = [wrap(name, 40, 1) for name in plot.key]
            lines = [Line2D([], [], color=colour, linewidth=3) for colour in plot.key.values()]
            fits = sum(len(text) + 7 for text in labels) < 125
            across = len(labels) if fits else max(115 // (max(map(len, labels)) + 7), 1)
            figure.legend(lines, labels, loc="outside upper left", ncols=across, frameon=False)
    return figure


def _frame(axes: Axes, panel: Panel, x: Scale, y: Scale) -> None:
    axes.spines[:].set_visible(False)
    axes.set_axisbelow(True)
    axes.tick_params(length=0, pad=6, labelcolor=SOFT)
    sides = (axes.xaxis, panel.x, x, axes.axvline), (axes.yaxis, panel.y, y, axes.axhline)
    for side, axis, scale, rule in sides:
        if axis.kind == "date":
            side.axis_date()
        side.set_ticks(list(scale.ticks), list(scale.ticks.values()))
        side.set_label_text(axis.label, color=INK)
        if axis.names is None:
            side.grid(color=GRID)
            if 0 in scale.ticks and axis.kind != "date":
                rule(0, color=RULE, linewidth=0.8, zorder=1)
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))


def _draw(axes: Axes, mark: Mark, x: Scale, y: Scale, layer: int) -> None:
    match mark:
        case marks.Line(across, up, colour, width, dashed):
            style = "--" if dashed else "-"
            axes.plot(x.bounded(across), y.bounded(up), style, c=colour, lw=0.8 * width)
        case marks.Dots(across, up, colour, size):
            axes.plot(x.bounded(across), y.bounded(up), "o", c=colour, ms=size, mew=0)
        case marks.Band(across, low, high, colour):
            axes.fill_between(across, low, high, color=colour, alpha=0.13, linewidth=0)
        case marks.Boxes(left, right, bottom, top, colour):
            a, b, c, d = np.broadcast_arrays(
                np.atleast_1d(x.bounded(left)), x.bounded(right), y.bounded(bottom), y.bounded(top)
            )
            corners = np.transpose([[a, c], [b, c], [b, d], [a, d]], (2, 0, 1))
            boxes = PolyCollection(list(corners), facecolors=colour, linewidths=0, zorder=layer)
            axes.add_collection(boxes, autolim=False)
        case marks.Label(across, up, text, colour, lift):
            axes.annotate(
                text,
                (across, up),
                (0, lift),
                textcoords="offset points",
                color=colour,
                ha="center",
                va="center",
            )
