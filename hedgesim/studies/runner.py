"""Run every block of every variant, and gather the result."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import naming
from hedgesim.simulation import ahead
from hedgesim.simulation.business import Valued
from hedgesim.simulation.loop import rehearse
from hedgesim.state.block import Block
from hedgesim.state.sensitivity import Greeks
from hedgesim.studies.checkpoints import Checkpoints
from hedgesim.studies.forecast import announcement, date_spans
from hedgesim.studies.gathering import Gatherer
from hedgesim.studies.limits import check_size
from hedgesim.studies.manifest import manifest
from hedgesim.studies.planning import Planned, plan_study
from hedgesim.studies.result import Result
from hedgesim.studies.study import Study
from hedgesim.studies.workers import Finished, Job, run_locally

Progress: TypeAlias = Callable[[int, int], None]
"""Told how many paths are done, and how many there are. One long history counts its dates."""


@dataclass(frozen=True)
class Execution:
    """Where and how a study runs. None of it changes the result."""

    workers: int
    cluster: str | None = None
    checkpoints: Checkpoints | None = None
    resume: bool = False
    progress: Progress | None = None
    announce: Callable[[str], None] | None = None
    """Told the estimated time and memory of a long run, before it starts."""

    def start(self, jobs: list[Job]) -> Finished:
        if self.cluster is None:
            return run_locally(jobs, self.workers)
        from hedgesim.studies.cluster import run_on_cluster

        return run_on_cluster(jobs, self.cluster)


def run_study(study: Study, record: dict[str, Any], how: Execution) -> Result:
    with notes.collect() as noted:
        if how.checkpoints and how.resume:
            how.checkpoints.check_resumable()
        planned = plan_study(study)
        with naming(study.origin):
            memory = check_size(planned, 0 if how.cluster else how.workers)
        if how.announce and (
            text := announcement(planned, memory, None if how.cluster else how.workers)
        ):
            how.announce(text)
        gatherer = Gatherer(planned)
        for job, output in _run_jobs(rehearsed_jobs(study, planned), planned, how):
            gatherer.add(job, output)
    tables = gatherer.tables()
    main = [tables.pop(name, _no_rows()) for name in ("ledger", "events", "profile")]
    record = manifest(study, record, planned, study.notes + noted + gatherer.notes)
    return Result(record, gatherer.paths(), *main, tables=tables | _exhibits(planned))  # type: ignore[misc]


def _run_jobs(jobs: list[Job], planned: list[Planned], how: Execution) -> Finished:
    """Yield every block's output. A long history's dates are valued first, in spans."""
    is_watched = how.workers > 1 or how.cluster or how.checkpoints or how.progress
    spans = [date_spans(item) if is_watched else [] for item in planned]
    early = [job._replace(ticks=ticks) for job in jobs for ticks in spans[job.variant]]
    total, done = sum(map(_size, [*early, *jobs])), 0

    def count(size: int) -> None:
        nonlocal done
        done += size
        if how.progress:
            how.progress(done, total)

    figures: dict[int, dict[str, Greeks]] = {}
    try:
        for job, output in _outputs(early, how, count) if early else ():
            figures.setdefault(job.variant, {}).update(ahead.figures_in(output))
    finally:
        ahead.forget()
    for place, job in enumerate(jobs):
        if job.variant in figures and (
            plan := ahead.with_valued(job.plan, Valued(figures[job.variant]))
        ):
            jobs[place] = job._replace(plan=plan)
    yield from _outputs(jobs, how, count)


def _size(job: Job) -> int:
    return job.block.paths if job.ticks is None else len(job.ticks)


def _outputs(jobs: list[Job], how: Execution, count: Callable[[int], None]) -> Finished:
    """Yield every job's output, from its checkpoint or by running it."""
    saved, waiting = how.checkpoints, []
    for job in jobs:
        if saved and how.resume and (output := saved.load(job.key)):
            yield job, output
        else:
            waiting.append(job)
    count(sum(map(_size, jobs)) - sum(map(_size, waiting)))
    with closing(how.start(waiting)) as finished:
        for job, output in finished:
            if saved and len(jobs) > 1:
                saved.save(job.key, output)
            count(_size(job))
            yield job, output


def rehearsed_jobs(study: Study, planned: list[Planned]) -> list[Job]:
    jobs = []
    for number, item in enumerate(planned):
        where = study.where(item.variant)
        with naming(where):
            item.exhibits |= rehearse(item.plans[0], Block(0, 0, 1))
        jobs += [Job(number, plan, block, where) for plan, block in item.blocks()]
    return jobs


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({"variant": [], "hedge": [], "path": [], "time": []})


def _exhibits(planned: list[Planned]) -> dict[str, pd.DataFrame]:
    """Return the tables that describe the pricing: the engines' own, and each sale's quote."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for item in planned:
        exhibits = dict(item.exhibits)
        if len(item.plans) > 1:
            sales = pd.DataFrame([asdict(quote) for quote in item.quotes])
            sales = sales[["rider_fee", "net_liability", "contract_value"]].astype(float)
            sales.insert(0, "start", pd.to_datetime([p.world.calendar.start for p in item.plans]))
            exhibits["sales"] = sales
        for name, table in exhibits.items():
            table = table.copy()
            table.insert(0, "variant", item.variant.name)
            parts.setdefault(name, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
