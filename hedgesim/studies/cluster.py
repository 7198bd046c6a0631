"""Run blocks on a Dask cluster whose workers share no disk with this machine."""

import hashlib
import io
import platform
import queue
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from hedgesim.core.errors import InputError
from hedgesim.simulation.output import Output
from hedgesim.simulation.plan import Plan
from hedgesim.state.block import Block
from hedgesim.studies.identity import own_code
from hedgesim.studies.workers import Finished, Job, work

_CONNECT_SECONDS, _WORKER_SECONDS, _POLL_SECONDS = 10, 60, 1
_MUST_MATCH = ("hedgesim", "numpy", "numba", "scipy")
_PLANS_KEPT = 2
_plans: dict[str, Plan] = {}


def run_on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """Yield each job with its output. The scheduler reruns the jobs of a worker that is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask: from the project, run pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers") from None
        pending = _submit(client, jobs)
        try:
            for future in _as_completed(client, list(pending), address):
                if isinstance(output := future.result(), str):
                    raise InputError(output)
                yield pending.pop(future), output
                future.release()
        except distributed.KilledWorker:
            raise InputError(
                "one block killed several workers, perhaps for lack of memory: give them more,"
                " and run again with --resume"
            ) from None
        except ImportError as error:
            raise InputError(f"a worker lacks a package ({error}): install it on each") from None
        except CancelledError:
            raise InputError(f"the scheduler at {address} was lost: use --resume") from None


def _as_completed(client: Any, futures: list[Any], address: str) -> Iterator[Any]:
    """Yield futures as they finish. Dask's own would wait for ever for workers to come back."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left, last_seen = len(futures), time.monotonic()
    while left:
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            if _has_workers(client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_SECONDS:
                raise InputError(
                    f"the scheduler at {address} has had no workers for {_WORKER_SECONDS} seconds:"
                    " start some, and run again with --resume"
                ) from None
        else:
            yield future
            left, last_seen = left - 1, time.monotonic()


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, RuntimeError, AttributeError):  # each is a way that a lost scheduler shows
        return False


def _submit(client: Any, jobs: Sequence[Job]) -> dict[Any, Job]:
    run, packed = uuid.uuid4().hex, {}
    pending: dict[Any, Job] = {}
    with warnings.catch_warnings():
        # A plan is sent as a task, not scattered, so that it outlives the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        for job in jobs:
            name = f"plan-{run}-{id(job.plan)}"
            if name not in packed:
                packed[name] = client.submit(bytes, _pack(job.plan), key=name)
            arguments = packed[name], f"{run}{id(job.plan)}", job.block, job.where, _versions()
            pending[
                client.submit(
                    _work,
                    *arguments,
                    job.ticks,
                    key=f"block-{run}-{job.key}",
                    priority=-len(pending),
                )
            ] = job
    return pending


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends the contents of any file that a plan names."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Path) and item.is_file():
            return _arrive, (item.name, item.read_bytes())
        return super().reducer_override(item)


def _pack(plan: Plan) -> bytes:
    buffer = io.BytesIO()
    try:
        _Packer(buffer).dump(plan)
    except Exception as error:
        raise InputError(f"a plug-in cannot be sent to the cluster: {error}") from error
    return buffer.getvalue()


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="hedgesim-")


def _arrive(name: str, contents: bytes) -> Path:
    path = Path(_scratch().name, hashlib.sha256(contents).hexdigest()[:16], name)
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(uuid.uuid4().hex)
        draft.write_bytes(contents)
        draft.replace(path)
    return path


def _versions() -> str:
    """Python's is among them because a plug-in travels as bytecode, which crashes another."""
    python = ".".join(platform.python_version_tuple()[:2])
    return f"Python {python}, {_packages()}, hedgesim's code {own_code()}"


@cache
def _packages() -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in _MUST_MATCH)


def _work(
    packed: bytes, name: str, block: Block, where: str, versions: str, ticks: range | None = None
) -> Output | str:
    """Return a block's output, or what is wrong: Dask cannot always send an exception back."""
    if versions != _versions():
        return f"a worker has {_versions()}, but this machine has {versions}"
    if (plan := _plans.get(name)) is None:
        for old in list(_plans)[: 1 - _PLANS_KEPT]:
            _plans.pop(old, None)
        try:
            plan = _plans[name] = cloudpickle.loads(packed)
        except Exception as error:
            return (
                f"a worker cannot load the job ({type(error).__name__}: {error}): install the same"
                " packages, and any module that a plug-in imports, on every machine"
            )
    try:
        return work(Job(0, plan, block, where, ticks))
    except InputError as error:
        return str(error)
    except MemoryError:
        return "a worker ran out of memory: give it more, and run again with --resume"
