"""A daily backtest of futures and five swaps, beside one of the index and a bond."""

import datetime
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hedgesim
from benchmarks.harness import GMMB, Ratio, best_times

TENORS = (1, 2, 5, 10, 20, 30)
BOND = {"strategy": "delta_rho", "rebalance": "daily"}
DESK = {
    "strategy": "greeks",
    "rebalance": "daily",
    "match": ["delta", "key_rates"],
    "instruments": [{"kind": "future"}, *({"kind": "swap", "maturity": t} for t in TENORS[:5])],
}


def write_curves(file):
    """Write an invented curve that moves every day."""
    days = pd.bdate_range("1998-12-01", "2019-12-31")
    level, slope = np.random.default_rng(1).normal(0, 2e-4, (2, days.size)).cumsum(axis=1)
    curve = {f"{t}Y": 100 * (0.04 + level + slope * np.log(t / 5) / 4) for t in TENORS}
    pd.DataFrame(curve, days).round(2).to_csv(file, index_label="Date")


def backtest(hedge, years, curves):
    market = {
        "model": "history",
        "start": datetime.date(1999, 1, 4),
        "equity": {"embedded": "sp500", "dividend_yield": 0.018},
        "rates": {"file": curves, "units": "percent", "quote": "par"},
        "volatility": 0.2,
    }
    contract = GMMB["contract"] | {"term": 20}
    simulation = {"horizon": years}
    return {"contract": contract, "market": market, "hedge": [hedge], "simulation": simulation}


def measure():
    warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
    with tempfile.TemporaryDirectory() as folder:
        write_curves(curves := Path(folder, "curves.csv"))
        cases = (BOND, 9.99), (DESK, 9.99), (DESK, 19.98)
        tables = [backtest(*case, curves) for case in cases]
        bond, desk, longer = best_times(*(lambda t=t: hedgesim.run(t) for t in tables), repeats=2)
    return [
        Ratio(
            "futures and five swaps over delta_rho, ten years",
            desk / bond,
            at_most=2,
            detail=f"{desk:.2f} s, {bond:.2f} s, with the ledger and attribution",
        ),
        Ratio("twenty years over ten", longer / desk, at_most=2.3, detail=f"{longer:.2f} s"),
    ]
