"""Two Dask workers beside two local ones."""

import tempfile

import hedgesim
from benchmarks.dask_processes import cluster
from benchmarks.harness import GMMB, Ratio, best_times


def measure():
    ratios = []
    with tempfile.TemporaryDirectory() as folder, cluster(folder) as (address, _):
        for paths, repeats in ((100_000, 3), (1_000_000, 1)):
            keys = {
                "simulation.paths": paths,
                "hedge.rebalance": "daily",
                "simulation.step": "daily",
            }
            local, remote = best_times(
                lambda keys=keys: hedgesim.run(GMMB, keys, workers=2),
                lambda keys=keys: hedgesim.run(GMMB, keys, cluster=address),
                repeats=repeats,
            )
            name, detail = f"Dask over local, {paths:,} paths", f"{remote:.1f} s, {local:.1f} s"
            ratios.append(Ratio(name, remote / local, at_most=1.2, detail=detail))
    return ratios
