"""Run one block of paths through one SimPy environment."""

from collections.abc import Iterator
from itertools import chain
from typing import Protocol

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.simulation.attribution import Attribution, attributed_paths
from hedgesim.simulation.clock import Duty
from hedgesim.simulation.greek_history import GreekHistory
from hedgesim.simulation.ledger import Ledger
from hedgesim.simulation.output import Output, Piece
from hedgesim.simulation.path_risk import PathRisk
from hedgesim.simulation.plan import Plan
from hedgesim.simulation.run import Run
from hedgesim.simulation.stress_grid import StressGrid
from hedgesim.simulation.totals import PROFILE_PATHS, MonthEnds, Profile, Totals
from hedgesim.state.block import Block

_LARGE_ARRAY = 2_000_000


class Watcher(Protocol):
    """Records a run without changing it."""

    def duties(self) -> Iterator[Duty]: ...

    def pieces(self) -> Iterator[Piece]: ...


def _reuse_memory() -> None:
    """Once glibc has freed a large array it keeps smaller ones, and stops asking the system."""
    np.empty(_LARGE_ARRAY)


def run_block(plan: Plan, block: Block) -> Output:
    _reuse_memory()
    with notes.collect() as noted:
        run = Run(plan, block)
        watchers = _watchers(run)
        run.clock.run(chain(run.duties(), *(watcher.duties() for watcher in watchers)))
        pieces = [*run.journal.pieces(), *run.tables()]
        pieces += [piece for watcher in watchers for piece in watcher.pieces()]
    return Output(pieces, noted)


def rehearse(plan: Plan, block: Block) -> dict[str, pd.DataFrame]:
    """Run the first step, so that faults show at once and workers inherit solved engines.

    Return the engines' tables about their solutions.
    """
    _reuse_memory()
    with notes.collect():
        run = Run(plan, block)
        run.clock.run(chain(run.duties(), *(w.duties() for w in _watchers(run))), until=0)
        exhibits = run.liabilities.exhibits()
        run.clock.run((), until=1)
    return exhibits


def _watchers(run: Run) -> list[Watcher]:
    watchers: list[Watcher] = [totals := Totals(run)]
    if attributed_paths(run):
        watchers.append(Attribution(run))
    if run.kept:
        watchers.append(Ledger(run))
        if run.block.first == 0:
            watchers.append(GreekHistory(run))
        if run.plan.follows_whole_block and run.kept < run.block.paths:
            watchers.append(PathRisk(run))
    elif run.block.first == 0 and run.block.paths == 1:
        watchers.append(MonthEnds(run, totals))
    if run.block.first < PROFILE_PATHS:
        watchers.append(Profile(run))
    if run.plan.grid:
        watchers.append(StressGrid(run, run.plan.grid))
    return watchers
