"""What the benchmarks share."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass

import hedgesim

GMMB = {
    "contract": {
        "kind": "variable_annuity",
        "premium": 100,
        "term": 10,
        "rider_fee": 0.02,
        "maturity_benefit": {"guarantee": 100},
    },
    "market": {"model": "black_scholes", "rate": 0.03, "volatility": 0.2},
    "hedge": [{"name": "delta", "strategy": "delta", "rebalance": "weekly", "cost": 0.001}],
    "simulation": {"paths": 100_000, "seed": 1, "step": "weekly"},
}
"""The delta-hedged maturity guarantee that other costs are compared with: 520 steps."""


@dataclass(frozen=True)
class Ratio:
    """A measured figure, with its target if it has one."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    """The measurements behind it."""

    @property
    def holds(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def best_times(*tasks, repeats=3):
    """Return each task's shortest time in seconds. They take turns, after one run to warm up."""
    best = [float("inf")] * len(tasks)
    for repeat in range(repeats + 1):
        for number, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            if repeat:
                best[number] = min(best[number], time.perf_counter() - start)
    return best


def path_step_costs(*scenarios, repeats=3):
    """Return each scenario's seconds per path and step: a whole run on one core, with no ledger."""
    sizes = [0] * len(scenarios)

    def task(number):
        result = hedgesim.run(scenarios[number], {"simulation.ledger_paths": 0}, workers=1)
        sizes[number] = sum(v["paths"] * v["steps"] for v in result.manifest["variants"])

    times = best_times(*(lambda k=k: task(k) for k in range(len(scenarios))), repeats=repeats)
    return [seconds / size for seconds, size in zip(times, sizes, strict=True)]


_MEASURE = """
import json, resource, sys, time
import hedgesim
scenario, keys = json.load(sys.stdin)
start = time.perf_counter()
hedgesim.run(scenario, **keys)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)]))
"""


def in_fresh_process(scenario, **keys):
    """Return the seconds and peak resident megabytes of a run on one core, in a new process."""
    job = json.dumps([scenario, {"workers": 1} | keys], default=str)
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE], input=job, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout)
