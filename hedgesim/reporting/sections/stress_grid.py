"""What instant moves of the market would do to the surplus."""

from functools import partial

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.track import is_dated
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import Plot
from hedgesim.reporting.parts import Chart, Column, Part, Place, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_CHARTS, _MOST_ROWS = 6, 200
_AGAINST = {"rates": "volatility", "volatility": "rates"}
"""Each factor that equity is moved against, and the one that is then still."""


def section(subject: Subject) -> Section | None:
    if (grid := subject.stored("stress_grid")) is None:
        return None
    hedges = list(dict.fromkeys([subject.featured, UNHEDGED]))
    note = "The change in surplus, with no rebalancing, in the money of that date."
    if not subject.has_one_path:
        note += " It is that of the first sale." if subject.is_history else " Means over the paths."
    parts: list[Part] = []
    said = []
    for number, (_, rows) in enumerate(list(grid.groupby("time"))[:_MOST_CHARTS], 1):
        when = _when(rows)
        place: Place = "open" if number == 1 else "folded"
        title, plot = (
            f"Instant shocks {when}{subject.for_focus}",
            partial(_plot, subject, rows, hedges),
        )
        parts.append(Chart("stress_grid" + f"_{number}" * (number > 1), title, plot, note, place))
    worst = grid[grid["hedge"] == subject.featured].nsmallest(1, "surplus")
    if (row := worst.iloc[0])["surplus"] < 0 and not subject.money.is_nothing(row["surplus"]):
        moves = [f"{n} {_move(n, row[n])}" for n in ("equity", *_AGAINST) if row[n]]
        said.append(
            f"With {subject.name((subject.focus, subject.featured))}, the worst shock in the grid"
            f" is {formatting.listed(moves)} {_when(worst)}, which changes the surplus by"
            f" {subject.money(row['surplus'])}."
        )
    columns = (
        {"date": Column("Date", "general")} if is_dated(grid) else {"time": Column("Year", "ratio")}
    )
    columns |= {"equity": Column("Equity", "percent"), "basis_points": Column("Rates, bp", "whole")}
    columns |= {"volatility": Column("Volatility, relative", "percent")}
    columns |= {"liability": Column("Liability's move"), "hedge_gain": Column("Hedge gain")}
    columns |= {"surplus": Column("Change in surplus")}
    frame = grid.assign(basis_points=grid["rates"] * 1e4)
    title = f"Every shock and hedge{subject.for_focus}"
    parts.append(Table("stress_grid", title, frame, columns, note, "folded", _MOST_ROWS))
    return Section("Instant shocks", parts, findings=said)


def _when(rows: pd.DataFrame) -> str:
    if is_dated(rows):
        return f"on {formatting.day(rows['date'].iloc[0])}"
    years = round(float(rows["time"].iloc[0]), 2)
    return f"after {formatting.count(years, 'year')}" if years else "on day one"


def _move(factor: str, size: float) -> str:
    text = f"{1e4 * size:+.4g} bp" if factor == "rates" else f"{100 * size:+.4g}%"
    return text.replace("-", "−") if size else "0"


def _plot(subject: Subject, rows: pd.DataFrame, hedges: list[str]) -> Plot:
    panels, reach = [], rows["surplus"].abs().max()
    for factor in [name for name in _AGAINST if rows[name].any()] or ["rates"]:
        for hedge in hedges:
            own = rows[(rows["hedge"] == hedge) & (rows[_AGAINST[factor]] == 0)]
            table = own.pivot_table("surplus", "equity", factor)
            table.index = [_move("equity", size) for size in table.index]
            table.columns = [_move(factor, size) for size in table.columns]
            names = "Equity", "Rates" if factor == "rates" else "Volatility, relative"
            panel = shapes.heatmap(table, subject.money.figure, reach, names)
            panels.append(panel._replace(title=hedge))
    return Plot(panels, height=24 * min(rows["equity"].nunique(), 20))
