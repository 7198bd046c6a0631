"""The spread of P&L over simulated paths, or over dates of sale."""

from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.measures import FEWEST_PATHS, level_name
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import INK, Axis, Line, Mark, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.sections.through_time import profile
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_WITHIN = (1, 3)
_MOST_ROWS = 100


def section(subject: Subject) -> Section:
    if subject.is_one_path:
        course = [] if subject.courses else profile(subject)[:1]  # format 1, with no ledger
        return Section("", [Table("measures", "", subject.figures, place="python"), *course])
    parts = [_measures(subject), *_trading(subject)]
    if not subject.has_one_path:
        note = "Lines run from 1% to 99%, boxes from 25% to 75%, and the dot is the mean."
        title = f"P&L after day one, over {subject.path_noun}s{subject.for_focus}"
        chart = Chart("distribution", title, partial(_plot, subject), note)
        parts = [chart, *parts, _percentiles(subject), *profile(subject)]
    return Section("The distribution", parts)


def _measures(subject: Subject) -> Part:
    columns = {"mean": Column("Mean P&L"), "std": Column("Standard deviation")}
    for level in subject.settings.levels:
        name, share = level_name(level), formatting.level(1 - level)
        columns[f"var{name}"] = Column(f"{share} point (VaR{name})", "loss")
        columns[f"tvar{name}"] = Column(f"Worst {share} (CTE{name})", "loss")
    note = "A CTE, or TVaR, is the mean beyond the VaR. Losses are negative. " + (
        "Sales overlap in time, so they are no independent sample and have no standard errors."
        if subject.is_history
        else "± is one standard error."
    )
    title = "The whole P&L, with day one, and its tail"
    return Table("measures", title, subject.figures, columns, note, "folded", _MOST_ROWS)


def _trading(subject: Subject) -> list[Part]:
    shown = subject.figures[subject.figures["variant"].isin(subject.shown)]
    columns = {
        "costs": Column("Trading costs"),
        "turnover": Column("Turnover"),
        "trades": Column("Trades", "whole"),
    }
    note, noun = "Means.", subject.path_noun
    for name, text in (("drawdown", "maximum drawdown"), ("peak_cash", "peak cash drawn")):
        if paths := int(shown[f"{name}_paths"].max()):
            columns[name] = Column(text.capitalize(), "loss")
            note += f" The {text} is over {formatting.count(paths, noun)}."
        else:
            needed = f"every {noun}" if subject.is_history else f"{FEWEST_PATHS} paths"
            note += f" The {text} is left out: it needs simulation.ledger_paths to cover {needed}."
    title = f"Trading, drawdowns and cash{subject.for_shown}"
    return [Table("trading", title, shown, columns, note)]


def _percentiles(subject: Subject) -> Table:
    rows = []
    for (variant, hedge), sample in subject.measures.samples.items():
        if variant in subject.shown:
            row: dict[str, object] = {"variant": variant, "hedge": hedge}
            row |= {f"p{n:02}": sample.percentile(n / 100) for n in _PERCENTILES}
            size = np.abs(sample.values) / subject.variants[variant]["premium"]
            rows.append(row | {f"within{n}": (size <= n / 100).mean() for n in _WITHIN})
    columns = {f"p{n:02}": Column("Median" if n == 50 else f"{n}%") for n in _PERCENTILES}
    columns |= {f"within{n}": Column(f"Within ±{n}% of premium", "percent") for n in _WITHIN}
    title = f"Percentiles of the whole P&L{subject.for_shown}"
    return Table("percentiles", title, pd.DataFrame(rows), columns, place="folded")


def _plot(subject: Subject) -> Plot:
    hedges, marks = subject.hedges(), list[Mark]()
    for place, hedge in enumerate(hedges):
        sample = subject.measures.performances[subject.focus, hedge].sample
        outer, inner = ([sample.percentile(p), sample.percentile(1 - p)] for p in (0.01, 0.25))
        marks += shapes.spread(place, outer, inner, sample.mean().value, subject.colours[hedge])
    panel = Panel(marks, shapes.PRESENT_VALUE, shapes.rows(hedges))
    return Plot([panel], height=30 * len(hedges) + 10)


def by_date_of_sale(subject: Subject) -> Section | None:
    if not subject.is_history or subject.has_one_path:
        return None
    sold = subject.measures.paths[subject.focus, UNHEDGED]["start"].to_numpy()
    amounts = {h: subject.measures.performances[subject.focus, h].amounts for h in subject.hedges()}
    axis = Axis("Date of sale", "date")

    def plot() -> Plot:
        lines = [Line(shapes.days(sold), own, subject.colours[h]) for h, own in amounts.items()]
        upright = Axis("Present value at sale", from_zero=True)
        return Plot([Panel(lines, axis, upright)], subject.key())

    parts: list[Part] = [Chart("sales", f"Each sale's P&L after day one{subject.for_focus}", plot)]
    if (sales := subject.stored("sales")) is not None:
        fair = sales["rider_fee"].nunique() > 1
        figures = sales["rider_fee"] if fair else -sales["net_liability"]
        upright = Axis("Fee a year", "share") if fair else shapes.PRESENT_VALUE
        panel = Panel([Line(shapes.days(sales["start"].to_numpy()), figures, INK)], axis, upright)
        title = f"{'The fair rider fee' if fair else 'Day one'}, by date of sale"
        parts.append(Chart("terms", title, lambda: Plot([panel], height=150)))
    clauses = [
        f"with {subject.name((subject.focus, hedge))} is"
        f" {formatting.day(sold[amounts[hedge].argmin()])} ({subject.money(amounts[hedge].min())})"
        for hedge in dict.fromkeys([UNHEDGED, subject.featured])
    ]
    said = f"After day one, the worst sale {', and '.join(clauses)}."
    return Section("By date of sale", parts, findings=[said])
