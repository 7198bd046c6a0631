"""The tables that engines, strategies and books store with a result."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hedgesim.analytics import formatting
from hedgesim.analytics.cases import split
from hedgesim.numerics.arrays import Array
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import (
    INK,
    Axis,
    Boxes,
    Line,
    Mark,
    Panel,
    Plot,
)
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import GREY, Subject

_SHOWN_ELSEWHERE = (
    *("sales", "segments", "optimal_actions", "surrender_boundary"),
    *("static_weights", "static_greeks", "static_fit"),
    *("attribution", "attribution_totals", "attribution_factors", "actual_pnl"),
    *("greeks_through_time", "month_ends", "path_risk", "stress_grid"),
)
# No hedge has these colours.
_ACTIONS = {"stay": "#e4e8ec", "withdraw": "#b9cde0", "skip": "#f0dca0", "surrender": "#8c4a4a"}
_SHADES = ("#a9b4c0", "#5d6c7d", INK)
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
    parts: list[Part] = []
    if found := _first_with(subject, "optimal_actions"):
        note = "The action that costs the insurer most, on each date that the holder can choose."
        title = f"The optimal action by moneyness and year{found[1]}"
        parts.append(Chart("optimal_actions", title, partial(_plot_actions, found[0]), note))
    if (found := _first_with(subject, "surrender_boundary")) and found[0]["account"].notna().any():
        note = (
            "The holder does best to surrender when the account is on or above the line, at the"
            " expected short rate. Where there is no line, it never pays."
        )
        title = f"The surrender boundary{found[1]}"
        parts.append(Chart("surrender_boundary", title, partial(_plot_boundary, found[0]), note))
    return Section("What a rational policyholder does", parts)


def _plot_actions(rows: pd.DataFrame) -> Plot:
    grid = rows.astype({"action": str}).pivot_table("action", "moneyness", "time", "first")
    across, up = _edges(grid.columns), _edges(grid.index)
    marks, key = list[Mark](), {}
    for action, colour in _ACTIONS.items():
        # One box for each unbroken run of a date's cells.
        steps = np.diff((grid == action).to_numpy().T.astype(int), prepend=0, append=0)
        (dates, lows), (_, highs) = np.nonzero(steps == 1), np.nonzero(steps == -1)
        if dates.size:
            marks.append(Boxes(across[dates], across[dates + 1], up[lows], up[highs], colour))
            key[action] = colour
    years = Axis("Years from sale", limits=(across[0], across[-1]))
    return Plot(
        [Panel(marks, years, Axis("Account ÷ guarantee", "share", limits=(up[0], up[-1])))], key
    )


def _edges(middles: ArrayLike) -> Array:
    """Return the edges of cells."""
    places = np.asarray(middles, float)
    gaps = np.diff(places) if places.size > 1 else np.ones(1)
    return np.append(places[0] - gaps[0] / 2, places + np.append(gaps, gaps[-1])[: places.size] / 2)


def _plot_boundary(rows: pd.DataFrame) -> Plot:
    lines, key = [], {}
    for number, (volatility, own) in enumerate(rows.groupby("volatility")):
        lines.append(Line(own["time"], own["account"], _SHADES[number % len(_SHADES)]))
        key[f"volatility {formatting.percent(volatility, 1)}"] = lines[-1].colour
    lines.append(Line(own["time"], own["guarantee"], _ACTIONS["surrender"], dashed=True))
    panel = Panel(lines, Axis("Years from sale"), Axis("Account"))
    return Plot([panel], key | {"guarantee": lines[-1].colour})


def static_portfolios(subject: Subject) -> Section | None:
    if not (found := _first_with(subject, "static_weights")):
        return None
    weights, which = found
    opening = weights[
        weights["time"] == weights.groupby("hedge", observed=True)["time"].transform("min")
    ]
    instruments = list(opening["instrument"].unique())

    def plot() -> Plot:
        panels = []
        for (_, hedge), rows in split(opening).items():
            places = [instruments.index(name) for name in rows["instrument"]]
            bars = list(shapes.bars(places, rows["value"], subject.colours[str(hedge)]))
            across = Axis("Value held", from_zero=True)
            panels.append(Panel(bars, across, shapes.rows(instruments), str(hedge)))
        return Plot(panels, height=10 + 20 * min(len(instruments), 60))

    units = opening.pivot(index="hedge", columns="instrument", values="units")[instruments]
    columns = {name: Column(name, "general") for name in instruments}
    parts: list[Part] = [
        Chart(
            "static_weights",
            f"The portfolios at the start{which}",
            plot,
            "Scales may differ." * (opening["hedge"].nunique() > 1),
        ),
        Table(
            "static_weights",
            f"Units held at the start{which}",
            units.reset_index(),
            columns,
            place="folded",
        ),
    ]
    if found := _first_with(subject, "static_fit"):
        fit = found[0].drop_duplicates("hedge").drop(columns="time")
        note = "A large condition number means huge offsetting positions, which small errors upset."
        parts.append(
            Table("static_fit", f"How well they are determined{which}", fit, None, note, "folded")
        )
    if found := _first_with(subject, "static_greeks"):
        first = found[0][found[0]["time"] == found[0]["time"].min()]
        held = first.pivot(index="greek", columns="hedge", values="hedge_holds")
        owed = first.drop_duplicates("greek").set_index("greek")["liability"]
        headings = {f"hedge_{name}": Column(name, "general") for name in held}
        table = pd.concat([owed, held.set_axis(list(headings), axis=1)], axis=1).reset_index()
        headings = {n: Column(n.capitalize(), "general") for n in ("greek", "liability")} | headings
        parts.append(
            Table(
                "static_greeks",
                f"The Greeks that they match{which}",
                table,
                headings,
                place="folded",
            )
        )
    return Section("The static portfolios", parts)


def segments(subject: Subject) -> Section | None:
    if (rows := subject.stored("segments")) is None:
        return None
    figures = [name for name in ("policies", *_LINES) if name in rows]
    totals = {
        key: rows.groupby(key, observed=True)[figures].sum().reset_index().astype({key: str})
        for key in ("product", "cohort")
        if key in rows
    }

    def plot() -> Plot:
        panels = []
        for key, table in totals.items():
            bars = list(shapes.bars(range(len(table)), table["pnl"], GREY))
            names = shapes.rows(list(table[key]), most=20)
            panels.append(Panel(bars, shapes.PRESENT_VALUE, names, f"By {key}"))
        return Plot(panels, height=20 + 18 * min(max(map(len, totals.values())), 20))

    lines = {"policies": Column("Policies", "whole")} | {n: Column(n.capitalize()) for n in _LINES}
    lines |= {"liability": Column("Closing liability"), "pnl": Column("P&L")}
    title = f"The whole P&L before hedging{subject.for_focus}"
    parts: list[Part] = [Chart("segments", title, plot)]
    for key, table in totals.items():
        columns = {key: Column(key.capitalize(), "general")} | lines
        parts.append(Table(f"by_{key}", f"By {key}", table, columns, place="folded"))
    ordered = totals["product"].sort_values("pnl")
    ends = [
        f"{row['product']} ({subject.money(row['pnl'])})"
        for _, row in ordered.iloc[[-1, 0]].iterrows()
    ]
    said = [f"Before hedging, and with day one, the P&L runs from {ends[1]} to {ends[0]}."]
    text = "The book is hedged as a whole, so hedge gains and costs are not split."
    return Section("By product and cohort", parts, text, said if len(ordered) > 1 else [])


def others(subject: Subject) -> Section:
    """Show any table that no other section knows, such as a plug-in's."""
    parts: list[Part] = [
        Table(name, name.replace("_", " ").capitalize(), table, place="folded", most_rows=30)
        for name, table in subject.result.tables.items()
        if name not in _SHOWN_ELSEWHERE and len(table)
    ]
    return Section("Further tables", parts)
