"""The measures that VM-21 asks of a hedge backtest."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting, vm21
from hedgesim.analytics.cases import split
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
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
        "unhedged": Column("CTE70 unhedged"),
        "hedged": Column("CTE70 hedged"),
        "blend": Column("Blend"),
        "credit": Column("Credit for the hedge"),
    }
    note = (
        "Each is the mean loss on the worst 30% of paths, from the final P&L. The blend is hedged +"
        f" E × max(0, unhedged − hedged), with E = {factor:g} (report.error_factor)."
    )
    title = "The CTE70 blend" + subject.for_shown
    return [Table("cte70", title, pd.DataFrame(rows), columns, note)]


def _coverage(subject: Subject) -> list[Table | Chart]:
    if (periods := subject.stored("attribution")) is None:
        return []
    sides = split(periods)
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
    parts: list[Table | Chart] = [
        Table("coverage", f"Monthly coverage ratios{subject.for_focus}", table, columns, note),
        Table("monthly_coverage", "", monthly, most_rows=0),
    ]
    moved = [name for name in vm21.FACTORS if monthly[name].fillna(0).any()]
    if moved and subject.variants[subject.focus]["paths"] == 1:
        note = f"The band is {_BAND}. A triangle marks a ratio that is off the scale."
        draw = partial(_draw_coverage, subject, months, moved)
        parts.append(
            Chart("coverage", f"Coverage month by month{subject.for_focus}", draw, note, 2.8)
        )
    return parts


def _draw_coverage(
    subject: Subject, months: dict[str, pd.DataFrame], factors: list[str], figure: Figure
) -> None:
    grid = drawing.panels(figure, [name.capitalize() for name in factors], sharey=True)
    for axes, name in zip(grid, factors, strict=True):
        axes.axhspan(*vm21.BAND, color="#dfe5eb", linewidth=0)
        for hedge, rows in months.items():
            times, ratios = drawing.timeline(axes, rows, len(factors) > 1), rows[name].to_numpy()
            shown = np.clip(ratios, *_SHOWN_RATIOS)
            for marker, at in (
                ("o", ratios == shown),
                ("^", ratios > shown),
                ("v", ratios < shown),
            ):
                axes.plot(times[at], shown[at], marker, ms=3, mew=0, color=subject.colours[hedge])
    drawing.shares(grid[0].yaxis, "Coverage")
    drawing.hedge_legend(figure, subject, list(months))


def _against_actual(subject: Subject) -> tuple[list[Table | Chart], list[str]]:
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

    def draw(figure: Figure) -> None:
        by_time, scatter = figure.subplots(1, 2, width_ratios=[3, 2])
        for hedge, rows in months.items():
            by_time.plot(rows["date"], rows["modelled"].cumsum(), color=subject.colours[hedge])
            scatter.plot(rows["modelled"], rows["actual"], "o", ms=3, color=subject.colours[hedge])
        by_time.plot(first["date"], first["actual"].cumsum(), color=drawing.INK)
        scatter.axline((0, 0), slope=1, color=drawing.INK, linewidth=0.7)
        drawing.amounts(by_time.yaxis, "Hedge P&L so far")
        drawing.amounts(scatter.xaxis, "Modelled, in a period")
        drawing.amounts(scatter.yaxis, "Actual")
        drawing.legend(figure, {"actual": drawing.INK} | {h: subject.colours[h] for h in months})

    monthly = pd.concat(months, names=["hedge"]).reset_index("hedge").reset_index(drop=True)
    parts: list[Table | Chart] = [
        Table(
            "actual", f"Actual against modelled hedge P&L{subject.for_focus}", table, columns, note
        ),
        Table("monthly_actual", "", monthly, most_rows=0),
        Chart("actual", "Actual against modelled, period by period", draw),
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
