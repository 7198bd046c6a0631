"""Run and price scenarios from Python. The command line calls these too."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from hedgesim.core.errors import InputError, naming
from hedgesim.core.notes import add
from hedgesim.studies import storage
from hedgesim.studies.checking import Check, check_study
from hedgesim.studies.checkpoints import Checkpoints
from hedgesim.studies.claims import claiming
from hedgesim.studies.identity import identity
from hedgesim.studies.limits import check_engines
from hedgesim.studies.planning import quote_scenario
from hedgesim.studies.quote import Quote
from hedgesim.studies.result import Result
from hedgesim.studies.reverse import ReverseStress, solve_reverse
from hedgesim.studies.runner import Execution, Progress, run_study
from hedgesim.studies.study import Source, load_study
from hedgesim.studies.workers import cores


def run(
    scenario: Source,
    set: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """Run a study.

    Args:
        scenario: A TOML file, the name of a bundled scenario, or the same tables as a dict.
        set: Dotted keys to change, such as `{"hedge.cost": 0.001}`.
        out: A folder for the result and its report. Without it, nothing is written.
        workers: The processes to use. The default is one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        resume: Take up the blocks that a broken run into `out` had finished.
        progress: Called with the number of paths done and the total, or in one long history dates.
        announce: Called before a long run of a book, with its estimated time and memory.
    """
    workers = _workers(workers)
    if resume and out is None:
        raise InputError("resume needs out, the folder that the broken run was writing")
    study = load_study(scenario, set)
    check_engines(study)
    record, checkpoints = identity(study), None
    with nullcontext() if out is None else claiming(Path(out)):
        if out is not None:
            storage.check_replaceable(Path(out))
            checkpoints = Checkpoints(Path(out), record)
        result = run_study(
            study, record, Execution(workers, cluster, checkpoints, resume, progress, announce)
        )
        for note in result.notes:
            add(note)
        if out is not None and checkpoints is not None:
            _store(result, Path(out))
            checkpoints.remove()
    return result


def price(
    scenario: Source,
    set: Mapping[str, Any] | None = None,
    *,
    policies: str | os.PathLike[str] | None = None,
) -> Quote:
    """Value a scenario's contract on the day of sale, under the hedger's assumptions.

    The arguments are those of `run`. A sweep is left out. For a book, `policies` is a CSV or
    Parquet file to write, with each policy's value and Greeks and their standard errors.
    """
    file = None if policies is None else Path(policies)
    if file and file.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{file} must end in .csv or .parquet")
    study = load_study(scenario, {**(set or {}), "sweep": {}})
    check_engines(study)
    for note in study.notes:
        add(note)
    with naming(study.origin):
        return quote_scenario(study.variants[0].scenario, list(set or ()), file)


def check(
    scenario: Source, set: Mapping[str, Any] | None = None, *, workers: int | None = None
) -> Check:
    """Read and plan a study without running it. The arguments are those of `run`.

    It raises the errors that `run` would raise before its second step.
    """
    study = load_study(scenario, set)
    check_engines(study)
    return check_study(study, _workers(workers))


def reverse_stress(
    scenario: Source,
    set: Mapping[str, Any] | None = None,
    *,
    key: str | None = None,
    loss: float | None = None,
    against: str | None = None,
    hedge: str | None = None,
    measure: str | None = None,
    between: tuple[float, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> ReverseStress:
    """Find the value of a stress `key` at which a `loss` is reached, with its sampling error.

    `key` to `between` replace those keys of the scenario's `[reverse]`. The rest are as in `run`.
    """
    given = {"key": key, "loss": loss, "against": against, "hedge": hedge, "measure": measure}
    asked = {f"reverse.{n}": x for n, x in (given | {"between": between}).items() if x is not None}
    trial = partial(run, scenario, workers=workers, progress=progress)
    return solve_reverse(scenario, {**(set or {}), **asked}, trial)


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    """Store a result with its report. An earlier result in `folder` is replaced."""
    with claiming(Path(folder)):
        storage.check_replaceable(Path(folder))
        _store(result, Path(folder))


def _workers(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise InputError(f"workers is {asked}, but there must be at least 1")
    return asked or cores()


def _store(result: Result, folder: Path) -> None:
    from hedgesim.reporting.report import write_report

    storage.save(result, folder, write_report)
