"""Cost against risk, which hedge is best, and whether the differences are more than noise."""

import itertools
import math
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.cases import Case
from hedgesim.analytics.estimates import SIGNIFICANT
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_GIVEN = ("cost", "fixed_cost", "lag")
"""The keys of a hedge that the market decides, and not the hedger."""
_MOST_LETTERS = 160


def section(subject: Subject) -> Section | None:
    cases = _candidates(subject)
    if len(cases) < 2 or any(math.isnan(subject.rows[case]["std"]) for case in cases):
        return None
    aversion, one_path = subject.settings.risk_aversion, subject.rows[cases[0]]["paths"] == 1
    ranking = subject.measures.ranking(cases, aversion)
    several = len({variant for variant, _ in cases}) > 1
    which = "" if several else subject.for_focus
    parts: list[Table | Chart] = []
    hedged = [case for case in cases if case[1] != UNHEDGED]
    if len(hedged) > 1 and any(subject.rows[case]["costs"] for case in hedged):
        bare = subject.money(subject.rows[cases[0]]["std"])
        note = f"Lower and further left is better. With no hedge, the risk is {bare}."
        draw = partial(_draw, subject, hedged, several)
        parts.append(Chart("cost_and_risk", f"Cost against risk{which}", draw, note, 3.4))
    columns = {
        "score": Column("Score"),
        "behind": Column("Behind the best"),
        "aversions": Column("Best for an aversion of", "general"),
    }
    ranking["aversions"] = [_aversions(row) for row in ranking.to_dict("records")]
    rule = f"mean P&L less {aversion:g} × its standard deviation"
    if one_path:
        rule = f"minus the trading costs, less {aversion:g} × the risk"
    note = f"The score is {rule}. report.risk_aversion sets the multiple."
    parts.append(Table("ranking", f"The hedges in order{which}", ranking, columns, note))
    if not one_path:
        parts.append(_differences(subject, cases, which))
    return Section("Which hedge", parts)


def _candidates(subject: Subject) -> list[Case]:
    """Return no hedge, and every hedge in the focus or in a variant that only hedges otherwise."""

    def world(variant: str) -> dict[str, str]:
        labels = subject.variants[variant]["labels"].items()
        chosen = [k for k, _ in labels if k.startswith("hedge") and k.split(".")[-1] not in _GIVEN]
        return {key: label for key, label in labels if key not in chosen}

    found: dict[tuple[Any, ...], Case] = {}
    for case, row in subject.rows.items():
        if world(case[0]) == world(subject.focus):  # a hedge that the sweep misses counts once
            found.setdefault((case[1], row["mean"], row["costs"]), case)
    return list(found.values())


def _aversions(row: dict[str, Any]) -> str | None:
    low, high = row["best_from"], row["best_to"]
    if math.isnan(low):
        return None
    least, most = (formatting.general(float(f"{bound:.2g}")) for bound in (low, high))
    if math.isinf(high):
        return f"{least} or more" if low else "any size"
    return f"{least} to {most}"


def _name(subject: Subject, case: Case, several: bool) -> str:
    return subject.name(case) + f" ({subject.label(case[0])})" * (several and case[1] != UNHEDGED)


def _tell(subject: Subject, ranking: pd.DataFrame, several: bool) -> str:
    """Name the best hedge if there are several, and say so if no hedge at all does better."""
    rows = ranking.to_dict("records")
    hedged = [row for row in rows if row["hedge"] != UNHEDGED]
    cases = [(row["variant"], row["hedge"]) for row in (hedged if len(hedged) > 1 else rows)[:2]]
    aversion = subject.settings.risk_aversion
    second = subject.measures.ranking(cases, aversion).iloc[1]
    gap, error = second["behind"], second["behind_error"]
    weighed = "costs" if subject.rows[cases[0]]["paths"] == 1 else "mean P&L"
    text = (
        f"Weighing {weighed} against risk at an aversion of {aversion:g}"
        f"{'' if several else subject.for_focus}, {_name(subject, cases[0], several)} is the best"
        f" {'hedge' if len(hedged) > 1 else 'choice'}, ahead of"
        f" {_name(subject, cases[1], several)} by {subject.money(gap, error)}"
    )
    if math.isnan(error):
        text += " on this history." if subject.is_history else " on this path."
    else:
        text += (
            f": {'more than' if gap > SIGNIFICANT * error else 'too little to tell from'} noise."
        )
    if len(hedged) > 1 and rows[0]["hedge"] == UNHEDGED:
        limit = rows[0]["best_to"]
        until = f", until the aversion reaches {limit:.2g}" if math.isfinite(limit) else ""
        text += f" Not hedging at all scores higher still{until}."
    return text


