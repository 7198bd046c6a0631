"""Cost against risk: the frontier, the order of the hedges, and whether it holds through time."""

import itertools
import math
from functools import partial

import pandas as pd

from hedgesim.analytics import choice, formatting
from hedgesim.analytics.cases import Case
from hedgesim.analytics.choice import Field
from hedgesim.analytics.estimates import SIGNIFICANT
from hedgesim.analytics.outcome import Json
from hedgesim.reporting.charts.plot import RULE, Axis, Dots, Label, Line, Mark, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_MOST_LETTERS = 160


def section(subject: Subject) -> Section | None:
    if not (field := choice.field_of(subject, subject.focus)):
        return None
    parts: list[Part] = []
    hedged = {case: own for case, own in field.items() if case[1] != UNHEDGED}
    if len(hedged) > 1 and any(own.cost.value for own in hedged.values()):
        bare = subject.money(field[choice.unhedged(field)].risk.value)
        note = (
            "Lower and further right is better, and the line is the frontier. With no hedge, the"
            f" risk is {bare}."
        )
        title, plot = f"Cost against risk{subject.for_world}", partial(_plot, subject, field)
        parts.append(Chart("cost_and_risk", title, plot, note))
    parts += [_ranking(subject, field), *_sub_periods(subject, field)]
    if not subject.has_one_path:
        parts.append(_differences(subject, field))
    return Section("Which hedge, and how often", parts)


def _ranking(subject: Subject, field: Field) -> Table:
    settings, bare = subject.settings, field[choice.unhedged(field)]
    order = choice.in_order(field, settings)
    frame = subject.measures.ranking(order, settings.risk_aversion).set_index(["variant", "hedge"])
    frame = frame.loc[order].reset_index()
    shares = {case: own.effectiveness(bare).value for case, own in field.items()}
    targets, reached = {}, 0.0
    for case in choice.frontier(field):
        if shares[case] > reached:
            least = formatting.percent(reached, 2) if reached else "up"
            targets[case], reached = (
                f"{least} to {formatting.percent(shares[case], 2)}",
                shares[case],
            )
    frame["costs"] = [field[case].cost.value for case in order]
    frame["risk"] = [field[case].risk.value for case in order]
    frame["effectiveness"] = [shares[case] for case in order]
    frame["targets"] = [targets.get(case) for case in order]
    frame["aversions"] = [_aversions(row) for row in frame.to_dict("records")]
    columns = {"costs": Column("Costs"), "risk": Column("Risk")}
    columns["effectiveness"] = Column("Effectiveness", "percent")
    if (target := settings.target_effectiveness) is None:
        columns |= {"score": Column("Score"), "behind": Column("Behind the best")}
        note = (
            f"The score is costs less {settings.risk_aversion:g} × risk, where report.risk_aversion"
            " sets the multiple. To choose the cheapest hedge that meets a target instead, set"
            " report.target_effectiveness."
        )
    else:
        note = f"Those that meet the target of {formatting.level(target)} lead, cheapest first."
    columns["aversions"] = Column("Best for a risk aversion of", "general")
    columns["targets"] = Column("Cheapest for a target of", "general")
    note += " A hedge that is never the cheapest for a target is off the frontier."
    return Table("ranking", f"The hedges in order{subject.for_world}", frame, columns, note)


def _aversions(row: Json) -> str | None:
    low, high = row["best_from"], row["best_to"]
    if math.isnan(low):
        return None
    least, most = (formatting.general(float(f"{bound:.2g}")) for bound in (low, high))
    if math.isinf(high):
        return f"{least} or more" if low else "any size"
    return f"{least} to {most}"


