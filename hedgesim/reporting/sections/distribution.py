"""The spread of P&L over simulated paths, or over dates of sale."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_WITHIN = (1, 3)
_MOST_PANELS = 3


def section(subject: Subject) -> Section | None:
    if subject.variants[subject.focus]["paths"] == 1:
        return None
    rows = []
    for (variant, hedge), sample in subject.measures.samples.items():
        if variant in subject.shown:
            row: dict[str, object] = {"variant": variant, "hedge": hedge}
            row |= {f"p{n:02}": sample.percentile(n / 100) for n in _PERCENTILES}
            size = np.abs(sample.values) / subject.variants[variant]["premium"]
            rows.append(row | {f"within{n}": (size <= n / 100).mean() for n in _WITHIN})
    columns = {f"p{n:02}": Column("Median" if n == 50 else f"{n}%") for n in _PERCENTILES}
    columns |= {f"within{n}": Column(f"Within ±{n}% of premium", "percent") for n in _WITHIN}
    note = "The outer 0.5% at each end is off the scale." * (not subject.is_history)
    if len(_groups(subject)) > 1:
        note = f"A close-up leaves out the widest, and shows any peak that is cut off. {note}"
    title = "Percentiles of P&L" + subject.for_shown
    heading = f"P&L over {subject.path_noun}s{subject.for_focus}"
    chart = Chart("distribution", heading, partial(_draw, subject), note)
    return Section(
        "The distribution", [chart, Table("percentiles", title, pd.DataFrame(rows), columns)]
    )


def _span(subject: Subject, hedges: list[str]) -> tuple[float, float]:
    outer = 0.0 if subject.is_history else 0.005
    samples = [subject.measures.samples[subject.focus, hedge] for hedge in hedges]
    low = min(sample.percentile(outer) for sample in samples)
    high = max(sample.percentile(1 - outer) for sample in samples)
    margin = max(0.03 * (high - low), 1e-5 * subject.money.premium)
    return low - margin, high + margin


def _groups(subject: Subject) -> list[list[str]]:
    """Return the hedges of each panel: each leaves out those too wide for the rest to be read."""
    widths = {hedge: np.ptp(_span(subject, [hedge])) for hedge in subject.hedges()}
    groups = [list(widths)]
    while len(groups) < _MOST_PANELS:
        widest = max(widths[hedge] for hedge in groups[-1])
        if not (narrow := [hedge for hedge in groups[-1] if widths[hedge] < 0.35 * widest]):
            break
        groups.append(narrow)
    return groups


def _draw(subject: Subject, figure: Figure) -> None:
    groups, paths = _groups(subject), subject.variants[subject.focus]["paths"]
    titles = ["All", "Close up", "Closer still"][: len(groups)] if len(groups) > 1 else [""]
    for axes, hedges in zip(drawing.panels(figure, titles), groups, strict=True):
        edges = np.linspace(*_span(subject, hedges), int(np.clip(1.5 * paths**0.5, 10, 70)) + 1)
        peaks = []
        for hedge in hedges:
            ordered = subject.measures.samples[subject.focus, hedge].ordered
            shares, colour = np.diff(ordered.searchsorted(edges)) / paths, subject.colours[hedge]
            outline = np.repeat(edges, 2), np.pad(np.repeat(shares, 2), 1)
            axes.fill(*outline, color=colour, alpha=0.12, linewidth=0)
            axes.plot(*outline, color=colour, linewidth=1.3)
            peaks.append(shares.max())
        axes.set_ylim(0, 1.05 * min(max(peaks), 4 * min(peaks)) or 1.0)
        drawing.amounts(axes.xaxis, "P&L, present value")
        drawing.shares(axes.yaxis, f"Share of {subject.path_noun}s" * (hedges is groups[0]))
        axes.locator_params(axis="x", nbins=7 - len(groups))
    drawing.hedge_legend(figure, subject, groups[0])


def by_date_of_sale(subject: Subject) -> Section | None:
    if not subject.is_history or subject.variants[subject.focus]["paths"] == 1:
        return None
    paths = {hedge: subject.measures.paths[subject.focus, hedge] for hedge in subject.hedges()}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for hedge, rows in paths.items():
            axes.plot(rows["start"].to_numpy(), rows["pnl"], color=subject.colours[hedge])
        drawing.zero_line(axes)
        drawing.amounts(axes.yaxis, "P&L, present value at sale")
        axes.set_xlabel("Date of sale")
        drawing.hedge_legend(figure, subject, list(paths))

    parts: list[Table | Chart] = [Chart("sales", f"P&L of each sale{subject.for_focus}", draw)]
    if (sales := subject.stored("sales")) is not None:
        fair = sales["rider_fee"].nunique() > 1
        title = f"The {'fair rider fee' if fair else 'net liability'} on each date of sale"
        parts.append(Chart("terms", title, partial(_draw_terms, sales, fair), height=2.2))
    worst = {hedge: rows.loc[rows["pnl"].idxmin()] for hedge, rows in paths.items()}
    safest = max(subject.hedges(bare=False) or [UNHEDGED], key=lambda h: worst[h]["pnl"])
    clauses = [
        f"with {subject.name((subject.focus, hedge))} is {formatting.day(worst[hedge]['start'])}"
        f" ({subject.money.outcome(worst[hedge]['pnl'])})"
        for hedge in dict.fromkeys([UNHEDGED, safest])
    ]
    return Section("By date of sale", parts, findings=[f"The worst sale {', and '.join(clauses)}."])


def _draw_terms(sales: pd.DataFrame, fair: bool, figure: Figure) -> None:
    axes = figure.subplots()
    figures = sales["rider_fee" if fair else "net_liability"]
    axes.plot(sales["start"].to_numpy(), figures, color=drawing.INK)
    if fair:
        drawing.shares(axes.yaxis, "Fee a year")
    else:
        drawing.zero_line(axes)
        drawing.amounts(axes.yaxis, "Net liability")
    axes.set_xlabel("Date of sale")
