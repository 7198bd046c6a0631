"""Run blocks here, on this machine's other cores, or on a Dask cluster."""

import faulthandler
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import cloudpickle
import loky
import psutil

from hedgesim.core.errors import InputError, naming
from hedgesim.simulation.ahead import value_dates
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
    ticks: range | None = None
    """In place of running the block: the dates to value ahead of that."""

    @property
    def key(self) -> str:
        dates = "" if self.ticks is None else f"-from-{self.ticks.start}"
        return f"{self.variant}-{self.block.number}{dates}"


Finished: TypeAlias = Generator[tuple[Job, Output], None, None]
_CAN_FORK = sys.platform == "linux"
_inherited: Sequence[Job] = ()


def cores() -> int:
    """Return the cores that this process may use, within its container's quota."""
    return int(loky.cpu_count())


def work(job: Job) -> Output:
    with naming(job.where):
        if job.ticks is not None:
            return value_dates(job.plan, job.block, job.ticks)
        return run_block(job.plan, job.block)


def run_locally(jobs: Sequence[Job], workers: int) -> Finished:
    """Yield each job with its output, in any order."""
    workers = min(workers, len(jobs))
    if workers <= 1:
        yield from ((job, work(job)) for job in jobs)
        return
    pool = _start(jobs, workers)
    gc.freeze()  # a collection in a forked worker would copy every page of the parent's heap
    try:
        with warnings.catch_warnings():
            # loky takes a large block after a small one for a leak. Its restart loses nothing.
            warnings.filterwarnings("ignore", "A worker (stopped|was restarted)")
            pending = {pool.submit(_work_on, number): job for number, job in enumerate(jobs)}
            for future in as_completed(pending):
                yield pending.pop(future), future.result()
    except BrokenExecutor:
        raise InputError(
            "a worker process was killed, perhaps for lack of memory: try fewer --workers"
        ) from None
    finally:
        gc.unfreeze()
        # Waiting for blocks under way would make Ctrl-C slow, and their work is not wanted.
        pool.shutdown(kill_workers=True)


def _start(jobs: Sequence[Job], workers: int) -> loky.ProcessPoolExecutor:
    """Fork where that is safe, which hands over solved engines and loaded kernels for nothing."""
    context = multiprocessing.get_context("fork") if _CAN_FORK else None
    handed = jobs if _CAN_FORK else _pack(jobs)
    return loky.ProcessPoolExecutor(
        workers, context=context, initializer=_inherit, initargs=(handed, os.getpid())
    )


def _pack(jobs: Sequence[Job]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(jobs))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"a plug-in cannot be sent to workers ({error}): use --workers 1"
        ) from None


def _inherit(jobs: Sequence[Job] | bytes, parent: int) -> None:
    global _inherited
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(OSError, RuntimeError):  # or loky would, on a sys.stderr that may be no file
        faulthandler.enable(2)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    _inherited = cloudpickle.loads(jobs) if isinstance(jobs, bytes) else jobs


def _leave_with(parent: int) -> None:
    """Exit once the parent has gone, as a killed one cannot stop its workers."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _work_on(number: int) -> Output:
    return work(_inherited[number])
