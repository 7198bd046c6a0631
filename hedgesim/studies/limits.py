"""Refuse a run that is too large, before it starts."""

import math
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from hedgesim.core.errors import InputError, naming
from hedgesim.studies.forecast import date_spans
from hedgesim.studies.planning import Planned, block_size
from hedgesim.studies.study import Study

MOST_PATHS = 100_000_000
MOST_POLICY_STEPS = 1e14
MOST_GENERATED_ROWS = 10_000_000_000
# Bytes, rounded up from measured runs.
_PROCESS, _PATH_ROW, _LEDGER_ROW, _ENTRY = 300e6, 200, 1500, 250
_BOOK_ENTRY = 1500
_ENGINE_PATH, _REFINED_ENGINE_PATH = 300, 100
_LEAST_ROW = {".parquet": 8, ".csv": 30}
"""Bytes on disk, rounded down, so that a file that would fit is never refused."""


def check_size(planned: list[Planned], workers: int) -> float:
    """Return the bytes needed, with `workers` processes running blocks on this machine."""
    steps = kept = block = engines = 0.0
    for item in planned:
        plan = item.plans[0]
        policies, results = plan.business.policies, len(plan.hedges) + 1
        steps += float(item.paths) * policies * plan.times.size
        kept += results * (
            item.paths * _PATH_ROW + plan.ledger_paths * plan.times.size * _LEDGER_ROW
        )
        each = _BOOK_ENTRY if item.opening else _ENTRY
        block = max(block, min(block_size(policies), item.paths) * (policies + results) * each)
        engines += plan.business.size()
    processes = min(workers, sum(len(date_spans(item)) or item.paths for item in planned))
    needed = _PROCESS + kept + engines + processes * (block + engines * (processes > 1))
    estimate = f"It would take {steps:.2g} policy-steps and about {needed / 1e9:,.1f} GB of memory"
    _check_paths("simulation.paths", max(item.paths for item in planned), estimate)
    if steps > MOST_POLICY_STEPS:
        raise InputError(f"the run is past the limit of {MOST_POLICY_STEPS:g} steps. {estimate}")
    remedy = (
        "lower simulation.paths, simulation.ledger_paths or --workers, or group a book's policies"
    )
    _check_memory(needed, kept + engines + block * (processes > 0), f"{estimate}: {remedy}")
    return needed


def check_engines(study: Study) -> None:
    """Refuse a simulation engine that is too large, before anything is priced."""
    for variant in study.variants:
        settings = variant.scenario.engine
        if settings.paths is None:
            continue
        if variant.scenario.book or settings.name == "seriatim":  # it keeps no scenario
            with naming(study.where(variant)):
                _check_paths("engine.paths", settings.paths, "Lower it")
            continue
        # Sobol points come in powers of two, and refinement doubles those of some engines.
        each = max(_ENGINE_PATH, _REFINED_ENGINE_PATH * 2.0**settings.refinement)
        needed = each * 2 ** (settings.paths - 1).bit_length()
        estimate = f"It would take about {needed / 1e9:,.1f} GB of memory: lower engine.paths"
        with naming(study.where(variant)):
            _check_paths("engine.paths", settings.paths, estimate)
            _check_memory(_PROCESS + needed, needed, estimate)


def check_generated(paths: int, dates: int, file: Path) -> None:
    """Refuse a file of paths that is too large, before any of it is written."""
    size = (rows := paths * dates) * _LEAST_ROW[file.suffix.lower()]
    estimate = (
        f"It would take {rows:,} rows and at least {size / 1e9:,.1f} GB of disk: lower"
        " simulation.paths or --years, or lengthen simulation.step"
    )
    _check_paths("simulation.paths", paths, estimate)
    if rows > MOST_GENERATED_ROWS:
        raise InputError(f"the file is past the limit of {MOST_GENERATED_ROWS:,} rows. {estimate}")
    nearest = next(folder for folder in file.resolve().parents if folder.exists())
    if size > (free := shutil.disk_usage(nearest).free):
        raise InputError(f"the file would not fit in the {free / 1e9:,.1f} GB left. {estimate}")


def _check_paths(key: str, paths: int, estimate: str) -> None:
    if paths > MOST_PATHS:
        raise InputError(f"{key} is {paths:,}, past the limit of {MOST_PATHS:,}. {estimate}")


def _check_memory(in_all: float, added_here: float, estimate: str) -> None:
    """Memory is shared by all processes, but `ulimit` binds each on its own."""
    for needed, room, what in (
        (in_all, available_memory(), "that are free"),
        (added_here, _left_by_ulimit(), "that ulimit leaves"),
    ):
        if needed > room:
            raise InputError(
                f"the run would not fit in the {room / 1e9:,.1f} GB {what}. {estimate}"
            )


def _left_by_ulimit() -> float:
    """Return what this process may still map under `ulimit -v` and `ulimit -d`."""
    if sys.platform != "linux":  # other systems do not enforce them
        return math.inf
    import resource

    used = psutil.Process().memory_info()
    limits = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data}
    left = [math.inf]
    for kind, taken in limits.items():
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(max(most - taken, 0))
    return min(left)


def available_memory() -> float:
    room = float(psutil.virtual_memory().available + psutil.Process().memory_info().rss)
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):  # a container may allow less
        with suppress(OSError, ValueError):
            room = min(room, float(Path("/sys/fs/cgroup", limit).read_text()))
    return room
