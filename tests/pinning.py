"""The figures of every bundled scenario at small size. `python -m tests.pinning NAME` records them.

Record again only for a fix that is meant to move a figure, and say why in the commit.
"""

import json
import sys
import warnings
from pathlib import Path

import hedgesim
from tests.support import run
from validation.harness import PUBLISHERS_DATA as SHARED

FILE = Path(__file__).with_name("stored") / "figures.json"
LINES = ["pnl", "fees", "charges", "claims", "liability", "costs", "turnover"]
_LEAST_TRADE = 1e-6
"""Whether a trade as small as rounding is made depends on the processor, so none is counted."""
_SMALL = {"simulation.paths": 48, "simulation.ledger_paths": 1}


def _settings(name):
    if name == "book":
        return {"engine.paths": 32}  # for speed
    if name != "own-files":
        return {}
    return {
        "market.equity.file": str(SHARED / "market/sp500_daily_yfinance.csv"),
        "market.rates.file": str(SHARED / "market/ust_par_curve_1990_2024_treasury.csv"),
        "market.surface": None,  # as it was released
        "market.volatility.file": str(SHARED / "market/vix_history_cboe.csv"),
    }


def _quote(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        quote = hedgesim.price(name, _settings(name))
    found = {"quote/net_liability": quote.net_liability, "quote/rider_fee": quote.rider_fee or 0.0}
    for greek, value in quote.greeks.items():
        each = enumerate(value) if isinstance(value, list) else [("", value)]
        found |= {f"quote/{greek}{k}": x for k, x in each}
    return found


def figures(name):
    """Return the quote, and each result's mean lines and spread, by a readable key."""
    found = {} if name == "cascade" else _quote(name)  # its contracts are all in its sweep
    result = run(name, _SMALL | _settings(name))
    trades = result.events.query("event == 'trade' and abs(units) > @_LEAST_TRADE")
    counts = trades.groupby(["variant", "hedge"], observed=True).size()
    for (variant, hedge), rows in result.paths.groupby(["variant", "hedge"], observed=True):
        found |= {f"{variant}/{hedge}/{line}": rows[line].mean() for line in LINES}
        found[f"{variant}/{hedge}/std"] = rows.pnl.std(ddof=0)
        found[f"{variant}/{hedge}/trades"] = counts.get((variant, hedge), 0)
    return {key: float(f"{value:.9g}") for key, value in found.items()}


def pinned():
    return json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}


if __name__ == "__main__":
    for scenario in sys.argv[1:]:
        recorded = figures(scenario)
        FILE.write_text(json.dumps(pinned() | {scenario: recorded}, indent=0) + "\n", "utf-8")
