"""Markets with several indices and sloping curves, which tests of risk factors start from."""

import numpy as np
import pandas as pd

import hedgesim
from tests.support import (
    GMMB,
    history,
    prices,
    run,
)

ZEROS = {1: 0.030, 2: 0.032, 3: 0.034, 5: 0.037, 7: 0.039, 10: 0.041, 20: 0.044, 30: 0.043}
SLOPING = {"model": "black_scholes", "volatility": 0.2, "curve": {"zero": ZEROS}}
KEYS = {"key_rates": [1, 2, 5, 10, 30]}
CLAIMS = GMMB | {"rider_fee": 0.0, "management_fee": 0.02}
SHORT = GMMB | {"term": 2}
MATRIX = [[1, 0.6, -0.2], [0.6, 1, 0], [-0.2, 0, 1]]
OTHERS = {"small": {"volatility": 0.3, "dividend_yield": 0.01}, "bonds": {"volatility": 0.05}}
THREE = SLOPING | {"indices": OTHERS, "correlations": MATRIX}
BALANCED = {
    "balanced": {
        "weights": {"index": 0.4, "small": 0.2, "bonds": 0.3},
        "fee": 0.005,
        "tracking_error": 0.03,
    }
}
EACH = [{"kind": "index", "on": name} for name in ("index", "small", "bonds")]
SMALL = {"frame": prices(2), "total_return": True, "volatility": 0.25}
PAST = history(prices(), indices={"small": SMALL}, correlations=[[1, 0.5], [0.5, 1]])
MIXED = {"mixed": {"weights": {"index": 0.5, "small": 0.5}}}
VIX = pd.Series(20 + 8 * np.sin(np.arange(len(prices())) / 40), prices().index, name="VIX")


def greeks(instruments, **keys):
    return {
        "name": "hedged",
        "strategy": "greeks",
        "instruments": instruments,
        "rebalance": "monthly",
    } | keys


class Recorder(hedgesim.Strategy):
    names: list[str]

    def target(self, view):
        view.show("seen", pd.DataFrame({"time": view.time, **view.liability(*self.names)}))
        return {}


def seen(table, names, rebalance="annual"):
    return run(
        table, {"hedge": [{"strategy": Recorder, "names": names, "rebalance": rebalance}]}
    ).tables["seen"]
