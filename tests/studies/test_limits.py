"""Work that is too large is refused with its size, and never with a traceback."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import hedgesim
from hedgesim import api
from hedgesim.cli import main
from hedgesim.studies import limits
from tests.support import run, scenario


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"simulation.paths": 10**12}, "past the limit of 100,000,000.* GB"),
        ({"simulation.paths": 10**8, "simulation.ledger_paths": 10**8}, "would not fit.* GB"),
    ],
)
def test_a_run_that_is_too_large_is_refused_with_its_estimate(settings, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(), settings)


@pytest.mark.parametrize("call", [run, hedgesim.price])
@pytest.mark.parametrize(("paths", "words"), [(10**12, "past the limit"), (10**7, "would not fit")])
def test_an_engine_with_too_many_paths_is_refused(monkeypatch, call, paths, words):
    monkeypatch.setattr(limits, "available_memory", lambda: 2e9)
    with pytest.raises(hedgesim.InputError, match=rf"{words}.* GB.*engine\.paths"):
        call(scenario(engine={"name": "regression", "paths": paths}))


@pytest.mark.parametrize(
    ("paths", "words"),
    [(10**12, "limit of 100,000,000"), (10**8, "limit of .* rows"), (10**4, "would not fit")],
)
def test_a_file_of_too_many_paths_is_refused(tmp_path, monkeypatch, paths, words):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=10**6))
    with pytest.raises(hedgesim.InputError, match=f"{words}.* {paths * 121:,} rows"):
        hedgesim.generate(scenario(paths=paths), tmp_path / "new/paths.parquet")
    assert not list(tmp_path.iterdir())


LIMITED = """
import psutil, resource
from tests.support import run, scenario

run(scenario())
limit = psutil.Process().memory_info().vms + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(len(run(scenario()).paths), flush=True)
run(scenario(paths=3_000_000))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_memory_check_keeps_to_ulimit():
    done = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert done.stdout == "200\n"
    assert "GB that ulimit leaves" in done.stderr


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(api, "price", lambda *_, **keys: np.empty(2**59))
    with pytest.raises(SystemExit) as stop:
        main(["price", "peak-2000"])
    assert stop.value.code == 1
    assert capsys.readouterr().err.startswith("error: out of memory (Unable to allocate")
