"""The look of every chart, and the pieces that charts share."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hedgesim.reporting.parts import Chart
from hedgesim.reporting.subject import Subject

INK = "#1d2733"
_WIDTH = 9.0
_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": "#e6e9ed",
    "xtick.color": "#4a5563",
    "ytick.color": "#4a5563",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 6,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "date.converter": "concise",
}


@contextmanager
def _styled(name: str) -> Iterator[None]:
    with mpl.rc_context(_STYLE | {"svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        yield


def figure_of(chart: Chart) -> Figure:
    with _styled(chart.name):
        figure = Figure((_WIDTH, chart.height), layout="constrained")
        chart.draw(figure)
    return figure


def svg_of(chart: Chart) -> str:
    """Return the chart as an element to put inside a page."""
    text, figure = io.StringIO(), figure_of(chart)
    with _styled(chart.name):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = text.getvalue()
    svg = re.sub(
        r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", svg[svg.index("<svg") :], count=1
    )
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)  # they would repeat from chart to chart
    return re.sub(r'(?<= d=")[^"]*', lambda path: _shorten(path[0]), svg)


def _shorten(path: str) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", path).replace(" \n", " ")


def _plain(value: float) -> str:
    return f"{round(value, 12) + 0.0:,.7g}".replace("-", "−")


def amounts(axis: Any, label: str = "") -> None:
    """Label an axis of numbers, all in millions if its ends are that large."""

    def write(value: float, _: object) -> str:
        reach = max(map(abs, axis.get_view_interval()))
        return f"{_plain(value / 1e6)}m" if value and reach >= 1e6 else _plain(value)

    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(write))
    axis.set_label_text(label)


def shares(axis: Any, label: str = "") -> None:
    """Label an axis of decimals in percent."""
    amounts(axis, label)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{_plain(100 * value)}%"))


def zero_line(axes: Axes, upright: bool = False) -> None:
    (axes.axvline if upright else axes.axhline)(0, color="#9aa3ad", linewidth=0.8, zorder=1)


def wrap(text: object, width: int, lines: int = 2) -> str:
    found = textwrap.wrap(str(text), width) or [""]
    return "\n".join(found[:lines]) + "…" * (len(found) > lines)


def legend(figure: Figure, entries: Mapping[str, str | dict[str, Any]]) -> None:
    """Put a key above the chart. An entry is a colour, or the style of a line."""
    styles = [{"color": e, "linewidth": 3} if isinstance(e, str) else e for e in entries.values()]
    labels = [wrap(name, 40, 1) for name in entries]
    fit = len(labels) if sum(len(text) + 7 for text in labels) < 115 else 0
    columns = fit or max(115 // (max(map(len, labels)) + 7), 1)
    figure.set_figheight(figure.get_figheight() + 0.18 * (math.ceil(len(labels) / columns) - 1))
    figure.legend(
        [Line2D([], [], **style) for style in styles],
        labels,
        loc="outside upper left",
        ncols=columns,
        handlelength=1.6,
        columnspacing=1.4,
    )


def hedge_legend(figure: Figure, subject: Subject, hedges: Sequence[str]) -> None:
    legend(figure, {hedge: subject.colours[hedge] for hedge in hedges})


def grid_shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def grid_height(count: int, one_row: float = 3.2) -> float:
    return one_row + 2.2 * (grid_shape(count)[0] - 1)


def panels(figure: Figure, titles: Sequence[str], **sharing: Any) -> list[Axes]:
    """Return axes in a grid, one for each title."""
    height, columns = grid_shape(len(titles))
    grid = list(figure.subplots(height, columns, squeeze=False, **sharing).ravel())
    for spare in grid[len(titles) :]:
        spare.remove()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(wrap(title, 96 // columns))
    return grid[: len(titles)]


def rows(axes: Axes, labels: Sequence[str]) -> None:
    """Label the rows 0, 1, 2, ... of a chart of bars, from the top."""
    axes.set_yticks(range(len(labels)), [wrap(label, 32) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(False, axis="y")


def timeline(axes: Axes, table: pd.DataFrame, narrow: bool = False) -> Any:
    """Return the dates of `table`, or its years if it has none, and label the axis."""
    if "date" in table and pd.notna(table["date"].iloc[0]):
        if narrow:
            locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
            writer = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
            axes.xaxis.set(major_locator=locator, major_formatter=writer)
        return table["date"].to_numpy()
    amounts(axes.xaxis, "Years from sale")
    return table["time"].to_numpy()


def heatmap(axes: Axes, table: pd.DataFrame, write: Any, reach: float, losses: bool) -> None:
    """Shade a table from red, for bad, to blue, and write its figures in where they fit."""
    values = table.to_numpy(float)
    shades = (-values if losses else values) / (reach or 1.0)
    axes.pcolormesh(shades, cmap="RdBu", vmin=-1.25, vmax=1.25, edgecolors="white", linewidth=1)
    rows, columns = values.shape
    if columns <= 10 and rows <= 20:
        size = 9 if columns <= 6 else 6.5
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(shades[row, column]) > 0.7 else INK
            text = "" if np.isnan(value) else write(value)
            style: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
            axes.text(column + 0.5, row + 0.5, text, c=colour, size=size, **style)
    across, down = math.ceil(columns / 10), math.ceil(rows / 20)
    width = max(44 // min(columns, 10), 9)
    labels = [wrap(name, width, 3) for name in table.columns[::across]]
    turned = max(map(len, "\n".join(labels).split("\n"))) * len(labels) > 48
    axes.set_xticks(np.arange(0, columns, across) + 0.5, labels, rotation=90 * turned)
    axes.set_yticks(np.arange(0, rows, down) + 0.5, [wrap(n, 18) for n in table.index[::down]])
    axes.set_ylim(rows, 0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
