"""How long a book's run will take, and how one history's dates are shared out."""

import math
from itertools import pairwise

import numpy as np

from hedgesim.simulation.ahead import with_valued
from hedgesim.simulation.business import Valued
from hedgesim.studies.planning import Planned

LONG_SECONDS = 10.0
"""A run that is expected to take longer says so, and if it is one history is split by dates."""
_SPAN_SECONDS, _MOST_SPANS = 1.5, 400


def seconds_of(item: Planned) -> float:
    """Return a rough estimate of a variant's time on one core, or 0 if it is not a book.

    It counts operations and times nothing, so that a run is split alike on every machine.
    """
    if item.opening is None:
        return 0.0
    plan = item.plans[0]
    ticks = sum(each.times.size for each in item.plans) * item.paths / len(item.plans)
    passes = 1 if plan.attribution == "none" else 1.6  # attribution values each day's curve twice
    return ticks * passes * plan.business.seconds_a_tick(item.opening, plan.horizon / 2)


def date_spans(item: Planned) -> list[range]:
    """Return the ticks that are valued together. They depend on the scenario alone."""
    plan, seconds = item.plans[0], seconds_of(item)
    is_one_history = plan.world.is_history and len(item.plans) == 1
    if not is_one_history or seconds < LONG_SECONDS or with_valued(plan, Valued()) is None:
        return []
    count = min(math.ceil(seconds / _SPAN_SECONDS), _MOST_SPANS, plan.times.size)
    return [
        range(*ends) for ends in pairwise(np.linspace(0, plan.times.size, count + 1, dtype=int))
    ]


def announcement(planned: list[Planned], memory: float, workers: int | None) -> str | None:
    """Return what to say before a long run. On a cluster `workers` is not known."""
    if (seconds := sum(map(seconds_of, planned))) < LONG_SECONDS:
        return None
    jobs = sum(len(date_spans(item)) or len(list(item.blocks())) for item in planned)
    cores = min(workers or 1, jobs)
    where = "one core" if cores == 1 else f"{cores} cores"
    time = duration(seconds / cores)
    return f"expect roughly {time} on {where}, and about {memory / 1e9:.1f} GB of memory here"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
