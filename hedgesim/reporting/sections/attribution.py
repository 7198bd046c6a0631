"""Where the P&L came from."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.attribution import CONVEXITY, attribute
from hedgesim.analytics.cases import split
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.simulation.attribution import LINES
from hedgesim.strategies.hedge import UNHEDGED

_CAUSES = {
    "sale": "the price at the sale",
    "equity": "equity moves",
    "convexity": "gamma net of time and fees",
    "rates": "interest rates",
    "volatility": "volatility",
    "inflation": "inflation",
    "costs": "trading costs",
    "mortality": "mortality",
    "behaviour": "policyholder behaviour",
    "basis": "the fund's basis",
    "unexplained": "the unexplained rest",
}
_TEXT = (
    "Each period's P&L is split by cause, and the lines add up to the ledger exactly. Gamma is what"
    " large moves cost, and time and fees are what the hedger's model allows for them, so charts"
    " show the three together. The other lines are departures from that model. The unexplained"
    " rest holds higher-order terms, and grows with the length of a step."
)
_FEWEST_PATHS, _MOST_VARIANTS = 20, 12
_MATERIAL = 0.001  # of the premium
_CLEAR = 3  # standard errors: many lines are looked at, so the usual two would mislead


def section(subject: Subject) -> Section | None:
    if subject.stored("attribution_totals") is None:
        return None
    variants = list(subject.variants) if len(subject.variants) <= _MOST_VARIANTS else subject.shown
    cases = [case for case in subject.cases if case[0] in variants]
    totals = subject.result.tables["attribution_totals"]
    table = attribute(totals, cases, subject.measures.has_errors)
    own = table[table["variant"] == subject.focus]
    lines, causes = _visible(subject, own, LINES), _visible(subject, own, _CAUSES)
    net = {row["hedge"]: row for row in own[own["side"] == "net"].to_dict("records")}
    paths, noun = net[UNHEDGED]["paths"], subject.path_noun
    note = ""
    if paths < subject.variants[subject.focus]["paths"]:
        note = (
            f"From {formatting.first(paths, noun)} only, so totals differ from the results"
            ' above; simulation.attribution = "all" uses every one. '
        )
    note += "Lines reach one standard error." * bool(pd.notna(net[UNHEDGED]["total_error"]))
    title = f"{'P&L' if paths == 1 else 'Mean P&L and risk'} by cause{subject.for_focus}"
    height = 1.3 + len(causes) * (0.14 + 0.075 * len(net))
    parts: list[Table | Chart] = [
        Chart("attribution", title, partial(_draw_bars, subject, net, causes), note, height),
        _by_side(subject, own, lines),
    ]
    if subject.variants[subject.focus]["paths"] == 1 and subject.stored("attribution") is not None:
        moving = [name for name in causes if name != "sale"]
        title = f"The P&L so far, by cause{subject.for_focus}"
        note = "Scales differ. A hedge that does nothing about a cause is left out of its panel."
        draw, height = (
            partial(_draw_running, subject, moving),
            drawing.grid_height(len(moving), 2.6),
        )
        parts.append(Chart("attribution_through_time", title, draw, note, height))
    columns = {name: Column(_heading(name)) for name in _visible(subject, table, LINES)}
    columns["total"] = Column("Total")
    columns["unexplained_share"] = Column("Rest ÷ gross", "percent")
    note = "Gross is the sum of the sizes of the named lines, period by period, on both sides."
    title = "Liability and hedge together" + subject.for_focus * (len(variants) == 1)
    together = table[table["side"] == "net"].drop(columns="side")
    parts.append(Table("attribution", title, together, columns, note))
    return Section("Where the P&L came from", parts, _TEXT, _tell(subject, net, causes))


def _visible(subject: Subject, table: pd.DataFrame, lines: Iterable[str]) -> list[str]:
    """Return the unexplained rest, and the lines that do not round to nothing on every path."""
    write = subject.money.figure
    sizes = {line: np.fmax(table[line].abs(), table[f"{line}_std"]).max() for line in lines}
    return [line for line, x in sizes.items() if line == "unexplained" or write(x) != write(0.0)]


def _by_side(subject: Subject, table: pd.DataFrame, lines: list[str]) -> Table:
    """Return a row for the liability, and one for each hedge alone."""
    bare = table["hedge"] == UNHEDGED
    rows = table[table["side"] == np.where(bare, "liability", "hedge")]
    rows = rows.assign(hedge=rows["hedge"].replace(UNHEDGED, "the liability")).drop(columns="side")
    columns = {name: Column(_heading(name)) for name in (*lines, "total")}
    title = f"The liability, and each hedge alone{subject.for_focus}"
    return Table("attribution_by_side", title, rows.reset_index(drop=True), columns)


def _heading(cause: str) -> str:
    return "Gamma, time and fees" if cause == "convexity" else cause.replace("_", " ").capitalize()


def _draw_bars(
    subject: Subject, net: dict[str, dict[str, Any]], causes: list[str], figure: Figure
) -> None:
    views = {"": ""} if net[UNHEDGED]["paths"] == 1 else {"Mean": "", "Standard deviation": "_std"}
    grid, thickness = drawing.panels(figure, list(views), sharey=True), 0.8 / len(net)
    for axes, suffix in zip(grid, views.values(), strict=True):
        for number, (hedge, row) in enumerate(net.items()):
            places = np.arange(len(causes)) - 0.4 + (number + 0.5) * thickness
            sizes = np.array([row[cause + suffix] for cause in causes])
            axes.barh(places, sizes, 0.9 * thickness, color=subject.colours[hedge])
            if not suffix and pd.notna(row["total_error"]):
                errors = np.array([row[f"{cause}_error"] for cause in causes])
                axes.hlines(places, sizes - errors, sizes + errors, drawing.INK, linewidth=0.7)
        drawing.zero_line(axes, upright=True)
        drawing.amounts(axes.xaxis, "Present value")
        drawing.rows(axes, [_heading(cause) for cause in causes])
    drawing.hedge_legend(figure, subject, list(net))


def _draw_running(subject: Subject, causes: list[str], figure: Figure) -> None:
    sides = split(subject.stored("attribution"))
    owed = sides[subject.focus, None]
    grid = drawing.panels(figure, [_heading(cause) for cause in causes])
    for axes, cause in zip(grid, causes, strict=True):
        lines = list(CONVEXITY) if cause == "convexity" else [cause]
        times = drawing.timeline(axes, owed, narrow=True)
        bare = owed[lines].to_numpy().sum(axis=1)
        axes.plot(times, np.cumsum(bare), color=subject.colours[UNHEDGED], linewidth=1)
        for hedge in subject.hedges(bare=False):
            own = sides[subject.focus, hedge][lines].to_numpy().sum(axis=1)
            if np.abs(np.cumsum(own)).max() > 1e-7 * subject.money.premium:
                axes.plot(times, np.cumsum(bare + own), color=subject.colours[hedge], linewidth=1)
        drawing.amounts(axes.yaxis, "Present value" * axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    drawing.hedge_legend(figure, subject, subject.hedges())


def _tell(subject: Subject, net: dict[str, dict[str, Any]], causes: list[str]) -> list[str]:
    money, row = subject.money, net[subject.featured]
    start = f"With {subject.name((subject.focus, subject.featured))}{subject.for_focus}"
    least = _MATERIAL * money.premium
    large = [
        name
        for name in sorted(causes, key=lambda name: -abs(row[name]))
        if abs(row[name]) > least and not abs(row[name]) < _CLEAR * row[f"{name}_error"]
    ][:3]
    listed = [f"{_CAUSES[name]} ({money(row[name])})" for name in large]
    if subject.variants[subject.focus]["paths"] == 1:
        return [f"{start}, the P&L comes mostly from {formatting.listed(listed)}."] if large else []
    everyone = row["paths"] == subject.variants[subject.focus]["paths"]
    if not everyone and (subject.is_history or row["paths"] < _FEWEST_PATHS):
        return []
    risky = sorted(causes, key=lambda name: -row[f"{name}_std"])
    risky = [name for name in risky[:2] if row[f"{name}_std"] >= 0.5 * row[f"{risky[0]}_std"]]
    text = f"{start}, the risk comes mostly from {', and from '.join(_CAUSES[n] for n in risky)}"
    return [text + (f"; the mean is moved by {formatting.listed(listed)}." if large else ".")]
