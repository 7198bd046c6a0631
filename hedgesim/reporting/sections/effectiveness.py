"""Hedge effectiveness by its several measures, and the hedge against the liability."""

from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting, offsets
from hedgesim.analytics.periods import Length
from hedgesim.analytics.track import is_daily, usual_step
from hedgesim.reporting.charts.plot import RULE, Axis, Dots, Line, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_DOTS = 500
_YEARS: dict[Length, float] = {"month": 1 / 12, "quarter": 1 / 4, "year": 1}
_NOTE = (
    "With L the liability's loss and H the hedge's gain: dollar offset is ΣH ÷ ΣL, left blank where"
    " ΣL is too near zero to divide by; loss recovery is the same where L is positive; the slope"
    " and R² are of H on L. The usual marks are 80% to 125%, and an R² of 80%. The whole liability"
    " is after costs. A row that names factors counts only the P&L attributed to those that the"
    " hedge is exposed to."
)


def section(subject: Subject) -> Section | None:
    track = subject.measures.tracks.get((subject.focus, UNHEDGED))
    lengths: list[Length] = []
    if track is not None:
        lengths = [name for name, years in _YEARS.items() if usual_step(track) < 1.2 * years]
    chief = "whole term" if track is None else next(iter(lengths), "year")
    if track is not None and is_daily(track):
        lengths.insert(0, "day")
    every = pd.DataFrame(
        row
        for hedge in subject.hedges(bare=False)
        for row in offsets.effectiveness_table(subject, (subject.focus, hedge), lengths)
    )
    if every.empty or every["effectiveness"].isna().all():
        return None
    columns = {
        "basis": Column("Measured on", "general"),
        "length": Column("Period", "general"),
        "count": Column(
            f"{subject.path_noun.capitalize()}s" if track is None else "Count", "whole"
        ),
        "effectiveness": Column("Variance removed", "percent"),
        "dollar_offset": Column("Dollar offset", "percent"),
        "loss_recovery": Column("Loss recovery", "percent"),
        "slope": Column("Slope", "percent"),
        "r_squared": Column("R²", "percent"),
    }
    is_main = every["length"] == chief
    main, others = (every[rows].reset_index(drop=True) for rows in (is_main, ~is_main))
    over = "over the whole term" if track is None else f"by {chief}"
    parts: list[Part] = []
    if len(main):
        note = "A perfect hedge lies on the diagonal."
        if track is None and len(subject.measures.paths[subject.focus, UNHEDGED]) > _MOST_DOTS:
            note += f" The first {_MOST_DOTS} {subject.path_noun}s are shown."
        title = f"The hedge's gain against the liability's loss, {over}{subject.for_focus}"
        parts += [
            Table(
                "effectiveness", f"Effectiveness {over}{subject.for_focus}", main, columns, _NOTE
            ),
            Chart("offset", title, partial(_plot, subject), note),
        ]
    if len(others):
        title = f"Effectiveness over other lengths of period{subject.for_focus}"
        parts.append(Table("effectiveness_by_length", title, others, columns, place="folded"))
    return Section("Effectiveness", parts, findings=_tell(subject, main))


def _tell(subject: Subject, table: pd.DataFrame) -> list[str]:
    own = table[table["hedge"] == subject.featured].dropna(subset="effectiveness")
    if len(own) < 2:
        return []
    whole, hedged = own.to_dict("records")
    sampled = f", on the {hedged['count']:,} attributed paths" * (hedged["count"] < whole["count"])
    return [
        f"{subject.name((subject.focus, subject.featured))} removes"
        f" {formatting.share(whole['effectiveness'])} of the whole liability's variance, and"
        f" {formatting.share(hedged['effectiveness'])} of that from the factors it hedges"
        f" ({hedged['basis']}){sampled}."
    ]


def _plot(subject: Subject) -> Plot:
    dots, reach = [], []
    for hedge in sorted(subject.hedges(bare=False), key=lambda hedge: hedge == subject.featured):
        case = subject.focus, hedge
        _, *sides = next(offsets.bases(subject, case))
        if (track := subject.measures.tracks.get(case)) is not None:
            sides = [offsets.per_period(track, side, "month") for side in sides]
        loss, gain = (side[:_MOST_DOTS] for side in sides)
        dots.append(Dots(loss, gain, subject.colours[hedge], 3.5))
        reach = [np.min(loss), np.max(loss)]
    axes = Axis("The liability's loss, present value"), Axis("The hedge's gain, after costs")
    panel = Panel([Line(reach, reach, RULE, 1), *dots], *axes)
    return Plot([panel], subject.key(subject.hedges(bare=False)))
