import socket

import pandas as pd
import pytest

import hedgesim
from benchmarks.dask_processes import cluster
from hedgesim.core import bundled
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
