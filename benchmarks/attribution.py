"""What attribution and the report add to a run."""

import hedgesim
from benchmarks.harness import GMMB, Ratio, best_times


def _running(scenario, attribution):
    return lambda: hedgesim.run(scenario, {"simulation.attribution": attribution}, workers=1)


def measure():
    none, ledger, every = best_times(*(_running(GMMB, key) for key in ("none", "ledger", "all")))
    bare, replayed = best_times(*(_running("peak-2000", key) for key in ("none", "ledger")))
    result = _running(GMMB, "ledger")()
    (report,) = best_times(lambda: hedgesim.report(result).html)

    def ratio(name, seconds, without):
        return Ratio(name, seconds / without, detail=f"{seconds:.2f} s against {without:.2f} s")

    return [
        ratio("attribution on the ledger's paths / none, 100,000 paths", ledger, none),
        ratio("attribution on all 100,000 paths / none", every, none),
        ratio("attribution / none, ten years of daily history", replayed, bare),
        ratio("the report / the run of 100,000 paths", report, ledger),
    ]
