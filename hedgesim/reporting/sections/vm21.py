"""The measures that VM-21 asks of a hedge backtest."""

from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting, vm21
from hedgesim.analytics.cases import split
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import (
    INK,
    RULE,
    SHADE,
    Axis,
    Boxes,
    Dots,
    Line,
    Mark,
    Panel,
    Plot,
)
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_TEXT = (
    "These follow section 9.C of VM-21 in the NAIC Valuation Manual, 2024 edition. They support a"
    " choice of the error factor, and are not a statutory reserve."
)
_BAND = f"{formatting.percent(vm21.BAND[0])} to {formatting.percent(vm21.BAND[1])}"
_SHOWN_RATIOS = (-0.5, 2.5)


def section(subject: Subject) -> Section | None:
    if subject.is_indexed or not subject.hedges(bare=False):
        return None
    parts, findings = _against_actual(subject)
    return Section(
        "VM-21 measures", [*_blend(subject), *_coverage(subject), *parts], _TEXT, findings
    )


def _blend(subject: Subject) -> list[Table]:
    samples, factor = subject.measures.samples, subject.settings.error_factor
    rows = [
        {"variant": variant, "hedge": hedge}
        | vm21.blend(samples[variant, hedge], samples[variant, UNHEDGED], factor)
        for variant in subject.shown
        for hedge in subject.hedges(variant, bare=False)
        if subject.measures.has_errors((variant, hedge))
    ]
    if not rows:
        return []
    columns = {
        "unhedged": Column("CTE70 unhedged", "loss"),
        "hedged": Column("CTE70 hedged", "loss"),
        "blend": Column("Blend", "loss"),
        "credit": Column("Credit for the hedge"),
    }
    note = (
        "Each is the mean whole P&L on the worst 30% of paths, so a loss is negative. The blend"
        f" gives back a share E = {factor:g} (report.error_factor) of any gain from hedging."
    )
    title = "The CTE70 blend" + subject.for_shown
    return [Table("cte70", title, pd.DataFrame(rows), columns, note, "folded")]


def _coverage(subject: Subject) -> list[Part]:
    if (periods := subject.stored("attribution")) is None:
        return []
    sides = split(periods)
    is_enough = subject.measures.is_enough((subject.focus, UNHEDGED), periods["path"].nunique())
    months = {
        hedge: vm21.monthly_coverage(
            sides[subject.focus, None], sides[subject.focus, hedge], subject.money.premium
        )
        for hedge in subject.hedges(bare=False)
    }
    table = pd.DataFrame([{"hedge": hedge} | vm21.coverage(rows) for hedge, rows in months.items()])
    columns = {}
    for name in vm21.FACTORS:
        columns[name] = Column(f"{name.capitalize()}: median", "percent")
        columns[f"{name}_within"] = Column(f"{name.capitalize()}: months in band", "percent")
    note = (
        "A month's ratio is the hedge's gain from a factor over the liability's rise from it. Delta"
        " takes in gamma and basis. A factor that never moved has no column. The delta and rho"
        f" ratios should stay within about {_BAND}."
    )
    monthly = pd.concat(months, names=["hedge"]).reset_index("hedge").reset_index(drop=True)
    if table.drop(columns="hedge").isna().all(axis=None):
        return []
    title = f"Monthly coverage ratios{subject.for_focus}"
    parts: list[Part] = [
        Table("coverage", title, table, columns, note, "folded" if is_enough else "python"),
        Table("monthly_coverage", "", monthly, place="python"),
    ]
    moved = [name for name in vm21.FACTORS if monthly[name].fillna(0).any()]
    if moved and subject.variants[subject.focus]["paths"] == 1:
        low, high = map(formatting.percent, _SHOWN_RATIOS)
        note = f"The band is {_BAND}. A ratio beyond {low} or {high} is drawn at that edge."
        title = f"Coverage month by month{subject.for_focus}"
        plot = partial(_plot_coverage, subject, months, moved)
        parts.append(Chart("coverage", title, plot, note, "folded"))
    return parts


