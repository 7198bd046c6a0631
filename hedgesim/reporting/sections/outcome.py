"""The main tables, and the sentences that say what they show."""

import math

import pandas as pd

from hedgesim.analytics.cases import Case
from hedgesim.analytics.measures import level_name
from hedgesim.reporting import formatting
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_ROWS = 100
_CASH = (
    "The peak cash need is the most that had to be paid in, with the index settled daily like a"
    " future and other instruments paid for in full."
)
_EFFECTIVENESS = Column("Variance removed", "percent")
_TRADING = {
    "costs": Column("Trading costs"),
    "turnover": Column("Turnover"),
    "trades": Column("Trades", "whole"),
}


def section(subject: Subject) -> Section:
    parts = _one_path(subject) if subject.is_one_path else _many_paths(subject)
    findings = _tell_one_path(subject) if subject.is_one_path else _tell_many_paths(subject)
    if len(subject.variants) > 1:
        findings = [f"For {subject.label(subject.focus)}: w{' '.join(findings)[1:]}"]
    told = bool(subject.cascades) and not subject.is_one_path  # the cascade has said it all
    return Section("Results", parts, findings=[] if told else findings)


def _one_path(subject: Subject) -> list[Table | Chart]:
    paths = pd.concat(subject.measures.paths.values())
    lines = paths[["variant", "hedge", "claims", "costs", "pnl"]].assign(
        income=paths["fees"] + paths["charges"],
        liability=paths["liability"] if paths["liability"].any() else math.nan,
        hedge_gain=paths.filter(regex="^gain_").sum(axis=1) + paths["dividends"],
    )
    columns = {
        "income": Column("Income"),
        "claims": Column("Claims"),
        "liability": Column("Left owing"),
        "hedge_gain": Column("Hedge gain"),
        "costs": Column("Trading costs"),
        "pnl": Column("P&L"),
    }
    ride = {
        "std": Column("Risk"),
        "effectiveness": _EFFECTIVENESS,
        "drawdown": Column("Worst drawdown"),
        "peak_cash": Column("Peak cash need"),
        "turnover": _TRADING["turnover"],
        "trades": _TRADING["trades"],
    }
    note = (
        "Risk is the standard deviation of monthly P&L, times the root of the number of months. A"
        f" drawdown is a fall in the P&L so far from an earlier peak. {_CASH}"
    )
    return [
        Table("pnl", "What the insurer made", lines, columns, most_rows=_MOST_ROWS),
        Table("measures", "How rough the ride was", subject.figures, ride, note, _MOST_ROWS),
    ]


def _many_paths(subject: Subject) -> list[Table | Chart]:
    risk = {"mean": Column("Mean P&L"), "std": Column("Standard deviation")}
    for level in subject.settings.levels:
        risk[f"var{level_name(level)}"] = Column(f"Loss: VaR {formatting.level(level)}")
        risk[f"tvar{level_name(level)}"] = Column(f"Loss: TVaR {formatting.level(level)}")
    noun, share = subject.path_noun, formatting.level(1 - subject.level)
    note = (
        f"VaR {formatting.level(subject.level)} is the loss that is exceeded on {share} of"
        f" {noun}s, and TVaR (also called CTE) the mean loss on those {noun}s. A negative loss"
        " is a gain. "
    ) + (
        "Sales overlap in time, so they are no independent sample and have no standard errors."
        if subject.is_history
        else "± is one standard error."
    )
    columns = risk | {"effectiveness": _EFFECTIVENESS}
    title = "P&L and its risk"
    parts: list[Table | Chart] = [
        Table("measures", title, subject.figures, columns, note, _MOST_ROWS)
    ]
    ride = {
        "drawdown": Column("Mean drawdown"),
        "worst_drawdown": Column("Worst drawdown"),
        "peak_cash": Column("Mean peak cash need"),
        "worst_peak_cash": Column("Worst peak cash need"),
    }
    note = ""
    if kept := subject.variants[subject.focus]["ledger_paths"]:
        note = (
            "A drawdown is the largest fall in the P&L so far from an earlier peak."
            f" {_CASH} Both come from the ledger, which covers {formatting.first(kept, noun)}."
        )
    if kept == 1:
        ride = {"drawdown": Column("Drawdown"), "peak_cash": Column("Peak cash need")}
    if kept or len(subject.colours) > 1:
        shown = subject.figures[subject.figures["variant"].isin(subject.shown)]
        title = "Trading, drawdowns and cash" + subject.for_focus * (len(subject.shown) == 1)
        parts.append(Table("trading", title, shown, _TRADING | ride, note))
    return parts


