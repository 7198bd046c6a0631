"""Run blocks here, on this machine's other cores, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import cloudpickle

from hedgesim.core.errors import InputError, naming
from hedgesim.simulation.loop import run_block
from hedgesim.simulation.output import Output
from hedgesim.simulation.plan import Plan
from hedgesim.state.block import Block


class Job(NamedTuple):
    variant: int
    plan: Plan
    block: Block
    where: str
    """What messages call its variant."""

    @property
    def key(self) -> str:
        return f"{self.variant}-{self.block.number}"


Finished: TypeAlias = Generator[tuple[Job, Output], None, None]
_CAN_FORK = sys.platform == "linux"
_inherited: Sequence[Job] = ()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def work(job: Job) -> Output:
    with naming(job.where):
        return run_block(job.plan, job.block)


def run_locally(jobs: Sequence[Job], workers: int) -> Finished:
    """Yield each job with its output, in any order."""
    workers = min(workers, len(jobs))
    if workers <= 1:
        yield from ((job, work(job)) for job in jobs)
        return
    pool, pending = _start(jobs, workers), {}
    gc.freeze()  # a collection in a forked worker would copy every page of the parent's heap
    try:
        pending = {pool.submit(_work_on, number): job for number, job in enumerate(jobs)}
        for future in as_completed(pending):
            yield pending.pop(future), future.result()
    except BrokenProcessPool:
        raise InputError(
            "a worker process was killed, perhaps for lack of memory: try fewer --workers"
        ) from None
    finally:
        gc.unfreeze()
        # Waiting for blocks under way would make Ctrl-C slow, and their work is not wanted.
        processes = list((getattr(pool, "_processes", None) or {}).values())
        for process in processes if pending else ():
            with suppress(OSError):
                os.kill(process.pid, signal.SIGTERM)
        if pending and (results := getattr(pool, "_result_queue", None)):
            # A worker may have died half way through a result, whose end would be awaited for ever.
            results._writer.close()
        pool.shutdown(wait=bool(pending))


def _start(jobs: Sequence[Job], workers: int) -> Executor:
    """Fork where that is safe, which hands over solved engines and loaded kernels for nothing."""
    if _CAN_FORK:
        context = multiprocessing.get_context("fork")
        return ProcessPoolExecutor(workers, context, _inherit, (jobs, os.getpid()))
    import loky

    pool: Executor = loky.ProcessPoolExecutor(
        workers, initializer=_unpack, initargs=(cloudpickle.dumps(jobs),)
    )
    return pool


def _inherit(jobs: Sequence[Job], parent: int | None = None) -> None:
    global _inherited
    _inherited = jobs
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if parent is not None:
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """Exit once the parent has gone, as a killed one cannot stop its workers."""
    while os.getppid() == parent:
        threading.Event().wait(1.0)
    os._exit(1)


def _unpack(packed: Any) -> None:
    _inherit(cloudpickle.loads(packed))


def _work_on(number: int) -> Output:
    return work(_inherited[number])
