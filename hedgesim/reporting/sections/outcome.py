"""The main tables, and the sentences that say what they show."""

import math

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.measures import level_name
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject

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
    return Section("Results", parts)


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
        title = "Trading, drawdowns and cash" + subject.for_shown
        parts.append(Table("trading", title, shown, _TRADING | ride, note))
    return parts
