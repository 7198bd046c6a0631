"""Refuse a run that is too large, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from hedgesim.core.errors import InputError
from hedgesim.studies.planning import Planned, block_size

MOST_PATHS = 100_000_000
MOST_POLICY_STEPS = 1e14
# Bytes, rounded up from measured runs.
_PROCESS, _PATH_ROW, _LEDGER_ROW, _ENTRY = 300e6, 200, 1500, 250


def check_size(planned: list[Planned], workers: int) -> None:
    """`workers` is the number of processes that will run blocks on this machine."""
    steps = kept = block = engines = 0.0
    for item in planned:
        plan = item.plans[0]
        policies, results = plan.business.policies, len(plan.hedges) + 1
        steps += float(item.paths) * policies * plan.times.size
        kept += results * (
            item.paths * _PATH_ROW + plan.ledger_paths * plan.times.size * _LEDGER_ROW
        )
        block = max(block, min(block_size(policies), item.paths) * (policies + results) * _ENTRY)
        engines += plan.business.size()
    processes = min(workers, sum(item.paths for item in planned))
    needed = _PROCESS + kept + engines + processes * (block + engines * (processes > 1))
    estimate = f"It would take {steps:.2g} policy-steps and about {needed / 1e9:,.1f} GB of memory"
    if (paths := max(item.paths for item in planned)) > MOST_PATHS:
        raise InputError(f"{paths:,} paths is past the limit of {MOST_PATHS:,}. {estimate}")
    if steps > MOST_POLICY_STEPS:
        raise InputError(f"the run is past the limit of {MOST_POLICY_STEPS:g} steps. {estimate}")
    if needed > (room := available_memory()):
        raise InputError(
            f"the run would not fit in the {room / 1e9:,.1f} GB that are free. {estimate}: lower"
            " simulation.paths, simulation.ledger_paths or --workers, or group a book's policies"
        )


def available_memory() -> float:
    room = float(psutil.virtual_memory().available + psutil.Process().memory_info().rss)
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):  # a container may allow less
        with suppress(OSError, ValueError):
            room = min(room, float(Path("/sys/fs/cgroup", limit).read_text()))
    return room
