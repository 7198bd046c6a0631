"""The cascade of risk, from the policyholder to the hedged insurer."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hedgesim.analytics import formatting
from hedgesim.analytics.cascade import Cascade
from hedgesim.analytics.measures import level_name
from hedgesim.reporting import drawing
from hedgesim.reporting.parts import Chart, Column, Section, Table
from hedgesim.reporting.subject import GREY, Subject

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
    height = drawing.grid_height(len(shown), 1.4 + 0.36 * len(list(shown[0].steps())))
    by_pool = {
        "lives": Column("Lives", "general"),
        "std": Column("Standard deviation"),
        "tvar": Column(f"Loss: {subject.tail_heading}"),
    }
    parts: list[Table | Chart] = [
        Chart("cascade", f"Each step{which}", partial(_draw_steps, subject, shown), note, height),
        Table("cascade", f"The tails at each step{which}", tails, columns),
        *_splits(subject, splits),
        Chart("pools", f"Pooling{which}", partial(_draw_pools, subject, pools), height=2.9),
        Table("pools", f"Risk per policy, by the size of the pool{which}", pools, by_pool),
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
        Table("value_split", "Who gets the value", splits, value, "Means.", 100),
        Table("variance_split", "The insurer's variance on one life", splits, variance, note, 100),
    ]


def _draw_steps(subject: Subject, cascades: list[Cascade], figure: Figure) -> None:
    titles = [subject.label(cascade.variant) * (len(cascades) > 1) for cascade in cascades]
    grid = drawing.panels(figure, titles, sharex=True, sharey=True)
    for axes, cascade in zip(grid, cascades, strict=True):
        steps = dict(cascade.steps())
        colours = [drawing.INK] * 2 + [GREY] * 2 + [subject.colours[h] for h in cascade.hedged]
        places = np.arange(len(steps))
        for share, width in ((1 - subject.level, 1.5), (0.25, 11)):
            ends = [[sample.percentile(p) for sample in steps.values()] for p in (share, 1 - share)]
            axes.hlines(places, ends[0], ends[1], colours, linewidth=width)
        means = [sample.values.mean() for sample in steps.values()]
        axes.plot(means, places, "o", ms=4.5, mfc="white", mec=drawing.INK, mew=0.8)
        drawing.zero_line(axes, upright=True)
        drawing.amounts(axes.xaxis, "Present value")
        drawing.rows(axes, list(steps))


def _draw_pools(subject: Subject, pools: pd.DataFrame, figure: Figure) -> None:
    measures = {"std": "Standard deviation", "tvar": f"Loss: {subject.tail_heading}"}
    sizes, keys = sorted(pools["lives"].unique()), {}
    finite = np.log10([size for size in sizes if math.isfinite(size)])
    places = dict(zip(sizes, [*finite, finite[-1] + 1], strict=True))
    for axes, measure in zip(
        drawing.panels(figure, list(measures.values())), measures, strict=True
    ):
        for (variant, rows), marker in zip(
            pools.groupby("variant", sort=False), "os^Dv*", strict=False
        ):
            keys[subject.label(variant)] = style = {"color": GREY, "marker": marker, "ms": 5}
            axes.plot(rows["lives"].map(places), rows[measure], **style)  # type: ignore[arg-type]
        axes.set_xticks(list(places.values()), [formatting.general(size) for size in sizes])
        axes.set_xlabel("Lives in the pool")
        drawing.amounts(axes.yaxis, "Present value per policy")
    if len(keys) > 1:
        drawing.legend(figure, keys)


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