def _plot_coverage(subject: Subject, months: dict[str, pd.DataFrame], factors: list[str]) -> Plot:
    panels, band = [], Boxes(-np.inf, np.inf, *vm21.BAND, SHADE)
    for name in factors:
        dots = []
        for hedge, rows in months.items():
            times, axis = shapes.timeline(rows)
            dots.append(Dots(times, rows[name].clip(*_SHOWN_RATIOS), subject.colours[hedge], 3))
        upright = Axis("Coverage", "share", limits=_SHOWN_RATIOS)
        panels.append(Panel(dots, axis, upright, name.capitalize(), [band]))
    return Plot(panels, subject.key(list(months)), 190)


def _against_actual(subject: Subject) -> tuple[list[Part], list[str]]:
    if (actual := subject.stored("actual_pnl")) is None:
        return [], []
    ledgers, lead = subject.measures.ledgers, "The company's hedge P&L"
    if (subject.focus, UNHEDGED) not in ledgers:
        return [], [f"{lead} was not compared, because the run kept no ledger."]
    months = {
        hedge: vm21.against_actual(
            actual, ledgers[subject.focus, hedge], ledgers[subject.focus, UNHEDGED]
        )
        for hedge in subject.hedges(bare=False)
    }
    first = next(iter(months.values()))
    if len(first) < 3:
        return [], [f"{lead} was not compared, because under three months of it are in the run."]
    table = pd.DataFrame([{"hedge": hedge} | vm21.fit(rows) for hedge, rows in months.items()])
    columns = {
        "periods": Column("Periods", "whole"),
        "actual": Column("Actual"),
        "modelled": Column("Modelled"),
        "ratio": Column("Actual ÷ modelled", "percent"),
        "slope": Column("Slope", "percent"),
        "r_squared": Column("R²", "percent"),
    }
    note = (
        "Hedge gains after costs and funding, in the money of each day, by month or by the file's"
        f" longer period. A ratio of about {_BAND}, or an R² of"
        f" {formatting.percent(vm21.LEAST_R_SQUARED)}, supports a low error factor. Periods that"
        " are not wholly within the run are left out."
    )

    def plot() -> Plot:
        times, axis = shapes.timeline(first)
        reach = [first["actual"].min(), first["actual"].max()]
        lines, dots = [Line(times, first["actual"].cumsum(), INK)], list[Mark]()
        for hedge, rows in months.items():
            lines.append(Line(times, rows["modelled"].cumsum(), subject.colours[hedge]))
            dots.append(Dots(rows["modelled"], rows["actual"], subject.colours[hedge], 3.5))
        panels = [
            Panel(lines, axis, Axis("Hedge P&L so far, in the money of each day")),
            Panel(
                [Line(reach, reach, RULE, 1), *dots], Axis("Modelled, in a period"), Axis("Actual")
            ),
        ]
        return Plot(panels, {"actual": INK} | subject.key(list(months)))

    monthly = pd.concat(months, names=["hedge"]).reset_index("hedge").reset_index(drop=True)
    parts: list[Part] = [
        Table(
            "actual", f"Actual against modelled hedge P&L{subject.for_focus}", table, columns, note
        ),
        Table("monthly_actual", "", monthly, place="python"),
        Chart("actual", "Actual against modelled, period by period", plot),
    ]
    return parts, _tell(subject, table, first)


def _tell(subject: Subject, table: pd.DataFrame, months: pd.DataFrame) -> list[str]:
    if table["r_squared"].isna().all():
        return []
    best = table.loc[table["r_squared"].idxmax()]
    low, high = vm21.BAND
    verdicts = {
        (True, True): "Both support",
        (True, False): "Only the ratio supports",
        (False, True): "Only the R² supports",
        (False, False): "Neither supports",
    }
    passes = bool(low <= best["ratio"] <= high), bool(best["r_squared"] >= vm21.LEAST_R_SQUARED)
    verdict = f"{verdicts[passes]} a low error factor under VM-21"
    gaps = months["date"].diff().dt.days
    if (gaps.sum() + gaps.median()) / 30.44 < vm21.LEAST_MONTHS - 0.5:
        verdict = f"That covers less than the {vm21.LEAST_MONTHS} months that VM-21 asks for"
    return [
        f"The company's hedge P&L is {formatting.percent(best['ratio'])} of that of"
        f" {subject.name((subject.focus, best['hedge']))}, with an R² of {best['r_squared']:.2f}."
        f" {verdict}."
    ]
