"""The tables that engines, strategies and books store with a result."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.cases import split
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject

_SHOWN_ELSEWHERE = (
    *("sales", "segments", "optimal_actions", "surrender_boundary"),
    *("static_weights", "static_greeks", "static_fit"),
    *("attribution", "attribution_totals", "actual_pnl"),
)
# No hedge has these colours.
_ACTIONS = {"stay": "#e4e8ec", "withdraw": "#b9cde0", "skip": "#f0dca0", "surrender": "#8c4a4a"}
_SHADES = ("#a9b4c0", "#5d6c7d", drawing.INK)
_LINES = ("fees", "charges", "claims", "liability", "pnl")


def _first_with(subject: Subject, name: str) -> tuple[pd.DataFrame, str] | None:
    """Return a table for the first variant that has it, and the words that name that variant."""
    if (table := subject.result.tables.get(name)) is None or table.empty:
        return None
    having = list(table["variant"].unique())
    variant = subject.focus if subject.focus in having else having[0]
    which = f" ({subject.label(variant)})" * (len(subject.variants) > 1)
    return table[table["variant"] == variant], which


def policyholders(subject: Subject) -> Section:
    parts: list[Table | Chart] = []
    if found := _first_with(subject, "optimal_actions"):
        note = "The action that costs the insurer most, on each date that the holder can choose."
        title = f"The optimal action by moneyness and year{found[1]}"
        parts.append(Chart("optimal_actions", title, partial(_draw_actions, found[0]), note, 3.6))
    if (found := _first_with(subject, "surrender_boundary")) and found[0]["account"].notna().any():
        note = (
            "The holder does best to surrender when the account is on or above the line, at the"
            " expected short rate. Where there is no line, it never pays."
        )
        title = f"The surrender boundary{found[1]}"
        parts.append(Chart("surrender_boundary", title, partial(_draw_boundary, found[0]), note))
    return Section("What a rational policyholder does", parts)


def _draw_actions(rows: pd.DataFrame, figure: Figure) -> None:
    axes, seen = figure.subplots(), set(rows["action"])
    colours = {action: colour for action, colour in _ACTIONS.items() if action in seen}
    codes = rows.assign(code=rows["action"].astype(str).map({a: k for k, a in enumerate(colours)}))
    grid = codes.pivot_table(index="moneyness", columns="time", values="code", aggfunc="first")
    shades = ListedColormap(list(colours.values()))
    limits = {"vmin": -0.5, "vmax": len(colours) - 0.5}
    axes.pcolormesh(grid.columns, grid.index, grid, cmap=shades, rasterized=True, **limits)  # type: ignore[arg-type]
    drawing.amounts(axes.xaxis, "Years from sale")
    drawing.shares(axes.yaxis, "Account ÷ guarantee")
    drawing.legend(figure, {name: {"color": c, "linewidth": 8} for name, c in colours.items()})


def _draw_boundary(rows: pd.DataFrame, figure: Figure) -> None:
    axes, keys = figure.subplots(), {}
    for number, (volatility, own) in enumerate(rows.groupby("volatility")):
        style = {"color": _SHADES[number % len(_SHADES)]}
        axes.plot(own["time"], own["account"], **style)  # type: ignore[arg-type]
        keys[f"volatility {formatting.percent(volatility, 1)}"] = style
    keys["guarantee"] = {"color": drawing.INK, "linestyle": ":"}
    axes.plot(own["time"], own["guarantee"], **keys["guarantee"])  # type: ignore[arg-type]
    drawing.amounts(axes.xaxis, "Years from sale")
    drawing.amounts(axes.yaxis, "Account")
    drawing.legend(figure, keys)


def static_portfolios(subject: Subject) -> Section | None:
    if not (found := _first_with(subject, "static_weights")):
        return None
    weights, which = found
    opening = weights[
        weights["time"] == weights.groupby("hedge", observed=True)["time"].transform("min")
    ]
    instruments = list(opening["instrument"].unique())

    def draw(figure: Figure) -> None:
        cases = split(opening)
        grid = drawing.panels(figure, [str(hedge) for _, hedge in cases], sharey=True)
        for axes, ((_, hedge), rows) in zip(grid, cases.items(), strict=True):
            places = [instruments.index(name) for name in rows["instrument"]]
            axes.barh(places, rows["value"], 0.7, color=subject.colours[str(hedge)])
            drawing.zero_line(axes, upright=True)
            drawing.amounts(axes.xaxis, "Value held")
            axes.locator_params(axis="x", nbins=3)
            drawing.rows(axes, instruments)

    height = drawing.grid_height(opening["hedge"].nunique(), 1.2 + 0.24 * len(instruments))
    units = opening.pivot(index="hedge", columns="instrument", values="units")[instruments]
    columns = {name: Column(name, "general") for name in instruments}
    parts: list[Table | Chart] = [
        Chart(
            "static_weights",
            f"The portfolios at the start{which}",
            draw,
            "Scales may differ." * (opening["hedge"].nunique() > 1),
            height,
        ),
        Table("static_weights", f"Units held at the start{which}", units.reset_index(), columns),
    ]
    if found := _first_with(subject, "static_fit"):
        fit = found[0].drop_duplicates("hedge").drop(columns="time")
        note = "A large condition number means huge offsetting positions, which small errors upset."
        parts.append(Table("static_fit", f"How well they are determined{which}", fit, note=note))
    if found := _first_with(subject, "static_greeks"):
        first = found[0][found[0]["time"] == found[0]["time"].min()]
        held = first.pivot(index="greek", columns="hedge", values="hedge_holds")
        owed = first.drop_duplicates("greek").set_index("greek")["liability"]
        headings = {f"hedge_{name}": Column(name, "general") for name in held}
        table = pd.concat([owed, held.set_axis(list(headings), axis=1)], axis=1).reset_index()
        headings = {n: Column(n.capitalize(), "general") for n in ("greek", "liability")} | headings
        parts.append(Table("static_greeks", f"The Greeks that they match{which}", table, headings))
    return Section("The static portfolios", parts)


def segments(subject: Subject) -> Section | None:
    if (rows := subject.stored("segments")) is None:
        return None
    totals = {
        key: rows.groupby(key, observed=True)[["policies", *_LINES]].sum().reset_index()
        for key in ("product", "cohort")
    }

    def draw(figure: Figure) -> None:
        grid = drawing.panels(figure, [f"By {key}" for key in totals])
        for axes, (key, table) in zip(grid, totals.items(), strict=True):
            axes.barh(range(len(table)), table["pnl"], 0.7, color=subject.colours["unhedged"])
            places = np.arange(0, len(table), (len(table) + 19) // 20)
            axes.set_yticks(places, [drawing.wrap(n, 22, 1) for n in table[key].iloc[places]])
            axes.invert_yaxis()
            axes.grid(False, axis="y")
            drawing.zero_line(axes, upright=True)
            drawing.amounts(axes.xaxis, "Mean P&L, present value")

    height = 1.3 + 0.2 * min(max(map(len, totals.values())), 20)
    lines = {"policies": Column("Policies", "whole")} | {n: Column(n.capitalize()) for n in _LINES}
    lines |= {"liability": Column("Left owing"), "pnl": Column("P&L")}
    parts: list[Table | Chart] = [
        Chart("segments", f"P&L before hedging{subject.for_focus}", draw, height=height)
    ]
    for key, table in totals.items():
        columns = {key: Column(key.capitalize(), "general")} | lines
        parts.append(Table(f"by_{key}", f"By {key}", table.astype({key: str}), columns))
    ordered = totals["product"].sort_values("pnl")
    ends = [
        f"{row['product']} ({subject.money(row['pnl'])})"
        for _, row in ordered.iloc[[-1, 0]].iterrows()
    ]
    said = [f"Before hedging, the best product is {ends[0]} and the worst {ends[1]}."]
    text = "The book is hedged as a whole, so hedge gains and costs are not split."
    return Section("By product and cohort", parts, text, said if len(ordered) > 1 else [])


def others(subject: Subject) -> Section:
    """Show any table that no other section knows, such as a plug-in's."""
    parts: list[Table | Chart] = [
        Table(name, name.replace("_", " ").capitalize(), table, most_rows=30)
        for name, table in subject.result.tables.items()
        if name not in _SHOWN_ELSEWHERE and len(table)
    ]
    return Section("Further tables", parts)
