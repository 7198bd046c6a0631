"""The cascade of risk, from the policyholder to the hedged insurer."""

import math
from functools import partial

import numpy as np
import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.cascade import Cascade
from hedgesim.analytics.measures import level_name
from hedgesim.reporting.charts import shapes
from hedgesim.reporting.charts.plot import (
    INK,
    Axis,
    Dots,
    Line,
    Mark,
    Panel,
    Plot,
)
from hedgesim.reporting.parts import Chart, Column, Part, Section, Table
from hedgesim.reporting.subject import GREY, PALETTE, Subject

_TEXT = (
    "A guarantee passes risk from the policyholder to the insurer, who pools away that of single"
    " deaths and hedges that of the market. The policyholder's amounts are all that they receive;"
    " the insurer's are P&L per policy. The sections after this one are about the pooled insurer."
)


def section(subject: Subject) -> Section | None:
    cascades = {cascade.variant: cascade for cascade in subject.cascades}
    shown = [cascades[variant] for variant in subject.shown if variant in cascades]
    if not shown or shown[0].without.values.size == 1:
        return None
    which, name = subject.for_shown, level_name(subject.level)
    low, high = formatting.level(1 - subject.level), formatting.level(subject.level)
    tails = pd.DataFrame(
        [row for cascade in shown for row in cascade.tails(subject.settings.levels)]
    )
    columns = {
        "step": Column("Position", "general"),
        "mean": Column("Mean"),
        "std": Column("Standard deviation"),
        f"low_tail{name}": Column(f"Mean of lowest {low}"),
        f"low{name}": Column(f"{low} quantile"),
        f"high{name}": Column(f"{high} quantile"),
        f"high_tail{name}": Column(f"Mean of highest {low}"),
    }
    splits = pd.DataFrame([cascade.split() for cascade in cascades.values()])
    pools = pd.DataFrame([row for cascade in shown for row in cascade.by_pool(subject.level)])
    note = f"Lines run from {low} to {high}, boxes from 25% to 75%, and the dot is the mean."
    by_pool = {
        "lives": Column("Lives", "general"),
        "std": Column("Standard deviation"),
        "tvar": Column(subject.tail_heading, "loss"),
    }
    parts: list[Part] = [
        Chart("cascade", f"Each step{which}", partial(_plot_steps, subject, shown), note),
        Table("cascade", f"The tails at each step{which}", tails, columns, place="folded"),
        *_splits(subject, splits),
        Chart("pools", f"Pooling{which}", partial(_plot_pools, subject, pools), place="folded"),
        Table(
            "pools",
            f"Risk per policy, by the size of the pool{which}",
            pools,
            by_pool,
            place="folded",
        ),
    ]
    rows = splits.set_index("variant")
    findings = [_tell(subject, one, rows.loc[one.variant]) for one in shown[:3]]
    return Section("The cascade", parts, _TEXT, findings)


def _splits(subject: Subject, splits: pd.DataFrame) -> list[Table]:
    value = {
        "investment": Column("With no guarantee"),
        "policyholder": Column("To the policyholder"),
        "insurer": Column("To the insurer"),
    }
    terms = subject.scenario["contract"]
    if terms["management_fee"] or terms["total_fee"]:
        value["others"] = Column("In other fees")
    variance = {
        "variance": Column("Variance", "estimate"),
        "equity_variance": Column("Due to equity", "estimate"),
        "mortality_variance": Column("Due to mortality", "estimate"),
        "mortality_share": Column("Mortality's share", "percent"),
    }
    note = (
        "In squared amounts. What is due to equity is all that an infinite pool leaves, so it takes"
        " in any other risk that all lives share; lapses count with mortality."
    )
    return [
        Table("value_split", "Who gets the value", splits, value, "Means.", most_rows=100),
        Table(
            "variance_split",
            "The insurer's variance on one life",
            splits,
            variance,
            note,
            "folded",
            100,
        ),
    ]


def _plot_steps(subject: Subject, cascades: list[Cascade]) -> Plot:
    panels, shares = [], (1 - subject.level, 0.25)
    for cascade in cascades:
        steps, marks = dict(cascade.steps()), list[Mark]()
        colours = [INK] * 2 + [GREY] * 2 + [subject.colours[h] for h in cascade.hedged]
        for place, (sample, colour) in enumerate(zip(steps.values(), colours, strict=True)):
            outer, inner = ([sample.percentile(p), sample.percentile(1 - p)] for p in shares)
            marks += shapes.spread(place, outer, inner, sample.mean().value, colour)
        title = subject.label(cascade.variant) * (len(cascades) > 1)
        panels.append(Panel(marks, shapes.PRESENT_VALUE, shapes.rows(list(steps)), title))
    return Plot(panels, height=34 * len(steps), same_x=True)


def _plot_pools(subject: Subject, pools: pd.DataFrame) -> Plot:
    sizes = sorted(pools["lives"].unique())
    finite = np.log10([size for size in sizes if math.isfinite(size)])
    places = dict(zip(sizes, [*finite, finite[-1] + 1], strict=True))
    axis = Axis("Lives in the pool", names={x: formatting.general(n) for n, x in places.items()})
    colours, panels = dict(zip(pools["variant"].unique(), PALETTE[::-1], strict=False)), []
    for title, figures in (
        ("Standard deviation", pools["std"]),
        (subject.tail_heading, -pools["tvar"]),
    ):
        marks: list[Mark] = []
        for variant, colour in colours.items():
            rows = pools["variant"] == variant
            points = pools["lives"][rows].map(places), figures[rows]
            marks += [Line(*points, colour), Dots(*points, colour)]
        panels.append(Panel(marks, axis, Axis("Present value per policy", from_zero=True), title))
    key = {subject.label(variant): colour for variant, colour in colours.items()}
    return Plot(panels, key if len(key) > 1 else {}, 190)


def _tell(subject: Subject, cascade: Cascade, split: pd.Series) -> str:
    money, share = subject.money, 1 - subject.level
    before, after = (
        sample.lower_tail(share).value for sample in (cascade.without, cascade.with_it)
    )
    risks = [cascade.pools[lives].std().value for lives in (1, math.inf)]
    parties = ("investment", "policyholder", "insurer")
    worth, kept, made = (money(split[name], split[f"{name}_error"]) for name in parties)
    text = (
        f"of an investment worth {worth}, the policyholder keeps {kept} and the insurer makes"
        f" {made}. The contract {'lifts' if after > before else 'lowers'} the mean of the"
        f" policyholder's worst {formatting.level(share)} from {money(before)} to {money(after)}."
        f" The insurer's standard deviation is {money(risks[0])} on one life and {money(risks[1])}"
        " pooled"
    )
    if cascade.hedged:
        least = min(pnl.std().value for pnl in cascade.hedged.values())
        text += f", and hedging takes it to {money(least)}"
    if len(subject.variants) > 1:
        return f"For {subject.label(cascade.variant)}: {text}."
    return f"O{text[1:]}."
