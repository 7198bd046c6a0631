"""The surplus through time, and the hedge against the liability."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.cases import Case, split
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED


def section(subject: Subject) -> Section:
    parts: list[Table | Chart] = []
    kept = (subject.focus, UNHEDGED) in subject.measures.ledgers
    one_path = subject.variants[subject.focus]["paths"] == 1
    if one_path and kept:
        alike = [v for v in subject.shown if subject.variants[v]["paths"] == 1]
        shown = [v for v in alike if (v, UNHEDGED) in subject.measures.ledgers]
        title = "Surplus through time" + subject.for_focus * (len(shown) == 1)
        note = "Cash and hedge assets, less the liability, in the money of each day."
        draw = partial(_draw_surplus, subject, shown)
        parts.append(Chart("surplus", title, draw, note, drawing.grid_height(len(shown))))
    elif len(subject.result.profile):
        parts += _profile(subject, one_path)
    if kept:
        which = "" if one_path else f" on the first {subject.path_noun}"
        note = (
            "A hedge's line is its assets: cash and instruments, after all fees, claims and costs."
            " The gap between it and the liability is the surplus."
        )
        title = f"Liability against hedge{which}{subject.for_focus}"
        parts.append(Chart("tracking", title, partial(_draw_tracking, subject), note, 4.6))
    return Section("Through time", parts)


def _first_path(subject: Subject, case: Case) -> pd.DataFrame:
    rows = subject.measures.ledgers[case]
    paths = rows["path"].to_numpy()
    return rows.iloc[: paths.searchsorted(paths[0], "right")]


def _draw_surplus(subject: Subject, variants: list[str], figure: Figure) -> None:
    titles = [subject.label(variant) * (len(variants) > 1) for variant in variants]
    grid = drawing.panels(figure, titles, sharey=True)
    for axes, variant in zip(grid, variants, strict=True):
        for hedge in subject.hedges(variant):
            rows = _first_path(subject, (variant, hedge))
            axes.plot(
                drawing.timeline(axes, rows, len(grid) > 1),
                rows["surplus"],
                c=subject.colours[hedge],
                lw=1.1,
            )
        drawing.zero_line(axes)
    drawing.amounts(grid[0].yaxis, "Surplus")
    drawing.hedge_legend(figure, subject, list(subject.colours))


def _draw_tracking(subject: Subject, figure: Figure) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    hedges, bare = (
        subject.hedges(bare=False) or [UNHEDGED],
        _first_path(subject, (subject.focus, UNHEDGED)),
    )
    times = drawing.timeline(bottom, bare)
    for hedge in hedges:
        rows = _first_path(subject, (subject.focus, hedge))
        top.plot(times, rows["cash"] + rows["hedge_value"], color=subject.colours[hedge], lw=1.1)
    top.plot(
        times, bare["liability"], color=drawing.INK, lw=2.2 if len(bare) < 500 else 1.1, zorder=1.9
    )
    drawing.amounts(top.yaxis, "Money of the day")
    keys = {hedge: subject.colours[hedge] for hedge in hedges}
    drawing.legend(figure, {"the liability": drawing.INK} | keys)
    states = [
        name for name in ("account", "guarantee") if name in bare and bare[name].notna().any()
    ]
    for name, dashes in zip(states or ["index"], ("-", "--"), strict=False):
        bottom.plot(times, bare[name], dashes, color=drawing.INK, linewidth=1, label=name)
    if states:
        bottom.legend(loc="lower left", bbox_to_anchor=(0, 0.96), ncols=2, borderaxespad=0)
    drawing.amounts(
        bottom.yaxis, "Per policy" if states else "CPI" if subject.is_indexed else "Index"
    )


def _profile(subject: Subject, one_path: bool) -> list[Table | Chart]:
    profile = subject.result.profile
    own = profile[profile["variant"] == subject.focus]
    cases = split(own)

    def draw(figure: Figure) -> None:
        titles = ["P&L so far"] if one_path else ["Mean, and 5% to 95%", "Standard deviation"]
        grid = drawing.panels(figure, titles)
        for (_, hedge), rows in cases.items():
            colour, time = subject.colours[str(hedge)], rows["time"]
            grid[0].plot(time, rows["mean"], color=colour)
            if not one_path:
                grid[0].fill_between(time, rows["p05"], rows["p95"], color=colour, alpha=0.1, lw=0)
                for edge in ("p05", "p95"):
                    grid[0].plot(time, rows[edge], color=colour, linewidth=0.6)
                grid[1].plot(time, rows["std"], color=colour)
        for axes in grid:
            drawing.amounts(axes.xaxis, "Years from sale")
            drawing.amounts(axes.yaxis, "Present value")
        drawing.hedge_legend(figure, subject, subject.hedges())

    paths = int(own["paths"].max())
    note = f"From the first {formatting.count(paths, 'path')}."
    note *= paths < subject.variants[subject.focus]["paths"]
    title = f"Surplus through time: the P&L so far{subject.for_focus}"
    parts: list[Table | Chart] = [Chart("surplus", title, draw, note)]
    if subject.stored("static_weights") is not None and not one_path:
        parts += _by_year(subject, own)
    return parts


def _by_year(subject: Subject, profile: pd.DataFrame) -> list[Table]:
    """Return the mean and standard deviation at up to ten year ends, a column to each."""
    years = [
        time for time in profile["time"].unique() if time > 0 and abs(time - round(time)) < 0.01
    ]
    years = years[:: -((len(years) + 9) // 10 or 1)][::-1]
    if not years:
        return []
    tables = []
    for figure, heading in (("mean", "Mean"), ("std", "Standard deviation")):
        wide = profile.pivot(index="hedge", columns="time", values=figure)[years]
        wide.columns = [f"year_{year:.0f}" for year in years]
        columns = {name: Column(name.replace("_", " ").capitalize()) for name in wide}
        title = f"{heading} of the P&L so far, year by year{subject.for_focus}"
        tables.append(Table(f"{figure}_by_year", title, wide.reset_index(), columns))
    return tables
