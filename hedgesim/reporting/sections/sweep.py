"""How the answer depends on what was swept."""

import itertools
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.outcome import RUN
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_MATRICES, _MOST_BARS, _MOST_COMPARED = 4, 40, 6


def section(subject: Subject) -> Section | None:
    if len(subject.variants) == 1:
        return None
    labels = [item["labels"] for item in subject.variants.values()]
    keys = [key for key in subject.keys if len({own.get(key) for own in labels}) > 1]
    parts: list[Table | Chart] = []
    title = "Across the runs" if RUN in keys else "Across the sweep"
    if len(keys) > 1 and RUN not in keys:
        for pair in _pairs(keys):
            parts += _matrices(subject, keys, *pair, first=not parts)
        if _is_behaviour(*_pairs(keys)[0]):
            title = "Assumed against actual behaviour"
    elif (
        len(keys) == 1 and len(labels) > 2 and all(_is_number(x) for x in _values(subject, keys[0]))
    ):
        heading = f"P&L by {subject.key_name(keys[0])}"
        parts.append(Chart("sweep", heading, partial(_draw_lines, subject, keys[0])))
    else:
        count = min(len(labels), _MOST_BARS)
        note = f"The first {count} variants are shown. " * (count < len(labels))
        note += "Lines reach one standard error." * bool(
            subject.figures["mean_error"].notna().any()
        )
        height = 1.4 + count * (0.25 + 0.06 * len(subject.colours))
        parts.append(Chart("sweep", "P&L side by side", partial(_draw_bars, subject), note, height))
    if len(labels) <= _MOST_COMPARED and (changes := _changes(subject)):
        parts.append(changes)
    told = bool(subject.cascades) and len(labels) <= 3
    return Section(title, parts, findings=[] if told else _tell_price(subject) + _tell(subject))


def _changes(subject: Subject) -> Table | None:
    """Compare each variant with the focus, hedge by hedge."""
    rows = [
        {"variant": variant, "hedge": hedge} | found
        for variant, hedge in subject.cases
        if variant != subject.focus and hedge in subject.hedges() and not subject.is_one_path
        if (
            found := subject.measures.difference(
                (variant, hedge), (subject.focus, hedge), subject.level
            )
        )
    ]
    if not rows:
        return None
    columns = {
        "mean": Column("Mean P&L"),
        "std": Column("Standard deviation"),
        "tvar": Column(f"Loss: {subject.tail_heading}"),
    }
    note = "Errors are of the differences, path by path. They are small where paths are shared."
    title = f"The change from {subject.label(subject.focus)}"
    if len(others := {row["variant"] for row in rows}) == 1:
        title += f" to {subject.label(str(others.pop()))}"
    return Table("changes", title, pd.DataFrame(rows), columns, note * (not subject.is_history))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _values(subject: Subject, key: str) -> list[Any]:
    return [item["values"][key] for item in subject.variants.values()]


def _is_behaviour(down: str, across: str) -> bool:
    return down.startswith("assumed.behaviour") and across.startswith("behaviour")


def _pairs(keys: list[str]) -> list[tuple[str, str]]:
    """Return the keys of each matrix. What is assumed runs down the side."""
    ordered = sorted(keys, key=lambda key: not key.startswith("assumed."))
    behaviours = [pair for pair in itertools.combinations(ordered, 2) if _is_behaviour(*pair)]
    return behaviours[:1] or [(ordered[0], other) for other in ordered[1:3]]


def _measures(subject: Subject) -> dict[str, str]:
    if subject.is_one_path:
        known = subject.figures["drawdown"].notna().any()
        return {"mean": "P&L"} | ({"drawdown": "Worst drawdown"} if known else {})
    return {"mean": "Mean P&L", subject.tail: f"Loss: {subject.tail_heading}"}


def _matrices(
    subject: Subject, keys: list[str], down: str, across: str, first: bool
) -> list[Chart]:
    focus = subject.variants[subject.focus]["labels"]
    held = {key: focus[key] for key in keys if key not in (down, across)}
    labels = pd.DataFrame({name: item["labels"] for name, item in subject.variants.items()}).T
    labels = labels[(labels[list(held)] == pd.Series(held, dtype=object)).all(axis=1)]
    rows = subject.figures.join(
        labels[[down, across]].set_axis(["down", "across"], axis=1), "variant"
    )
    rows = rows.dropna(subset="down")
    order = {"index": labels[down].unique(), "columns": labels[across].unique()}
    names = [subject.key_name(key).capitalize() for key in (down, across)]
    if _is_behaviour(down, across):
        names = ["Assumed behaviour", "Actual behaviour"]
    note = ", ".join(f"{subject.key_name(key)} {value}" for key, value in held.items())
    note = "Red is worse for the insurer, and blue better." + f" All have {note}." * bool(held)

    def draw(own: pd.DataFrame, figure: Figure) -> None:
        measures = _measures(subject)
        grid = drawing.panels(figure, list(measures.values()), sharey=True)
        for axes, measure in zip(grid, measures, strict=True):
            table = own.pivot(index="down", columns="across", values=measure).reindex(**order)
            reach = max(own[measure].abs().max(), subject.money.premium / 100)
            drawing.heatmap(axes, table, subject.money.figure, reach, measure != "mean")
            axes.set_xlabel(names[1])
        grid[0].set_ylabel(names[0])

    hedges = [*subject.hedges(bare=False)[: _MOST_MATRICES - 1], UNHEDGED]
    return [
        Chart(
            f"matrix_{hedge}" + f"_{across}" * (not first),
            f"{names[0]} against {names[1].lower()}: {hedge}",
            partial(draw, rows[rows["hedge"] == hedge]),
            note,
            1.4 + 0.4 * min(len(order["index"]), 10),
        )
        for hedge in (hedges if first else hedges[:1])
    ]