def _hedged(subject: Subject) -> list[Case]:
    return [(subject.focus, hedge) for hedge in subject.hedges(bare=False)]


def _tell_one_path(subject: Subject) -> list[str]:
    money, rows, cases = subject.money, subject.rows, _hedged(subject)
    bare = rows[subject.focus, UNHEDGED]
    said = [f"Without a hedge the insurer ends with {money.outcome(bare['mean'])}"]
    ridden = pd.notna(bare["drawdown"])
    said[0] += f", after a worst drawdown of {money(bare['drawdown'])}." if ridden else "."
    if not cases:
        return said
    worst, best = (pick(cases, key=lambda case: rows[case]["mean"]) for pick in (min, max))
    ending = f"With {subject.name(best)} it ends with {money.outcome(rows[best]['mean'])}"
    if worst != best:
        ending += f", the best of the {len(cases)} hedges; the worst, {subject.name(worst)}, ends"
        ending += f" with {money.outcome(rows[worst]['mean'])}"
    said.append(ending + ".")
    steadiest = min(cases, key=lambda case: rows[case]["std"])
    if pd.notna((row := rows[steadiest])["effectiveness"]):
        removes = _removes(row["effectiveness"], "the variance of monthly P&L")
        costs = f" and trading costs of {money(-row['costs'])}" * bool(row["costs"])
        said.append(
            f"{_lead_in(subject, steadiest, 'steadiest')} {removes}, with a worst drawdown of"
            f" {money(row['drawdown'])}{costs}. One path shows how steady a hedge is, but its final"
            " P&L is partly luck."
        )
    return said


def _tell_many_paths(subject: Subject) -> list[str]:
    money, rows, cases = subject.money, subject.rows, _hedged(subject)

    def tell(case: Case) -> str:
        row = rows[case]
        text = f"the mean is {money.outcome(row['mean'], row['mean_error'])}"
        if row["paths"] == 1:
            return text
        return (
            f"{text}, the standard deviation is {money(row['std'])}, and the worst"
            f" {formatting.level(1 - subject.level)} of {subject.path_noun}s average"
            f" {money.outcome(-row[subject.tail])}"
        )

    said = [f"Without a hedge {tell((subject.focus, UNHEDGED))}."]
    if not cases:
        return said
    safest, riskiest = (pick(cases, key=lambda case: rows[case]["std"]) for pick in (min, max))
    if pd.isna(removed := rows[safest]["effectiveness"]):
        return [*said, f"With {subject.name(safest)} {tell(safest)}."]
    said.append(f"{_lead_in(subject, safest, 'safest')} {_removes(removed)}: {tell(safest)}.")
    if riskiest != safest:
        said[-1] += (
            f" The least effective, {subject.name(riskiest)},"
            f" {_removes(rows[riskiest]['effectiveness'], 'it')}."
        )
    return said


def _lead_in(subject: Subject, case: Case, most: str) -> str:
    name = subject.name(case)
    return f"The {most} hedge, {name}," if len(_hedged(subject)) > 1 else f"The hedge {name}"


def _removes(share: float, variance: str = "the variance") -> str:
    if share < -1:
        return f"multiplies {variance} by {formatting.fixed(1 - share, 1)}"
    if share < 0:
        return f"adds {formatting.percent(-share)} to {variance}"
    return (
        f"removes {'over 99.9%' if share > 0.999 else formatting.percent(share, 1)} of {variance}"
    )
