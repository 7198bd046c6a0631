"""Greeks, cash and margin along the first path, and the spread of many paths through time."""

from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting, liquidity
from hedgesim.analytics.cases import split
from hedgesim.analytics.path_risk import cash_balance, has_liquidity
from hedgesim.analytics.track import first_path, is_dated
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import INK, Axis, Band, Dots, Line, Mark, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Place, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.state.sensitivity import Sensitivity
from hedgesim.strategies.hedge import UNHEDGED

_GREEKS = {
    "delta": ("Delta", "for a rise of 1%", 0.01),
    "gamma": ("Gamma", "change in that delta, for a rise of 1%", 1e-4),
    "rho": ("DV01", "for a fall of 1 bp", -1e-4),
    "real_rho": ("Real DV01", "for a fall of 1 bp", -1e-4),
    "dv01": ("DV01", "for a fall of 1 bp", 1.0),
    "vega": ("Vega", "for a rise of 1 point", 0.01),
}
"""Each kind's name, its unit on a chart, and what turns the stored figure into that unit."""
_MOST_PANELS = 12


def section(subject: Subject) -> Section:
    ledgers = {
        hedge: first_path(rows)
        for hedge in subject.hedges()
        if (rows := subject.measures.ledgers.get((subject.focus, hedge))) is not None
    }
    # One of many paths is only an illustration.
    place: Place = "open" if subject.has_one_path else "folded"
    which = f" on the first {subject.path_noun}" * (not subject.has_one_path) + subject.for_focus
    parts, said = list[Part](), []
    greeks = subject.stored("greeks_through_time")
    if greeks is not None and greeks["time"].nunique() > 1 and greeks["amount"].any():
        note = (
            "After each day's trades, in present values. A hedge is matched where its line is on"
            " the liability's. Only the Greeks that a hedge or the attribution asked for are known."
        )
        title = f"Greeks: the liability against each hedge{which}"
        parts.append(Chart("greeks", title, partial(_plot_greeks, subject, greeks), note, place))
    if ledgers:
        title, plot = f"Liability against hedge assets{which}", partial(_tracking, subject, ledgers)
        parts.append(Chart("tracking", title, plot, place="python"))
    desks = {hedge: rows for hedge, rows in ledgers.items() if hedge != UNHEDGED}
    if desks and all(map(has_liquidity, desks.values())):
        note = (
            "The desk's own cash account, after posting margin. Below zero, cash is drawn. An index"
            " counts as settled daily, like a future."
        )
        plot = partial(_plot_cash, subject, desks)
        parts.append(Chart("cash", f"Cash and margin{which}", plot, note, place))
        if subject.has_one_path:
            parts.append(table := _cash_calls(subject, desks))
            said = _tell_cash(subject, table.frame)
    return Section("Greeks and cash through time", parts, findings=said)


def _place(name: str) -> tuple[int, float]:
    kind, factor = Sensitivity.of(name)
    return list(_GREEKS).index(kind), float(factor) if kind == "dv01" else bool(factor)


def _plot_greeks(subject: Subject, greeks: pd.DataFrame) -> Plot:
    panels = []
    by_name = {str(name): rows for name, rows in greeks.groupby("greek", sort=False, observed=True)}
    for name in sorted(by_name, key=_place):
        (kind, factor), rows = Sensitivity.of(name), by_name[name]
        heading, unit, scale = _GREEKS[kind]
        sides = {hedge: own for (_, hedge), own in split(rows).items()}
        times, axis = shapes.timeline(owed := sides.pop(None))
        scales = scale * owed["discount"].to_numpy()
        colours = {hedge: subject.colours[str(hedge)] for hedge in sides}
        marks: list[Mark] = [Line(times, owed["amount"].to_numpy() * scales, INK, 2.6)]
        marks += [
            Line(times, own["amount"].to_numpy() * scales, colours[hedge], 1.1)
            for hedge, own in sorted(sides.items(), key=lambda pair: pair[0] == subject.featured)
        ]
        if len(owed) == 1:
            marks = [Dots(m.x, m.y, m.colour) for m in marks if isinstance(m, Line)]
        if kind == "dv01":
            heading += f" at {formatting.count(float(factor), 'year')}"
        elif factor:
            heading += f" to {factor}"
        if rows["amount"].any():
            panels.append(Panel(marks, axis, Axis(unit, from_zero=True), heading))
    key = {"the liability": INK} | subject.key(subject.hedges(bare=False))
    return Plot(panels[:_MOST_PANELS], key, 170, same_x=True)