def _differences(subject: Subject, cases: list[Case], which: str) -> Table:
    """Compare each hedge with the next riskier, which is the choice that a reader faces."""
    ordered = sorted(cases, key=lambda case: -subject.rows[case]["std"])
    several, rows = len({variant for variant, _ in cases}) > 1, []
    for other, case in itertools.pairwise(ordered):
        against = f"{other[1]}" + f", {subject.label(other[0])}" * (
            several and other[1] != UNHEDGED
        )
        found = subject.measures.difference(case, other, subject.level)
        names = {"mean": "mean", "std": "deviation", "tvar": "tail"}
        real = [w for n, w in names.items() if abs(found[n]) > SIGNIFICANT * found[f"{n}_error"]]
        verdict = (
            (formatting.listed(real) if real else "none")
            if subject.measures.has_errors(case)
            else None
        )
        rows.append(
            {"variant": case[0], "hedge": case[1], "against": against, **found, "real": verdict}
        )
    columns = {
        "against": Column("Against", "general"),
        "mean": Column("Mean P&L"),
        "std": Column("Standard deviation"),
        "tvar": Column(f"Loss: {subject.tail_heading}"),
        "real": Column("More than noise", "general"),
    }
    note = f"Both run on the same {subject.path_noun}s." + (
        f" The errors are of the paired differences; beyond {SIGNIFICANT} of them is not noise."
    ) * (not subject.is_history)
    title = f"What each step down in risk changes{which}"
    return Table("differences", title, pd.DataFrame(rows), columns, note)


def _draw(subject: Subject, cases: list[Case], several: bool, figure: Figure) -> None:
    axes = figure.subplots()
    points = {case: (-subject.rows[case]["costs"], subject.rows[case]["std"]) for case in cases}
    hedges = list(dict.fromkeys(str(hedge) for _, hedge in cases))
    for hedge in hedges:
        own = sorted(point for case, point in points.items() if case[1] == hedge)
        axes.plot(*zip(*own, strict=True), "o-", ms=7, lw=1, color=subject.colours[hedge])
    right, top = (1.15 * max(values) or 1.0 for values in zip(*points.values(), strict=True))
    placed: list[tuple[float, float]] = []
    texts = {case: subject.label(case[0]) if several else str(case[1]) for case in cases}
    crowded = sum(map(len, texts.values())) > _MOST_LETTERS
    for case, text in () if crowded else texts.items():
        cost, risk = points[case]
        x, y = cost / right, risk / top
        for lift in (0.035, -0.08):  # above the point, or else below; the key names the rest
            if not any(
                abs(x - a) < 0.011 * len(text) and abs(y + lift - b) < 0.06 for a, b in placed
            ):
                axes.text(max(x, 0.004 * len(text)) * right, (y + lift) * top, text, ha="center")
                placed.append((x, y + lift))
                break
    axes.set(xlim=(-0.01 * right, right), ylim=(0, top))
    one_path = subject.rows[cases[0]]["paths"] == 1
    drawing.amounts(axes.xaxis, f"{'Trading' if one_path else 'Mean trading'} costs, present value")
    drawing.amounts(
        axes.yaxis, "Risk, from monthly P&L" if one_path else "Standard deviation of P&L"
    )
    drawing.hedge_legend(figure, subject, hedges)
