"""The one rule by which a hedge is chosen, in the whole run and in parts of it."""

import itertools
from collections.abc import Mapping

import numpy as np

from hedgesim.analytics.cases import Case
from hedgesim.analytics.outcome import Outcome
from hedgesim.analytics.performance import Performance
from hedgesim.analytics.settings import ReportSettings
from hedgesim.analytics.track import is_dated, month_numbers, period_starts
from hedgesim.strategies.hedge import UNHEDGED

Field = Mapping[Case, Performance]
"""The cases to choose from, which all ran on the same paths."""
_MOST_PARTS, _SHORTEST_PART = 3, 12


def field_of(outcome: Outcome, variant: str) -> dict[Case, Performance]:
    """Return a variant's field, which is empty if there is no hedge or no risk to measure."""
    found = {case: outcome.measures.performances[case] for case in outcome.worlds[variant]}
    sizes = {own.amounts.size for own in found.values()}
    is_hedged = any(hedge != UNHEDGED for _, hedge in found)
    return found if is_hedged and len(sizes) == 1 and min(sizes) > 1 else {}


def unhedged(field: Field) -> Case:
    return next(case for case in field if case[1] == UNHEDGED)


def meets(field: Field, case: Case, target: float) -> bool:
    return field[case].effectiveness(field[unhedged(field)]).value >= target


def in_order(field: Field, settings: ReportSettings) -> list[Case]:
    """Return the cases, best first.

    With a target, those that meet it lead, cheapest first, and the rest follow by their risk.
    """
    target = settings.target_effectiveness

    def place(case: Case) -> tuple[float, ...]:
        own = field[case]
        if target is None:
            return -own.score(settings.risk_aversion).value, own.risk.value
        if meets(field, case, target):
            return 0, -own.cost.value, own.risk.value
        return 1, own.risk.value, -own.cost.value

    return sorted(field, key=place)


def frontier(field: Field) -> list[Case]:
    """Return the cases that no other beats on both cost and risk, cheapest first."""
    found: list[Case] = []
    for case in sorted(field, key=lambda case: (-field[case].cost.value, field[case].risk.value)):
        if not found or field[case].risk.value < field[found[-1]].risk.value:
            found.append(case)
    return found


def sub_periods(outcome: Outcome, field: Field) -> dict[str, Field]:
    """Return a history's field in each of two or three equal runs of months or sales, by name."""
    if not field or not outcome.is_history:
        return {}
    bare = unhedged(field)
    if (track := outcome.measures.tracks.get(bare)) is not None and is_dated(track):
        numbers = month_numbers(track)
        ends = np.append(period_starts(numbers)[1:], numbers.size) - 1
        months = numbers[ends].astype("datetime64[M]")
    else:
        months = outcome.measures.paths[bare]["start"].to_numpy().astype("datetime64[M]")
    if (count := min(months.size // _SHORTEST_PART, _MOST_PARTS)) < 2:
        return {}
    edges = np.linspace(0, months.size, count + 1).round().astype(int)
    return {
        f"{months[first].item():%b %Y} to {months[last - 1].item():%b %Y}": {
            case: own.part(slice(first, last)) for case, own in field.items()
        }
        for first, last in itertools.pairwise(edges)
    }
