"""Value some dates of one history ahead of its run, so that cores can share the work.

Policies do not depend on the hedges, so any worker can carry them to any date, and valuing them is
nearly all the work. Each figure is filed under a hash of all that it depends on. The run then finds
it there or else works it out, and so its result is the same either way.
"""

import copy
import threading
from collections.abc import Iterator
from itertools import chain

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.core import notes
from hedgesim.simulation.attribution import Attribution, attributed_paths
from hedgesim.simulation.business import Valued
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.desk import RECORD
from hedgesim.simulation.output import Output, Piece
from hedgesim.simulation.plan import Plan
from hedgesim.simulation.run import Run
from hedgesim.simulation.schedule import hedge_times
from hedgesim.state.block import Block
from hedgesim.state.sensitivity import Greeks

_TABLE = "valued"
_last = threading.local()
"""A worker's run, which it takes up again for later dates."""


def with_valued(plan: Plan, valued: Valued) -> Plan | None:
    """Return the plan with valuations made ahead, if its business can have them."""
    if (business := plan.business.with_valued(valued)) is None:
        return None
    twin = copy.copy(plan)
    twin.business = business
    return twin


class _Carried:
    """A run with no hedges, which asks for what they would."""

    def __init__(self, plan: Plan, block: Block) -> None:
        self.plan, self.valued, self.reached = plan, Valued({}, range(0)), -1
        unhedged = with_valued(plan, self.valued)
        assert unhedged is not None
        unhedged.hedges = []
        self.run = run = Run(unhedged, block)
        self._asked = _asked_by_hedges(plan, block)
        self.duties: Iterator[Duty] = chain(run.duties(), self._asking())
        if attributed_paths(run):
            self.duties = chain(self.duties, Attribution(run).duties())

    def _asking(self) -> Iterator[Duty]:
        plan, clock = self.plan, self.run.clock
        terms = clock.calendar, plan.horizon, plan.business.years, plan.steps
        for hedge in plan.hedges:
            yield Duty(Stage.MARK, clock.ticks(hedge_times(hedge, *terms)), self._ask, RECORD)

    def _ask(self) -> None:
        for greeks, gross in self._asked:
            self.run.liabilities.value(greeks, self.run.market, gross)


def _asked_by_hedges(plan: Plan, block: Block) -> set[tuple[frozenset[str], bool]]:
    """Return what the first day's trades ask for, beyond the one pass that every day needs."""
    if not plan.hedges:
        return set()
    hedged = with_valued(plan, valued := Valued({}, range(1)))
    assert hedged is not None
    run = Run(hedged, block)
    run.clock.run(run.duties(), until=0)
    return {(greeks, gross) for greeks, gross in valued.asked if gross or greeks != {"value"}}


def value_dates(plan: Plan, block: Block, ticks: range) -> Output:
    with notes.collect():  # the run itself will make them
        carried: _Carried | None = vars(_last).pop("carried", None)
        if carried is None or carried.plan is not plan or carried.reached >= ticks.start:
            carried = _Carried(plan, block)
        figures: dict[str, Greeks] = {}
        carried.valued.figures, carried.valued.ticks = figures, ticks
        carried.run.clock.run(carried.duties, until=ticks[-1])
    carried.reached, _last.carried = ticks[-1], carried
    return Output([Piece(_TABLE, key, dict(greeks)) for key, greeks in figures.items()])


def forget() -> None:
    vars(_last).clear()


def figures_in(output: Output) -> dict[str, Greeks]:
    return {str(p.hedge): {n: np.asarray(x) for n, x in p.columns.items()} for p in output.pieces}
