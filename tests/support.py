"""Small scenarios that tests start from."""

import datetime
import warnings

import numpy as np
import pandas as pd

import hedgesim

BLACK_SCHOLES = {"model": "black_scholes", "rate": 0.03, "volatility": 0.2}
REGIMES = {
    "model": "regime_switching",
    "rates": [0.04, 0.01],
    "volatilities": [0.1, 0.25],
    "intensities": [[0, 0.4], [0.6, 0]],
    "jumps": [[1, 0.9], [1.05, 1]],
}
DAV = {"model": "table", "embedded": "dav2004r_male65"}
ILLUSTRATIVE = {"model": "table", "embedded": "illustrative"}
GMMB = {"kind": "variable_annuity", "term": 10, "rider_fee": 0.02, "maturity_benefit": {}}
GLWB = {
    "kind": "variable_annuity",
    "age": 65,
    "rider_fee": 0.007072,
    "withdrawal_benefit": {"rate": 0.05, "lifelong": True, "bonus": 0.05, "ratchet_years": 3},
    "surrender": {"when": "anniversary", "charges": [0.05, 0.04, 0.03, 0.02, 0.01]},
}


def delta(rebalance="monthly", **keys):
    return {"name": "hedged", "strategy": "delta", "rebalance": rebalance} | keys


def scenario(contract=GMMB, market=BLACK_SCHOLES, hedge=(), paths=200, **tables):
    simulation = {"seed": 1, "attribution": "none", "ledger_paths": 2}
    simulation |= {} if market["model"] == "history" else {"paths": paths}
    return {
        "contract": contract,
        "market": market,
        "hedge": list(hedge),
        **tables,
        "simulation": simulation | tables.get("simulation", {}),
    }


def run(table, settings=None, **keys):
    """Run on one core. Warnings are still in `result.notes`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        return hedgesim.run(table, settings, **{"workers": 1} | keys)


def of(table, hedge="hedged"):
    return table[table.hedge == hedge].reset_index(drop=True)


def errors_from(wanted, values):
    """Return how many standard errors the mean of `values` is from `wanted`."""
    return abs(values.mean() - wanted) / (values.std() / np.sqrt(len(values)))


def prices(seed=1, first="2009-01-01", last="2014-12-31"):
    """Return an invented daily index."""
    days = pd.bdate_range(first, last)
    returns = np.random.default_rng(seed).normal(0, 0.012, days.size)
    return pd.Series(1000 * np.exp(returns.cumsum()), days, name="Close")


def history(index, **keys):
    equity = {"frame": index, "total_return": True}
    start = datetime.date(2010, 1, 4)
    return {
        "model": "history",
        "start": start,
        "equity": equity,
        "rates": 0.03,
        "volatility": 0.2,
    } | keys