def _sub_periods(subject: Subject, field: Field) -> list[Table]:
    rows = []
    for period, part in choice.sub_periods(subject, field).items():
        best, bare = choice.in_order(part, subject.settings)[0], part[choice.unhedged(part)]
        rows += [
            {"variant": case[0], "hedge": case[1], "period": period}
            | {"effectiveness": own.effectiveness(bare).value, "risk": own.risk.value}
            | {"costs": own.cost.value, "chosen": "yes" if case == best else None}
            for case, own in part.items()
        ]
    columns = {
        "period": Column("Months" if subject.has_one_path else "Sales", "general"),
        "effectiveness": Column("Effectiveness", "percent"),
        "risk": Column("Risk"),
        "costs": Column("Costs"),
        "chosen": Column("Chosen", "general"),
    }
    note = "By the same rule." + (
        " Risk and costs are scaled to the length of the whole run, so that they weigh the same."
    ) * bool(subject.has_one_path)
    title, frame = f"The choice in each part of the history{subject.for_world}", pd.DataFrame(rows)
    return [Table("sub_periods", title, frame, columns, note, "folded")] if rows else []


def _differences(subject: Subject, field: Field) -> Table:
    """Compare each hedge with the next riskier, which is the choice that a reader faces."""
    ordered, rows = sorted(field, key=lambda case: -field[case].risk.value), []
    for other, case in itertools.pairwise(ordered):
        found = subject.measures.difference(case, other, subject.level)
        names = {"mean": "mean", "std": "deviation", "tvar": "tail"}
        real = [w for n, w in names.items() if abs(found[n]) > SIGNIFICANT * found[f"{n}_error"]]
        row: Json = {"variant": case[0], "hedge": case[1], "against": _label(subject, other)}
        row |= found | {"real": formatting.listed(real or ["none"])}
        rows.append(row if subject.measures.has_errors(case) else row | {"real": None})
    columns = {
        "against": Column("Against", "general"),
        "mean": Column("Mean P&L"),
        "std": Column("Standard deviation"),
        "tvar": Column(subject.tail_heading, "loss"),
        "real": Column("More than noise", "general"),
    }
    note = f"Of the whole P&L, on the same {subject.path_noun}s." + (
        f" The errors are of the paired differences; beyond {SIGNIFICANT} of them is not noise."
    ) * (not subject.is_history)
    title = f"What each step down in risk changes{subject.for_world}"
    return Table("differences", title, pd.DataFrame(rows), columns, note, "folded")


def _label(subject: Subject, case: Case) -> str:
    return ", ".join(filter(None, subject.rule_key(case)))


def _plot(subject: Subject, field: Field) -> Plot:
    """The unhedged case is not drawn, but any hedge that it beats is off the frontier."""
    hedged = [case for case in field if case[1] != UNHEDGED]
    points = {case: (field[case].cost.value, field[case].risk.value) for case in hedged}
    edge = [points[case] for case in choice.frontier(field) if case in points]
    marks: list[Mark] = [Line([x for x, _ in edge], [y for _, y in edge], RULE, 1)]
    marks += [Dots(*point, subject.colours[str(case[1])], 8) for case, point in points.items()]
    wide, top = (max(map(abs, values)) or 1.0 for values in zip(*points.values(), strict=True))
    order = sorted(
        points, key=lambda case: case != (subject.verdict.variant, subject.verdict.hedge)
    )
    texts = {case: subject.rule_key(case)[1] or str(case[1]) for case in order}
    placed: list[tuple[float, float]] = []
    for case, text in texts.items() if sum(map(len, texts.values())) <= _MOST_LETTERS else ():
        for lift in (10, -10):  # above the point, or else below; the key names the rest
            x, y = points[case][0] / wide, points[case][1] / top + lift / 170
            if not any(abs(x - a) < 0.3 and abs(y - b) < 0.06 for a, b in placed):
                marks.append(Label(*points[case], text, lift=lift))
                placed.append((x, y))
                break
    across = Axis("Costs, present value", from_zero=True)
    panel = Panel(marks, across, Axis("Risk after day one", limits=(0, 1.15 * top)))
    return Plot([panel], subject.key(list(dict.fromkeys(str(hedge) for _, hedge in hedged))))
