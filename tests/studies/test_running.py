"""Workers, sweeps, stored results and resuming."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, suppress

import numpy as np
import pandas as pd
import psutil
import pytest

import hedgesim
from hedgesim.studies import storage, workers
from tests.support import GMMB, ILLUSTRATIVE, delta, of, run, scenario

SMALL = scenario(
    GMMB | {"term": 2, "age": 70},
    hedge=[delta(cost=0.001)],
    paths=1000,
    mortality=ILLUSTRATIVE,
    simulation={"lives": 50, "attribution": "ledger"},
    sweep={"market.volatility": [0.1, 0.3]},
)


def assert_same(first, second):
    for name in ("paths", "ledger", "events", "profile", "summary"):
        pd.testing.assert_frame_equal(
            getattr(first, name), getattr(second, name), check_exact=True, check_dtype=False
        )
    assert list(first.tables) == list(second.tables)


def stop_after(paths, error):
    def progress(done, total):
        if done >= paths:
            raise error

    return progress


def test_one_and_two_workers_give_identical_results():
    assert_same(run(SMALL, workers=1), run(SMALL, workers=2))


@pytest.mark.slow
def test_workers_that_are_not_forked_give_identical_results(monkeypatch):
    monkeypatch.setattr(workers, "_CAN_FORK", False)
    assert_same(run(SMALL, workers=1), run(SMALL, workers=2))


def test_variants_share_their_random_numbers_whatever_their_schedules():
    table = scenario(hedge=[delta()], sweep={"hedge.rebalance": ["weekly", "quarterly"]})
    first, second = of(run(table).paths, "unhedged").groupby("variant", observed=True).pnl
    assert np.array_equal(first[1], second[1])


def test_a_stored_result_opens_whole(tmp_path):
    result = run(SMALL, out=tmp_path / "out")
    loaded = hedgesim.load(tmp_path / "out")
    assert_same(result, loaded)
    assert loaded.manifest == json.loads(json.dumps(result.manifest))
    assert loaded.manifest["format_version"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_names_stay_text(tmp_path):
    name = "=cmd|<script>alert(1)</script>"
    run(scenario(hedge=[delta(name=name)], title="<img src=x> $a_b^$"), out=tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/summary.csv").hedge[1] == f"'{name}"
    html = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in html
    assert "&lt;img src=x&gt;" in html


def test_a_folder_with_other_files_is_not_replaced(tmp_path):
    run(scenario(), out=tmp_path / "out")
    (tmp_path / "out/mine.txt").write_text("keep")
    with pytest.raises(hedgesim.InputError, match=r"mine\.txt"):
        run(scenario(), out=tmp_path / "out")


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_broken_run_leaves_the_earlier_result_and_resumes_to_the_same_one(tmp_path, error):
    out = tmp_path / "out"
    earlier = run(scenario(), out=out)
    with pytest.raises(type(error)):
        run(SMALL, out=out, workers=2, progress=stop_after(500, error))
    assert_same(hedgesim.load(out), earlier)
    with pytest.raises(hedgesim.InputError, match="the scenario changed"):
        run(SMALL, {"hedge.cost": 0.002}, out=out, resume=True)
    done = []
    resumed = run(SMALL, out=out, resume=True, progress=lambda paths, total: done.append(paths))
    assert done[0] >= 500
    assert_same(resumed, run(SMALL))
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_disk_that_fills_while_the_result_is_written_loses_no_block(tmp_path, monkeypatch):
    def full(table, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left")

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_csv", full)
        with pytest.raises(OSError, match="No space"):
            run(SMALL, out=tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out.partial"]
    damaged = sorted(tmp_path.rglob("*.npz"))[0]
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert_same(run(SMALL, out=tmp_path / "out", resume=True), run(SMALL))


def test_resuming_is_refused_once_an_input_file_has_changed(tmp_path):
    lives = tmp_path / "lives.csv"
    lives.write_text("age,qx\n70,0.01\n71,0.02\n72,0.03\n73,0.04\n")
    table = SMALL | {"mortality": {"model": "table", "file": lives}}
    with pytest.raises(KeyboardInterrupt):
        run(table, out=tmp_path / "out", progress=stop_after(1, KeyboardInterrupt))
    lives.write_text(lives.read_text().replace("0.02", "0.025"))
    with pytest.raises(hedgesim.InputError, match="an input file changed"):
        run(table, out=tmp_path / "out", resume=True)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_killed_command_resumes(tmp_path, name):
    keys = {"simulation.paths": 80_000, "contract.term": 1}
    command = [sys.executable, "-m", "hedgesim", "run", "frequencies", "--out", tmp_path / "out"]
    command += [f"--set={key}={value}" for key, value in keys.items()]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not list(tmp_path.rglob("*.npz")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate()[1]
    assert not (tmp_path / "out").exists()
    subprocess.run([*command, "--resume"], check=True, capture_output=True)
    assert_same(hedgesim.load(tmp_path / "out"), run("frequencies", keys, workers=2))


def test_the_default_number_of_workers_keeps_to_a_quota(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert workers.cores() == 1


def test_workers_start_when_standard_error_is_no_file():
    with redirect_stderr(io.StringIO()):
        assert_same(run(SMALL, workers=1), run(SMALL, workers=2))


def test_a_killed_worker_is_reported():
    class Fatal:
        def target(self, view):
            if os.getpid() != parent:
                os._exit(9)
            return {}

    parent = os.getpid()
    with pytest.raises(hedgesim.InputError, match="a worker process was killed"):
        run(scenario(hedge=[delta(strategy=Fatal)], paths=1000), workers=2)


STUCK = """
import os, pathlib, sys, time
from hedgesim.studies import workers
from tests.support import delta, run, scenario

class Stuck:
    def target(self, view):
        if os.getpid() != parent:
            pathlib.Path(folder, str(os.getpid())).touch()
            time.sleep(120)
        return {}

parent, folder, workers._CAN_FORK = os.getpid(), sys.argv[1], sys.argv[2] == "fork"
run(scenario(hedge=[delta(strategy=Stuck)], paths=1000), workers=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("start", ["spawn", "fork"][: 1 + workers._CAN_FORK])
def test_workers_leave_with_a_killed_parent(tmp_path, start):
    command = [sys.executable, "-c", STUCK, tmp_path, start]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as parent:
        while len(list(tmp_path.iterdir())) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        busy = [psutil.Process(int(path.name)) for path in tmp_path.iterdir()]
        parent.kill()

    def alive():
        for process in busy:
            with suppress(psutil.NoSuchProcess):
                if process.status() != psutil.STATUS_ZOMBIE:
                    yield process

    deadline = time.monotonic() + 10
    while list(alive()) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = [process.kill() for process in alive()]
    assert not left
