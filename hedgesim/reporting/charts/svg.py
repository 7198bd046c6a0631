"""Write a plot as HTML and SVG.

Places are percentages and lines do not scale, so a chart fills any width with its text at one size.
"""

from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from hedgesim.numerics.arrays import Array
from hedgesim.reporting.charts.plot import GRID, RULE, Band, Boxes, Dots, Label, Line, Panel, Plot
from hedgesim.reporting.charts.scales import Scale, scales

_UNITS = 2000
"""The side of the square in which marks are drawn."""
_BUCKETS = 400
_LETTER, _LINE = 6.6, 13  # pixels


def html_of(plot: Plot) -> str:
    key = "".join(
        f'<span><i class="swatch" style="background: {colour}"></i>{escape(name)}</span>'
        for name, colour in plot.key.items()
    )
    panels = "".join(
        _panel(panel, x, y, plot.height)
        for panel, (x, y) in zip(plot.panels, scales(plot), strict=True)
    )
    return f'<div class="key">{key}</div>' * bool(key) + f'<div class="panels">{panels}</div>'


def _panel(panel: Panel, x: Scale, y: Scale, height: float) -> str:
    widest = max((len(row) for text in y.ticks.values() for row in text.split("\n")), default=0)
    deepest = max((text.count("\n") + 1 for text in x.ticks.values()), default=0)
    margin = f"8px 20px {8 + _LINE * deepest}px {max(10 + _LETTER * widest, 28):.0f}px"
    drawn = [_shape(mark, x, y) for mark in panel.backdrop] + [*_grid(panel, x, y)]
    drawn += [_shape(mark, x, y) for mark in panel.marks if not isinstance(mark, Label)]
    title = f"<strong>{escape(panel.title)}</strong> " * bool(panel.title) + escape(panel.y.label)
    return (
        f'<div class="panel"><div>{title}</div><div style="margin: {margin}">'
        f'<svg height="{height:.0f}"><svg class="marks" viewBox="0 0 {_UNITS} {_UNITS}"'
        f' preserveAspectRatio="none">{"".join(drawn)}</svg>{"".join(_texts(panel, x, y))}</svg>'
        f'</div><div class="across">{escape(panel.x.label)}</div></div>'
    )


def _grid(panel: Panel, x: Scale, y: Scale) -> Iterator[str]:
    ends = [-np.inf, np.inf]
    for tick in x.ticks if panel.x.names is None else ():
        colour = RULE if tick == 0 and panel.x.kind != "date" else GRID
        yield _shape(Line([tick, tick], ends, colour, 1), x, y)
    for tick in y.ticks if panel.y.names is None else ():
        yield _shape(Line(ends, [tick, tick], GRID if tick else RULE, 1), x, y)


def _texts(panel: Panel, x: Scale, y: Scale) -> Iterator[str]:
    def write(across: ArrayLike, up: ArrayLike, text: str, drop: float, style: str) -> str:
        place = f'x="{100 * np.asarray(across):.2f}%" y="{100 - 100 * np.asarray(up):.2f}%"'
        return "".join(
            f'<text {place} dy="{drop + _LINE * k:g}" {style}>{escape(row)}</text>'
            for k, row in enumerate(text.split("\n"))
        )

    for tick, text in x.ticks.items():
        yield write(x.share(tick), 0, text, _LINE + 3, 'text-anchor="middle"')
    for tick, text in y.ticks.items():
        drop = 4 - _LINE * text.count("\n") / 2
        yield write(0, y.share(tick), text, drop, 'dx="-6" text-anchor="end"')
    for mark in panel.marks:
        if isinstance(mark, Label):
            across = x.share(mark.x)
            anchor = "middle"
            if mark.lift:  # beside a point, it must stay within the panel
                anchor = "start" if across < 0.2 else "end" if across > 0.8 else anchor
            style = f'text-anchor="{anchor}" style="fill: {mark.colour}"'
            yield write(across, y.share(mark.y), mark.text, 4 - 1.33 * mark.lift, style)


def _shape(mark: Line | Dots | Band | Boxes, x: Scale, y: Scale) -> str:
    def places(across: ArrayLike, up: ArrayLike) -> Array:
        pair = np.broadcast_arrays(np.atleast_1d(x.share(across)), 1 - y.share(up))
        return np.asarray(np.round(np.stack(pair, axis=1) * _UNITS))

    if isinstance(mark, Boxes):
        corners = np.hstack([places(mark.left, mark.bottom), places(mark.right, mark.top)])
        path = "".join(f"M{a} {b}H{c}V{d}H{a}Z" for a, b, c, d in _whole(corners))
        return f'<path d="{path}" fill="{mark.colour}"/>'
    if isinstance(mark, Band):
        outline = np.vstack([places(mark.x, mark.low), places(mark.x, mark.high)[::-1]])
        return f'<path d="{_through(outline)}Z" fill="{mark.colour}" fill-opacity=".13"/>'
    points = places(mark.x, mark.y)
    if isinstance(mark, Dots):
        path = "".join(f"M{a} {b}h.01" for a, b in _whole(points))
        style = f'stroke-width="{1.2 * mark.size:g}" stroke-linecap="round"'
    else:
        runs = np.split(points, np.flatnonzero(np.isnan(points).any(axis=1)))
        path = "".join(_through(_thinned(run)) for run in runs)
        style = f'stroke-width="{mark.width:g}"' + ' stroke-dasharray="4 3"' * mark.dashed
    return f'<path d="{path}" fill="none" stroke="{mark.colour}" {style}/>'


def _whole(points: Array) -> list[list[int]]:
    found: list[list[int]] = points[~np.isnan(points).any(axis=1)].astype(int).tolist()
    return found


def _through(points: Array) -> str:
    whole = points[~np.isnan(points).any(axis=1)].astype(int)
    text = " ".join(map(str, whole.ravel().tolist()))
    return f"M{text}" if text else ""


def _thinned(points: Array) -> Array:
    """Keep a long line's ends, and the highest and lowest point of each short stretch."""
    if (size := len(points) // _BUCKETS) < 3:
        return points
    count = len(points) // size
    stretches, firsts = points[: count * size, 1].reshape(count, size), size * np.arange(count)
    lowest, highest = firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1)
    rest = np.arange(count * size - 1, len(points))
    return np.asarray(points[np.unique(np.concatenate([[0], lowest, highest, rest]))])
