import platform
import socket
import sys

import pandas as pd
import pytest

import hedgesim
from benchmarks.dask_processes import cluster
from hedgesim.core import bundled
from hedgesim.studies import cluster as client_side
from tests.support import GMMB, delta, run, scenario

pytestmark = pytest.mark.slow
PLUG_IN = """
from hedgesim import Strategy
from hedgesim.core.spec import InputFile

class Scaled(Strategy):
    scale: InputFile

    def target(self, view):
        return {"index": float(self.scale.read_text()) * view.liability("delta")["delta"]}
"""


def test_a_cluster_needs_no_shared_files_and_survives_a_killed_worker(tmp_path):
    own = tmp_path / "own"
    own.mkdir()
    (own / "mine.py").write_text(PLUG_IN)
    (own / "scale.txt").write_text("0.9")
    (own / "lives.csv").write_bytes(
        (bundled.folder("market_data") / "dav2004r_male65.csv").read_bytes()
    )
    table = scenario(
        GMMB | {"age": 70},
        hedge=[delta("weekly", strategy=f"{own}/mine.py:Scaled", scale=own / "scale.txt")],
        paths=4000,
        mortality={"model": "table", "file": own / "lives.csv"},
        sweep={"market.volatility": [0.1, 0.2, 0.3]},
    )
    local = run(table)
    with cluster(tmp_path) as (address, workers):

        def sabotage(done, total):
            if done and own.exists():
                own.rename(tmp_path / "gone")
                workers[0].kill()
                assert done < total / 2

        remote = run(table, cluster=address, progress=sabotage)
        assert workers[0].poll() is not None
        book = run("book", {"simulation.horizon": 0.5}, cluster=address)
        faulty = type("Faulty", (), {"target": lambda self, view: {"index": 1 / (view.time < 1)}})
        with pytest.raises(hedgesim.InputError, match="ZeroDivisionError at year 1"):
            run(scenario(hedge=[delta(strategy=faulty)]), cluster=address)
    for name in ("paths", "ledger", "events", "profile"):
        pd.testing.assert_frame_equal(getattr(local, name), getattr(remote, name), check_exact=True)
    assert book.ledger.equals(run("book", {"simulation.horizon": 0.5}).ledger)


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(hedgesim.InputError, match=f"no Dask scheduler answers at {address}"):
            run(scenario(), cluster=address)


def test_a_run_stops_once_every_worker_has_gone_and_can_be_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(client_side, "_WORKER_SECONDS", 2)
    table = scenario(hedge=[delta("weekly")], paths=4000, sweep={"hedge.cost": [0, 0.01, 0.02]})
    with cluster(tmp_path, 1) as (address, (worker,)):

        def sabotage(done, total):
            if done:
                worker.kill()

        with pytest.raises(hedgesim.InputError, match=r"no workers for 2 seconds.*--resume"):
            run(table, cluster=address, out=tmp_path / "out", progress=sabotage)
    assert run(table, out=tmp_path / "out", resume=True).paths.equals(run(table).paths)


def test_a_worker_that_cannot_run_a_plug_in_says_why(tmp_path, monkeypatch):
    (own := tmp_path / "own").mkdir()
    (own / "only_here.py").write_text("class Flat:\n    def target(self, view): return {}")
    monkeypatch.syspath_prepend(own)
    table = scenario(hedge=[delta(strategy=__import__("only_here").Flat)])
    with cluster(tmp_path, 1) as (address, _):
        with pytest.raises(hedgesim.InputError, match=r"cannot load the job.*only_here"):
            run(table, cluster=address)
        monkeypatch.setattr(platform, "python_version_tuple", lambda: ("3", "99", "0"))
        theirs = f"a worker has Python 3.{sys.version_info.minor},.* has Python 3.99"
        with pytest.raises(hedgesim.InputError, match=theirs):
            run(scenario(hedge=[delta()]), cluster=address)
