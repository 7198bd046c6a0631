"""The table and the chart under the verdict, and the roll-forward."""

from dataclasses import replace

import pandas as pd

from hedgesim.analytics import headline
from hedgesim.analytics.roll_forward import roll_forward
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_ROWS = 100


def judged(subject: Subject, name: str, title: str, rows: pd.DataFrame) -> Table:
    """Return rows of the terminal's table."""
    columns = {
        key: Column(text[0].upper() + text[1:], "percent" if key == "effectiveness" else "money")
        for key, text in headline.headings(subject).items()
    }
    return Table(name, title, rows, columns, headline.definitions(subject), most_rows=_MOST_ROWS)


def verdict(subject: Subject, sections: list[Section]) -> tuple[Section, list[Section]]:
    """Return the first screen, and the sections without the chart that it takes from them."""
    every = subject.headline
    cases = set(subject.worlds[subject.focus])
    rows = every[[case in cases for case in zip(every["variant"], every["hedge"], strict=True)]]
    title = f"The hedges compared{subject.for_world}"
    parts: list[Part] = [judged(subject, "verdict", title, rows.reset_index(drop=True))]
    charts = {p.name: p for section in sections for p in section.parts if isinstance(p, Chart)}
    wanted = ("surplus",) if subject.has_one_path else ("sales", "cost_and_risk", "distribution")
    if main := next((charts[name] for name in wanted if name in charts), None):
        parts.append(replace(main, place="open"))
    rest = [replace(s, parts=[p for p in s.parts if p is not main]) for s in sections]
    return Section("Verdict", parts), rest


def section(subject: Subject) -> Section:
    measures = subject.measures
    frame = pd.DataFrame(
        {"variant": case[0], "hedge": case[1]}
        | roll_forward(measures.paths[case], measures.has_errors(case))
        for case in subject.cases
        if case[0] in subject.shown
    )
    columns = {
        "opening": Column("Opening surplus: day one"),
        "new_business": Column("New business"),
        "income": Column("Income"),
        "claims": Column("Claims"),
        "release": Column("Fall in the liability"),
        "hedge_gain": Column("Hedge gain"),
        "costs": Column("Trading costs"),
        "funding": Column("Funding spread"),
        "closing": Column("Closing surplus"),
    }
    columns = {
        n: c for n, c in columns.items() if n not in ("new_business", "funding") or frame[n].any()
    }
    note = (
        "Day one is minus the net liability at the start, and new business the same for each later"
        " sale: neither is hedge performance. Income is fees and charges, or an annuity's premium."
        " With claims and the fall in the liability, it makes up the liability's move. The hedge"
        " gain is net of interest on its funding."
    )
    title = f"{'S' if subject.is_one_path else 'Mean s'}urplus, from opening to closing"
    parts: list[Part] = [Table("roll_forward", title + subject.for_shown, frame, columns, note)]
    if subject.is_one_path:
        parts.append(Table("pnl", "", _lines(subject), place="python"))
    return Section("Roll-forward", parts, findings=[_tell(subject, frame)])


def _lines(subject: Subject) -> pd.DataFrame:
    paths = pd.concat(subject.measures.paths[case] for case in subject.cases)
    return paths[["variant", "hedge", "claims", "costs", "pnl"]].assign(
        income=paths["fees"] + paths["charges"],
        liability=paths["liability"] if paths["liability"].any() else float("nan"),
        hedge_gain=paths.filter(regex="^gain_").sum(axis=1) + paths["dividends"],
    )


def _tell(subject: Subject, frame: pd.DataFrame) -> str:
    money, case = subject.money, (subject.focus, subject.featured)
    row = frame.set_index(["variant", "hedge"]).loc[case]
    sold = f", new business adds {money(row['new_business'])}" * bool(row["new_business"])
    after = row["closing"] - row["opening"] - row["new_business"]
    what = "the liability's move adds" if case[1] == UNHEDGED else "the liability and hedge add"
    return (
        f"With {subject.name(case)}{subject.for_focus}, the{' mean' * (not subject.has_one_path)}"
        f" surplus opens at {money(row['opening'])}{sold}, {what} {money(after)}, and it closes at"
        f" {money(row['closing'])}."
    )