def _draw_lines(subject: Subject, key: str, figure: Figure) -> None:
    measures = _measures(subject)
    values = dict(zip(subject.variants, _values(subject, key), strict=True))
    rows = subject.figures.assign(x=subject.figures["variant"].map(values)).sort_values("x")
    marker = "o" if len(values) <= 30 else ""
    for axes, measure in zip(
        drawing.panels(figure, list(measures.values())), measures, strict=True
    ):
        for hedge, own in rows.groupby("hedge"):
            axes.plot(own["x"], own[measure], marker=marker, ms=4, color=subject.colours[hedge])
        drawing.amounts(axes.xaxis, subject.key_name(key).capitalize())
        drawing.amounts(axes.yaxis, "Present value")
    drawing.hedge_legend(figure, subject, list(subject.colours))


def _draw_bars(subject: Subject, figure: Figure) -> None:
    measures, hedges = _measures(subject), list(subject.colours)
    places = {name: k for k, name in enumerate(list(subject.variants)[:_MOST_BARS])}
    rows = subject.figures.assign(y=subject.figures["variant"].map(places)).dropna(subset="y")
    grid, thickness = (
        drawing.panels(figure, list(measures.values()), sharey=True),
        0.8 / len(hedges),
    )
    for axes, measure in zip(grid, measures, strict=True):
        for hedge, own in rows.groupby("hedge"):
            places_down = own["y"] - 0.4 + (hedges.index(hedge) + 0.5) * thickness
            sizes, errors = own[measure], own[f"{measure}_error"]
            axes.barh(places_down, sizes, 0.9 * thickness, color=subject.colours[hedge])
            axes.hlines(places_down, sizes - errors, sizes + errors, drawing.INK, linewidth=0.7)
        drawing.zero_line(axes, upright=True)
        drawing.amounts(axes.xaxis, "Present value")
        drawing.rows(axes, [subject.label(variant) for variant in places])
    drawing.hedge_legend(figure, subject, hedges)


def _tell_price(subject: Subject) -> list[str]:
    """Say how far a fee or premium that was solved for moves."""
    prices: dict[str, float] = {}
    for name, item in subject.variants.items():
        terms = item["scenario"]["contract"] or {}
        if terms.get("premium" if subject.is_indexed else "rider_fee") == "fair":
            prices[name] = item["premium"] if subject.is_indexed else item["quote"]["rider_fee"]
    write = subject.money if subject.is_indexed else partial(formatting.percent, places=3)
    if len(set(map(write, prices.values()))) < 2 or "sales" in subject.result.tables:
        return []
    low, high = (
        f"{write(prices[name])} ({subject.label(name)})"
        for name in (min(prices, key=prices.__getitem__), max(prices, key=prices.__getitem__))
    )
    return [
        f"The fair {'premium' if subject.is_indexed else 'rider fee'} runs from {low} to {high}."
    ]


def _tell(subject: Subject) -> list[str]:
    """Say how far the mean moves with the safest hedge and, if there are two, with the other."""
    money, figures, said = subject.money, subject.figures, []
    hedges = subject.hedges(bare=False) or [UNHEDGED]
    if len(hedges) > 2:
        hedges = [subject.featured]
    for hedge in hedges:
        own = figures[figures["hedge"] == hedge]
        low, high = (own.loc[row] for row in (own["mean"].idxmin(), own["mean"].idxmax()))
        if low["variant"] == high["variant"]:
            continue
        text = (
            f"With {subject.name((subject.focus, hedge))}, the{' mean' * (not subject.is_one_path)}"
            f" P&L runs from {money(low['mean'])} ({subject.label(low['variant'])}) to"
            f" {money(high['mean'])} ({subject.label(high['variant'])})."
        )
        if own[subject.tail].notna().any():
            worst = own.loc[own[subject.tail].idxmax()]
            text += (
                f" The worst tail is {money.outcome(-worst[subject.tail])} at"
                f" {subject.tail_heading} ({subject.label(worst['variant'])})."
            )
        said.append(text)
    return said
