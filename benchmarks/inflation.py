"""The cost of hedging an indexed annuity, against that of a delta-hedged maturity guarantee."""

import tomllib

from benchmarks.harness import GMMB, Ratio, path_step_costs
from hedgesim.core import bundled


def measure():
    tables = tomllib.loads(bundled.scenarios()["inflation-floor"].read_text())
    one, ladder, _ = tables["hedge"]
    weekly = one | {"rebalance": "weekly", "cost": 0.001}
    gmmb, tips, rates = path_step_costs(
        GMMB,
        tables | {"hedge": [weekly], "simulation": GMMB["simulation"]},
        tables | {"hedge": [ladder]},
    )

    def ratio(name, cost, at_most=None):
        detail = f"{cost * 1e9:.0f} ns against {gmmb * 1e9:.1f} ns"
        return Ratio(f"{name} path-step / GMMB delta's", cost / gmmb, None, at_most, detail)

    return [ratio("tips", tips, 8), ratio("tips_rates", rates)]