def _tracking(subject: Subject, ledgers: dict[str, pd.DataFrame]) -> Plot:
    bare, hedges = ledgers[UNHEDGED], subject.hedges(bare=False) or [UNHEDGED]
    times, axis = shapes.timeline(bare)
    lines = [Line(times, bare["liability"] * bare["discount"], INK, 2.2)]
    for hedge in hedges:
        rows = ledgers[hedge]
        assets = (rows["surplus"] + rows["liability"]) * rows["discount"]
        lines.append(Line(times, assets, subject.colours[hedge], 1.1))
    key = {"the liability": INK} | subject.key(hedges)
    return Plot([Panel(lines, axis, shapes.PRESENT_VALUE)], key)


def _plot_cash(subject: Subject, desks: dict[str, pd.DataFrame]) -> Plot:
    panels: list[Panel] = []
    for title, read in (("Cash", cash_balance), ("Initial margin", liquidity.margin)):
        times, axis = shapes.timeline(next(iter(desks.values())))
        lines = [Line(times, read(rows), subject.colours[h], 1.2) for h, rows in desks.items()]
        if not panels or any(np.any(line.y) for line in lines):
            panels.append(Panel(lines, axis, shapes.PRESENT_VALUE, title))
    return Plot(panels, subject.key(list(desks)), 190)


def _cash_calls(subject: Subject, desks: dict[str, pd.DataFrame]) -> Table:
    frame = pd.DataFrame({"hedge": h} | liquidity.cash_calls(rows) for h, rows in desks.items())
    dated, columns = is_dated(next(iter(desks.values()))), {}
    for name, text in (
        ("peak_drawn", "Peak cash drawn"),
        ("worst_day", "Worst day"),
        ("worst_week", "Worst week"),
    ):
        columns[name] = Column(text)
        columns[f"{name}_when"] = Column("On", "general") if dated else Column("Year", "ratio")
    columns["peak_margin"] = Column("Peak initial margin")
    if len(events := subject.result.events):
        calls = events[(events["event"] == "margin_call") & (events["variant"] == subject.focus)]
        if len(calls):
            frame["margin_calls"] = [(calls["hedge"] == hedge).sum() for hedge in desks]
            columns["margin_calls"] = Column("Forced cuts", "whole")
    note = "The worst day and week are the largest outflows after day one, dated at their end."
    return Table("cash", f"Calls on cash{subject.for_focus}", frame, columns, note)


def _tell_cash(subject: Subject, frame: pd.DataFrame) -> list[str]:
    row = frame.set_index("hedge").loc[subject.featured]
    if subject.money.is_nothing(row["peak_drawn"]):
        return []
    week = row.get("worst_week")
    return [
        f"{subject.name((subject.focus, subject.featured))} draws up to"
        f" {subject.money(-row['peak_drawn'])} of cash"
        + (f", and pays out {subject.money(-week)} in its worst week." if week else ".")
    ]


def profile(subject: Subject) -> list[Part]:
    """Return the spread of many paths' P&L so far."""
    table = subject.result.profile
    if (own := table[table["variant"] == subject.focus]).empty:
        return []

    def plot() -> Plot:
        centres: list[Mark] = []
        spreads, axis = list[Mark](), Axis("Years from sale")
        for (_, hedge), rows in split(own).items():
            colour, time = subject.colours[str(hedge)], rows["time"]
            centres += [
                Band(time, rows["p05"], rows["p95"], colour),
                Line(time, rows["mean"], colour),
            ]
            spreads.append(Line(time, rows["std"], colour))
        views = {"Mean, and 5% to 95%": centres, "Standard deviation": spreads}
        panels = [Panel(marks, axis, shapes.PRESENT_VALUE, title) for title, marks in views.items()]
        return Plot(panels, subject.key())

    paths = int(own["paths"].max())
    note = f"From the first {formatting.count(paths, 'path')}."
    note *= paths < subject.variants[subject.focus]["paths"]
    title = f"The whole P&L so far, through time{subject.for_focus}"
    return [Chart("surplus", title, plot, note, "folded"), *_by_year(subject, own)]


def _by_year(subject: Subject, profile: pd.DataFrame) -> list[Table]:
    """Return the mean and standard deviation at up to ten year ends, a column to each."""
    ends = {
        round(time): time for time in profile["time"].unique() if abs(time - round(time)) < 0.01
    }
    years = [time for year, time in ends.items() if year]
    years = years[:: -((len(years) + 9) // 10 or 1)][::-1]
    if not years:
        return []
    tables = []
    for figure, heading in (("mean", "Mean"), ("std", "Standard deviation")):
        wide = profile.pivot(index="hedge", columns="time", values=figure)[years]
        wide.columns = [f"year_{year:.0f}" for year in years]
        columns = {name: Column(name.replace("_", " ").capitalize()) for name in wide}
        title = f"{heading} of the whole P&L so far, by year{subject.for_focus}"
        frame = wide.reset_index()
        tables.append(Table(f"{figure}_by_year", title, frame, columns, place="folded"))
    return tables
