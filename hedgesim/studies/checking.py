"""Read and plan a study without running it, and estimate what the run would take."""

import copy
import datetime
from dataclasses import dataclass
from time import perf_counter

from hedgesim.core import notebook, notes
from hedgesim.core.errors import naming
from hedgesim.simulation.loop import run_block
from hedgesim.simulation.plan import Plan
from hedgesim.state.block import Block
from hedgesim.studies.forecast import date_spans, duration
from hedgesim.studies.limits import check_size
from hedgesim.studies.planning import Planned, plan_study
from hedgesim.studies.runner import rehearsed_jobs
from hedgesim.studies.study import Study

_TRIAL_SECONDS = 1.0
"""About how long the timed trials of all the variants take together."""
_TRIAL_PATHS = 4000


@dataclass(frozen=True)
class CheckedVariant:
    name: str
    engine: str
    net_liability: float
    """On the first day."""
    policies: int
    hedges: int
    paths: int
    steps: int
    start: datetime.date | None
    """The first date of sale, in history."""
    years: float


@dataclass(frozen=True)
class Check:
    """What a run would read and do."""

    files: list[str]
    notes: list[notes.Note]
    """How each input was read, and every warning that is known before the run."""
    variants: list[CheckedVariant]
    workers: int
    seconds: float
    """A rough estimate from timing the first steps, without the report."""
    memory: float
    """In bytes, over all processes, and rounded up."""

    def sections(self) -> dict[str, list[str]]:
        """Return the lines to show, by heading."""
        lines = {
            "Files": self.files,
            "How the inputs were read": [n.text for n in self.notes if n.level == "info"],
            "Warnings": [n.text for n in self.notes if n.level == "warning"] or ["None."],
        }
        return {title: own for title, own in lines.items() if own}

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the headings, and a row for each variant."""
        columns = ["Variant", "Engine", "Start", "Years", "Policies", "Hedges", "Paths", "Steps"]
        return [*columns, "Net liability"], [
            [v.name, v.engine, str(v.start or ""), f"{v.years:.1f}"]
            + [f"{count:,}" for count in (v.policies, v.hedges, v.paths, v.steps)]
            + [f"{v.net_liability:z,.2f}"]
            for v in self.variants
        ]

    def estimate(self) -> str:
        cores = "1 worker" if self.workers == 1 else f"{self.workers} workers"
        return (
            f"On {cores} it should take roughly {duration(self.seconds)}, and up to"
            f" {self.memory / 1e9:,.1f} GB of memory."
        )

    def _repr_html_(self) -> str:
        lists = "".join(
            f"{notebook.paragraphs([title], 'h4')}<ul>{notebook.paragraphs(lines, 'li')}</ul>"
            for title, lines in self.sections().items()
        )
        return lists + notebook.table(*self.table()) + notebook.paragraphs([self.estimate()])


def check_study(study: Study, workers: int) -> Check:
    began, noted = perf_counter(), list[notes.Note]()
    try:
        with notes.collect() as noted:
            planned = plan_study(study)
            with naming(study.origin):
                memory = check_size(planned, workers)
            rehearsed_jobs(study, planned)
            opening, blocks = perf_counter() - began, []
            for item in planned:
                with naming(study.where(item.variant)):
                    blocks += _block_seconds(item, _TRIAL_SECONDS / len(planned))
    finally:
        found = list(dict.fromkeys(study.notes + noted))
        for note in found:  # how a file was read may explain a refusal
            notes.add(note)
    seconds = opening + max(sum(blocks) / workers, *blocks)
    files = [str(file) for file in study.files]
    return Check(files, found, [_described(item) for item in planned], workers, seconds, memory)


def _described(item: Planned) -> CheckedVariant:
    plan, quote = item.plans[0], item.quotes[0]
    return CheckedVariant(
        item.variant.name,
        quote.engine,
        quote.net_liability,
        plan.business.policies,
        len(plan.hedges),
        item.paths,
        plan.times.size - 1,
        plan.world.calendar.start,
        plan.horizon,
    )


def _block_seconds(item: Planned, budget: float) -> list[float]:
    """Scale up a trial of the first block, which keeps the ledger, and one of the last."""
    blocks = list(item.blocks())
    (plan, first), (_, last) = blocks[0], blocks[-1]
    opening = _step_seconds(plan, first, budget / 2)
    if spans := date_spans(item):
        return [opening * len(ticks) for ticks in spans]
    if len(item.plans) > 1 or len(blocks) == 1:
        return [opening * own.times.size for own, _ in blocks]
    trial = Block(last.seed, last.number, min(last.paths, _TRIAL_PATHS), last.first)
    each = _step_seconds(plan, trial, budget / 2) / trial.paths
    return [x * plan.times.size for x in (opening, *(each * b.paths for _, b in blocks[1:]))]


def _step_seconds(plan: Plan, block: Block, budget: float) -> float:
    """Return the time that a step takes, from ever longer runs of the plan's first steps."""
    short, steps, spent = copy.copy(plan), 1, 0.0
    while True:
        short.times = plan.times[: steps + 1]
        short.horizon, began = float(short.times[-1]), perf_counter()
        run_block(short, block)
        taken = perf_counter() - began
        spent += taken * (steps > 1)  # the first run may load kernels
        if steps > 1 and (spent > budget / 3 or short.times.size == plan.times.size):
            return taken / short.times.size
        steps *= 4
