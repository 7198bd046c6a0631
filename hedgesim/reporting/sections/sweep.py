"""How the answer depends on what was swept."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.outcome import RUN
from hedgesim.analytics.verdict import choices
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import (
    Axis,
    Dots,
    Line,
    Mark,
    Panel,
    Plot,
)
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.sections.opening import judged
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_MATRICES, _MOST_BARS, _MOST_COMPARED = 4, 40, 6


def section(subject: Subject) -> Section | None:
    if len(subject.variants) == 1:
        return None
    labels = [item["labels"] for item in subject.variants.values()]
    keys = [key for key in subject.keys if len({own.get(key) for own in labels}) > 1]
    parts: list[Part] = []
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
        parts.append(Chart("sweep", heading, partial(_plot_lines, subject, keys[0])))
    else:
        count = min(len(labels), _MOST_BARS)
        note = f"The first {count} variants are shown. " * (count < len(labels))
        note += "Lines reach one standard error." * bool(
            subject.figures["mean_error"].notna().any()
        )
        parts.append(
            Chart("sweep", "The whole P&L, side by side", partial(_plot_bars, subject), note)
        )
    every = judged(
        subject, "every_variant", "Every variant and hedge", subject.own(subject.headline)
    )
    parts += [replace(every, place="folded"), *_choices(subject)]
    if len(labels) <= _MOST_COMPARED and (changes := _changes(subject)):
        parts.append(changes)
    told = bool(subject.cascades) and len(labels) <= 3
    return Section(title, parts, findings=[] if told else _tell_price(subject) + _tell(subject))


def _choices(subject: Subject) -> list[Table]:
    chosen = choices(subject).values()
    frame = pd.DataFrame(list(chosen), columns=["variant", "hedge"])
    title = "The hedge chosen in each variant"
    return [Table("choices", title, frame, place="folded", most_rows=100)] * (len(chosen) > 1)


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
        "tvar": Column(subject.tail_heading, "loss"),
    }
    note = "Errors are of the differences, path by path. They are small where paths are shared."
    title = f"The change from {subject.label(subject.focus)}"
    if len(others := {row["variant"] for row in rows}) == 1:
        title += f" to {subject.label(str(others.pop()))}"
    return Table(
        "changes", title, pd.DataFrame(rows), columns, note * (not subject.is_history), "folded"
    )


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
        return {"mean": "P&L"} | ({"drawdown": "Maximum drawdown"} if known else {})
    return {"mean": "Mean P&L", subject.tail: subject.tail_heading}


def _signed(subject: Subject) -> pd.DataFrame:
    """Return the figures with losses negative."""
    figures = subject.figures
    return figures.assign(**{name: -figures[name] for name in ("drawdown", subject.tail)})


def _matrices(
    subject: Subject, keys: list[str], down: str, across: str, first: bool
) -> list[Chart]:
    focus = subject.variants[subject.focus]["labels"]
    held = {key: focus[key] for key in keys if key not in (down, across)}
    labels = pd.DataFrame({name: item["labels"] for name, item in subject.variants.items()}).T
    labels = labels[(labels[list(held)] == pd.Series(held, dtype=object)).all(axis=1)]
    rows = _signed(subject).join(
        labels[[down, across]].set_axis(["down", "across"], axis=1), "variant"
    )
    rows = rows.dropna(subset="down")
    order = {"index": labels[down].unique(), "columns": labels[across].unique()}
    names = [subject.key_name(key).capitalize() for key in (down, across)]
    if _is_behaviour(down, across):
        names = ["Assumed behaviour", "Actual behaviour"]
    note = ", ".join(f"{subject.key_name(key)} {value}" for key, value in held.items())
    note = (
        "The whole P&L, with day one. Red is a loss, and blue a gain."
        + f" All have {note}." * bool(held)
    )

    def plot(own: pd.DataFrame) -> Plot:
        panels = []
        for measure, title in _measures(subject).items():
            table = own.pivot(index="down", columns="across", values=measure).reindex(**order)
            reach = max(own[measure].abs().max(), subject.money.premium / 100)
            panel = shapes.heatmap(table, subject.money.figure, reach, names)
            panels.append(panel._replace(title=title))
        return Plot(panels, height=36 * min(len(order["index"]), 10))

    hedges = sorted(subject.hedges(bare=False), key=lambda hedge: hedge != subject.featured)
    hedges = list(dict.fromkeys([*hedges[: _MOST_MATRICES - 1], UNHEDGED]))
    return [
        Chart(
            f"matrix_{hedge}" + f"_{across}" * (not first),
            f"{names[0]} against {names[1].lower()}: {hedge}",
            partial(plot, rows[rows["hedge"] == hedge]),
            note,
            "open" if hedge == hedges[0] else "folded",
        )
        for hedge in (hedges if first else hedges[:1])
    ]


def _plot_lines(subject: Subject, key: str) -> Plot:
    values = dict(zip(subject.variants, _values(subject, key), strict=True))
    rows = _signed(subject).assign(x=subject.figures["variant"].map(values)).sort_values("x")
    panels, axis = [], Axis(subject.key_name(key).capitalize())
    for measure, title in _measures(subject).items():
        marks: list[Mark] = []
        for hedge, own in rows.groupby("hedge"):
            points = own["x"], own[measure], subject.colours[hedge]
            marks += [Line(*points), Dots(*points, 4 if len(values) <= 30 else 1)]
        panels.append(Panel(marks, axis, shapes.PRESENT_VALUE, title))
    return Plot(panels, subject.colours)


def _plot_bars(subject: Subject) -> Plot:
    hedges = list(subject.colours)
    places = {name: k for k, name in enumerate(list(subject.variants)[:_MOST_BARS])}
    rows = _signed(subject).assign(y=subject.figures["variant"].map(places)).dropna(subset="y")
    panels, names = [], shapes.rows([subject.label(variant) for variant in places])
    for measure, title in _measures(subject).items():
        marks: list[Mark] = []
        for hedge, own in rows.groupby("hedge"):
            colour, slot = subject.colours[hedge], (hedges.index(hedge), len(hedges))
            marks += shapes.bars(own["y"], own[measure], colour, own[f"{measure}_error"], slot)
        panels.append(Panel(marks, shapes.PRESENT_VALUE, names, title))
    return Plot(panels, subject.colours, len(places) * (22 + 6 * len(hedges)))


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
    """Say how far the mean moves with the featured hedge and, if there are two, with the other."""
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
                f" The worst {formatting.level(1 - subject.level)} average as low as"
                f" {money(-worst[subject.tail])} ({subject.label(worst['variant'])})."
            )
        said.append(text)
    return said
