"""Cboe's put-writing and buy-write indices, replicated through the loop on the built surface."""

import numpy as np

import hedgesim
from validation.harness import PUBLISHERS_DATA, Row, Section

_ACTUAL = {"PUT": 9.9, "BXM": 8.7}
_TEXT = """
Returns a year in percent, January 1990 to August 2017, of Cboe's PUT index (sell one-month puts at
the money against bills) and BXM index (hold the S&P 500 and sell such calls). Ours trades the
options in the loop without costs, on the 19th of each month where Cboe uses the third Friday. It
uses the S&P 500, its trailing dividend yield, the Treasury curve and the VIX. **The surface's
defaults were chosen on this same market**, so this shows that they are consistent with it, and is
no test out of sample.
"""


class Sell(hedgesim.Strategy):
    option: str
    shares: float

    def trades(self):
        return ["index", {"kind": self.option, "name": "option", "maturity": 1 / 12, "roll": True}]

    def target(self, view):
        return {"index": self.shares, "option": -1.0}


def _dividend_yield():
    """Return the last year's gap between the total return and the price index."""
    files = ("sp500_total_return_daily_yahoo.csv", "sp500_daily_yfinance.csv")
    total, price = (hedgesim.read_data(PUBLISHERS_DATA / "market" / n).main for n in files)
    return (100 * np.log(total / price).dropna().diff(252).dropna()).rename("Yield (%)")


def returns(surface):
    """Return each replica's growth a year, with all its wealth put back to work at each roll."""
    market = {
        "model": "history",
        "start": "1990-01-19",
        "equity": {
            "file": PUBLISHERS_DATA / "market/sp500_daily_yfinance.csv",
            "dividend_yield": {"frame": _dividend_yield()},
        },
        "rates": {"file": PUBLISHERS_DATA / "desk/ust_par_curve_1990_2026.csv"},
        "volatility": {"file": PUBLISHERS_DATA / "market/vix_history_cboe.csv"},
        "surface": surface,
    }
    hedges = [
        {"name": name, "strategy": Sell, "option": option, "shares": shares, "rebalance": "never"}
        for name, option, shares in (("PUT", "put", 0), ("BXM", "call", 1))
    ]
    nothing = {"kind": "variable_annuity", "term": 331 / 12, "rider_fee": 0.0}
    table = {"contract": nothing, "market": market, "hedge": hedges}
    result = hedgesim.run(table, {"simulation.attribution": "none"}, workers=1)
    found = {}
    for name in _ACTUAL:
        ledger, events = (rows[rows.hedge == name] for rows in (result.ledger, result.events))
        rolls = ledger[ledger.date.isin(events.date)]
        gains, discount = np.diff(rolls.surplus * rolls.discount), rolls.discount.to_numpy()
        # A put is covered by bills that grow to its strike, and a call by the index.
        cover = rolls["index"].to_numpy()[:-1] * (
            discount[1:] / discount[:-1] if name == "PUT" else 1
        )
        wealth = cover - rolls.price_option.to_numpy()[:-1]
        growth = (wealth * discount[:-1] + gains) / (wealth * discount[1:])
        found[name] = 100 * (growth.prod() ** (1 / rolls.time.iloc[-1]) - 1)
    return found


def section():
    built, flat = returns({}), returns(None)
    rows = [Row(f"{n}, `surface = {{}}`", _ACTUAL[n], None, built[n], 2.0, places=1) for n in built]
    why = "The VIX is a variance-swap rate, well above at-the-money volatility"
    rows += [Row(f"{n}, flat VIX", _ACTUAL[n], None, flat[n], None, why, 1) for n in flat]
    return Section("Options on a surface built from the VIX", _TEXT, rows)
