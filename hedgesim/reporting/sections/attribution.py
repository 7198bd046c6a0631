"""Where the P&L came from."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.attribution import attribute
from hedgesim.analytics.drivers import CAUSES, largest, net_causes, risk_shares
from hedgesim.analytics.measures import FEWEST_PATHS
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import Line, Mark, Panel, Plot
from hedgesim.reporting.parts import Chart, Column, Part, Place, Section, Table
from hedgesim.reporting.subject import Subject
from hedgesim.strategies.hedge import UNHEDGED

_TITLE = "Where the P&L came from"
_TEXT = (
    "The causes add up to the ledger exactly. Gamma is what large moves cost, and time decay and"
    " fees are what the hedger's model allows for them, so the three are shown together."
    " Unexplained P&L holds higher-order terms, and grows with the length of a step."
)
_MOST_VARIANTS = 12


def heading(cause: str) -> str:
    return "Gamma, time and fees" if cause == "convexity" else cause.replace("_", " ").capitalize()


def section(subject: Subject) -> Section | None:
    if subject.stored("attribution_totals") is None:
        return None
    variants = list(subject.variants) if len(subject.variants) <= _MOST_VARIANTS else subject.shown
    cases = [case for case in subject.cases if case[0] in variants]
    totals = subject.result.tables["attribution_totals"]
    table = attribute(totals, cases, subject.measures.has_errors)
    own = table[table["variant"] == subject.focus]
    paths, noun = int(own["paths"].iloc[0]), subject.path_noun
    is_enough = subject.measures.is_enough((subject.focus, UNHEDGED), paths)
    place: Place = "open" if is_enough else "python"
    note = ""
    if paths < subject.variants[subject.focus]["paths"]:
        note = (
            f"From {formatting.first(paths, noun)} only, so totals differ from the results"
            ' above; simulation.attribution = "all" uses every one. '
        )
    causes = _visible(subject, own, CAUSES)
    title = f"{'P&L after day one' if paths == 1 else 'Mean P&L and risk'}, by cause"
    bars = partial(_plot_bars, subject, own[own["side"] == "net"], causes)
    errors = "Lines reach one standard error." * bool(own["total_error"].notna().any())
    parts: list[Part] = [
        Chart("attribution", title + subject.for_focus, bars, note + errors, place),
        _together(subject, table, note, "folded" if is_enough else place),
        _by_side(own),
        *_drivers(subject),
        *_by_factor(subject),
    ]
    if subject.has_one_path and subject.stored("attribution") is not None:
        title = f"The P&L so far, by cause{subject.for_focus}"
        note = "Scales differ. A hedge that does nothing about a cause is left out of its panel."
        plot = partial(_plot_running, subject, causes)
        parts.append(Chart("attribution_through_time", title, plot, note, "folded"))
    if is_enough:
        return Section(_TITLE, parts, _TEXT, _tell(subject))
    needed = f"every {noun}" if subject.is_history else f"{FEWEST_PATHS} paths"
    said = (
        f"Attribution covers only {formatting.first(paths, noun)}, and is left out: it needs"
        f' {needed}. Set simulation.attribution = "all".'
    )
    return Section(_TITLE, parts, findings=[said])


def _visible(subject: Subject, table: pd.DataFrame, lines: Iterable[str]) -> list[str]:
    """Return `unexplained`, and the lines that do not round to nothing on every path."""
    sizes = {line: np.fmax(table[line].abs(), table[f"{line}_std"]).max() for line in lines}
    return [n for n, x in sizes.items() if n == "unexplained" or not subject.money.is_nothing(x)]


def _together(subject: Subject, table: pd.DataFrame, note: str, place: Place) -> Table:
    columns = {name: Column(heading(name)) for name in _visible(subject, table, ["sale", *CAUSES])}
    if "sale" in columns:
        sold = subject.headline["new_business"].any()
        columns["sale"] = Column("Day one" + " and new business" * bool(sold))
    columns["total"] = Column("P&L")
    columns["unexplained_share"] = Column("Unexplained share", "percent")
    note += "The share is absolute unexplained P&L over absolute explained P&L, step by step."
    title = "P&L by cause, in figures" + subject.for_focus * (table["variant"].nunique() == 1)
    together = table[table["side"] == "net"].drop(columns="side")
    return Table("attribution", title, together, columns, note, place)


def _by_side(table: pd.DataFrame) -> Table:
    """Return a row for the liability, and one for each hedge alone."""
    bare = table["hedge"] == UNHEDGED
    rows = table[table["side"] == np.where(bare, "liability", "hedge")]
    rows = rows.assign(hedge=rows["hedge"].replace(UNHEDGED, "the liability")).drop(columns="side")
    return Table("attribution_by_side", "", rows.reset_index(drop=True), place="python")


def _drivers(subject: Subject) -> list[Table]:
    if not (drivers := subject.verdict.drivers):
        return []
    frame = pd.DataFrame(drivers)
    frame["measure"] = frame["of"].map({"risk": "Risk", "pnl": "P&L"})
    frame["named"] = frame["cause"].map(heading)
    columns = {
        "measure": Column("Difference in", "general"),
        "against": Column("Against", "general"),
        "named": Column("Cause", "general"),
        "amount": Column("Amount"),
    }
    note = (
        "Each cause's part of the recommended hedge's figure less the other's. A cause that the two"
        " treat alike has none."
    )
    return [Table("drivers", "The drivers in the verdict", frame, columns, note, "folded")]


def _by_factor(subject: Subject) -> list[Table]:
    """Return equity by index and rates by key rate, as totals for the mean path with a ledger."""
    sides = subject.split("attribution_factors")
    if (owed := sides.get((subject.focus, None))) is None:
        return []
    if not subject.measures.is_enough((subject.focus, UNHEDGED), paths := owed["path"].nunique()):
        return []
    names = [name for name in owed if "." in name and owed[name].notna().any()]
    rows = []
    for hedge in subject.hedges():
        both = [owed] if hedge == UNHEDGED else [owed, sides[subject.focus, hedge]]
        each = pd.concat(both).groupby("path")[names].sum()
        errors = (
            each.sem() if subject.measures.has_errors((subject.focus, hedge)) else each.sem()[:0]
        )
        rows.append({"hedge": hedge, **each.mean(), **errors.add_suffix("_error")})
    columns = {}
    for name in names:
        kind, _, factor = name.partition(".")
        if kind == "rates" and factor != "other":
            factor = formatting.count(float(factor), "year")
        columns[name] = Column(f"{kind.capitalize()}: {factor}")
    note = "Liability and hedge together." + f" Means over {paths:,} {subject.path_noun}s." * (
        paths > 1
    )
    splits = {"equity": "equity by index", "rates": "rates by key rate"}
    shown = dict.fromkeys(splits[name.partition(".")[0]] for name in names)
    title = f"{', and '.join(shown).capitalize()}{subject.for_focus}"
    return [Table("attribution_factors", title, pd.DataFrame(rows), columns, note)]


def _plot_bars(subject: Subject, net: pd.DataFrame, causes: list[str]) -> Plot:
    views = {"": ""} if subject.has_one_path else {"Mean": "", "Standard deviation": "_std"}
    panels, rows = [], shapes.rows([heading(cause) for cause in causes])
    for title, suffix in views.items():
        marks: list[Mark] = []
        for number, row in enumerate(net.to_dict("records")):
            sizes = [row[cause + suffix] for cause in causes]
            errors = [row.get(f"{cause}{suffix}_error", np.nan) for cause in causes]
            colour, slot = subject.colours[row["hedge"]], (number, len(net))
            marks += shapes.bars(range(len(causes)), sizes, colour, errors, slot)
        panels.append(Panel(marks, shapes.PRESENT_VALUE, rows, title))
    return Plot(panels, subject.key(), len(causes) * (14 + 7 * len(net)))


def _plot_running(subject: Subject, causes: list[str]) -> Plot:
    sides = subject.split("attribution")
    times, axis = shapes.timeline(sides[subject.focus, None])
    so_far = {
        hedge: dict(zip(CAUSES, net_causes(sides, (subject.focus, hedge)).cumsum(1), strict=True))
        for hedge in subject.hedges()
    }
    panels, least = [], 1e-7 * subject.money.premium
    for cause in causes:
        lines = [
            Line(times, own[cause], subject.colours[hedge], 1.1)
            for hedge, own in so_far.items()
            if hedge == UNHEDGED or np.abs(own[cause] - so_far[UNHEDGED][cause]).max() > least
        ]
        panels.append(Panel(lines, axis, shapes.PRESENT_VALUE, heading(cause)))
    return Plot(panels, subject.key(), 140)


def _tell(subject: Subject) -> list[str]:
    case = subject.focus, subject.featured
    parts = risk_shares(subject, case)
    if parts is None or subject.money.is_nothing(subject.measures.performances[case].risk.value):
        return []
    named = largest(parts.clip(lower=0), 2, 0.2) or [parts.idxmax()]
    return [
        f"With {subject.name(case)}{subject.for_focus}, the risk that is left comes mostly from"
        f" {', and from '.join(CAUSES[name] for name in named)}."
    ]
