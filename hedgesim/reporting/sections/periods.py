"""One path by period, and in its worst stretches."""

from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.drivers import CAUSES
from hedgesim.analytics.periods import CRISES, Course, Length
from hedgesim.analytics.track import is_daily, is_dated
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import SHADE, Boxes, Line, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.sections.attribution import heading
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_LINES = {
    "liability": Column("Liability's move"),
    "hedge_gain": Column("Hedge gain"),
    "costs": Column("Costs"),
    "breakage": Column("Breakage"),
}
_MAIN_CAUSE = {"main_cause": Column("Largest cause", "general")}
_LENGTHS: tuple[Length, ...] = ("year", "quarter", "month")
_DRAWDOWNS, _WORST_STEPS, _MOST_ROWS = 3, 5, 400


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def by_period(subject: Subject) -> Section | None:
    if not (courses := subject.courses):
        return None
    hedge, parts = subject.featured, list[Part]()
    whose = f"{subject.name((subject.focus, hedge))}{subject.for_focus}"
    frames = {length: _stacked([course.by(length) for course in courses]) for length in _LENGTHS}
    years = frames["year"][frames["year"]["hedge"] == hedge]
    period = {"period": Column("Period", "general")}
    causes = {
        f"cause_{name}": Column(heading(name))
        for name in CAUSES
        if name != "costs"
        and f"cause_{name}" in years
        and not subject.money.is_nothing(frames["month"][f"cause_{name}"].abs().max())
    }
    sold = {"new_business": Column("New business")} if years["new_business"].any() else {}
    note = (
        "Breakage is the liability's move, with its fees and claims, plus the hedge's gain and"
        " costs. The columns after it are its other causes."
    )
    for length, frame in frames.items():
        columns = period | sold | _LINES | causes | {"closing": Column("Closing surplus")}
        parts.append(
            Table(
                f"by_{length}",
                f"By {length}, with {whose}",
                frame,
                columns,
                note if causes else note.partition(". ")[0] + ".",
                "open" if length == "year" else "folded",
                _MOST_ROWS,
                hedge,
            )
        )
    title = f"P&L after day one{subject.for_focus}"
    note = "It ends at the table's “after day one”."
    if shaded := _covered(subject, courses[0]):
        note += f" Shaded: {formatting.listed(shaded)}."
    parts.append(Chart("surplus", title, partial(_plot, subject, courses), note))
    return Section("Performance by period", parts, findings=_tell_year(subject, years, whose))


def _tell_year(subject: Subject, years: pd.DataFrame, whose: str) -> list[str]:
    row = years.loc[years["breakage"].idxmin()]
    if len(years) < 2 or subject.money.is_nothing(row["breakage"]):
        return []
    cause = f" Its largest cause is {row['main_cause']}." if "main_cause" in row else ""
    return [
        f"With {whose}, the worst year is {row['period']}, with a breakage of"
        f" {subject.money(row['breakage'])}.{cause}"
    ]


def _windows(subject: Subject, course: Course) -> pd.DataFrame:
    if not is_dated(course.track):
        return pd.DataFrame({"window": [], "from": [], "to": []})
    return course.windows(subject.settings.windows or CRISES)


def _covered(subject: Subject, course: Course) -> list[str]:
    return list(_windows(subject, course)["window"])


def _plot(subject: Subject, courses: list[Course]) -> Plot:
    times, axis = shapes.timeline(courses[0].track)
    lines = [
        Line(times, course.track["breakage"], subject.colours[str(course.case[1])], 1.3)
        for course in sorted(courses, key=lambda course: course.case[1] == subject.featured)
    ]
    windows = _windows(subject, courses[0])
    first, last = (shapes.days(windows[key].to_numpy()) for key in ("from", "to"))
    shade = [Boxes(first, last, -np.inf, np.inf, SHADE)] * bool(len(windows))
    return Plot([Panel(lines, axis, shapes.PRESENT_VALUE, backdrop=shade)], subject.key())


def worst_stretches(subject: Subject) -> Section | None:
    if not (courses := subject.courses):
        return None
    parts, said = list[Part](), []
    windows = _stacked([_windows(subject, course) for course in courses])
    if len(windows):
        parts.append(_crises(subject, windows))
    if missed := [n for n in subject.settings.windows if n not in set(windows["window"])]:
        names = formatting.listed(f"“{name}”" for name in missed)
        said.append(f"Of report.windows, the run does not cover {names}.")
    if (subject.focus, UNHEDGED) in subject.measures.ledgers:
        falls = _stacked([course.drawdowns(_DRAWDOWNS) for course in courses])
        parts += _falls(subject, courses, falls)
        said += _tell_drawdown(subject, falls)
    return Section("Crises and drawdowns", parts, findings=said)


def _crises(subject: Subject, windows: pd.DataFrame) -> Table:
    frame = windows.sort_values(["from", "window"], kind="stable", ignore_index=True)
    frame["label"] = frame["window"] + np.where(frame["is_part"], " (part)", "")
    columns = {"label": Column("Window", "general")}
    columns |= {key: Column(key.capitalize(), "general") for key in ("from", "to")}
    is_own = bool(subject.settings.windows)
    note = "From one close to the other." + (
        " Each is the S&P 500's fall from peak to trough; report.windows sets others."
    ) * (not is_own)
    whose = f"with {subject.name((subject.focus, subject.featured))}{subject.for_focus}"
    title = f"{'The chosen windows' if is_own else 'Crises'}, {whose}"
    columns |= _LINES | _MAIN_CAUSE
    return Table("crises", title, frame, columns, note, only=subject.featured)


def _falls(subject: Subject, courses: list[Course], falls: pd.DataFrame) -> list[Table]:
    track = courses[0].track
    dated = is_dated(track)

    def when(text: str) -> Column:
        return Column(text, "general") if dated else Column(f"{text}, years", "ratio")

    columns = {key: when(key.capitalize()) for key in ("peak", "trough", "regained")}
    columns |= {"breakage": Column("Drawdown")} | _MAIN_CAUSE
    note = "Falls in the P&L after day one from an earlier peak, with the date of any recovery."
    title = f"The deepest drawdowns{subject.for_focus}"
    steps = _stacked([course.worst_steps(_WORST_STEPS) for course in courses])
    worst = f"The worst {'days' if is_daily(track) else 'steps'}{subject.for_focus}"
    by_step = {"when": when("Ending")} | _LINES | _MAIN_CAUSE
    tables = [
        Table("drawdowns", title, falls, columns, note, "folded"),
        Table("worst_days", worst, steps, by_step, place="folded"),
    ]
    deepest = falls.drop_duplicates("hedge")
    first = Table(
        "maximum_drawdown", f"Maximum drawdown{subject.for_focus}", deepest, columns, note
    )
    return [first, *tables] if len(falls) else []


def _tell_drawdown(subject: Subject, falls: pd.DataFrame) -> list[str]:
    deepest = falls.drop_duplicates("hedge").set_index("hedge")["breakage"]
    clauses = [
        f"{subject.money(deepest[hedge])} with {subject.name((subject.focus, hedge))}"
        for hedge in dict.fromkeys([UNHEDGED, subject.featured])
        if hedge in deepest
    ]
    return [f"The maximum drawdown is {', and '.join(clauses)}."] * bool(clauses)
