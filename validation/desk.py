"""Swaps and futures against independent values, and against real curves and settlements."""

import datetime
import warnings

import numpy as np
import pandas as pd

import hedgesim
from validation import quantlib_swaps
from validation.harness import PUBLISHERS_DATA, Row, Section

ZERO = {1: 0.03, 2: 0.032, 3: 0.034, 5: 0.037, 7: 0.039, 10: 0.041, 20: 0.044, 30: 0.043}
KEYS = (1, 2, 5, 10, 30)
DV01S = {  # on a notional of 100, with the par rate in percent first
    10: (4.126609, 0.000400, 0.001996, 0.007411, 0.073881, 0),
    20: (4.392748, 0.000426, 0.002125, 0.007889, 0.074108, 0.051184),
}
SEASONED = (-6.326304, 0.000362, 0.001445, 0.032537, 0.029323, 0)
MATCHING = (-1.384131, -3.876333, -7.416673, 44.346832, 0)
_NAMES = [f"dv01.{key}" for key in KEYS]
_CLAIMS = {"kind": "variable_annuity", "term": 10, "rider_fee": 0, "management_fee": 0.02}
_CLAIMS |= {"maturity_benefit": {}}


def _run(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        return hedgesim.run(table, {"simulation.attribution": "none"}, workers=1)


def _first_day(hedge, **market):
    market = {"model": "black_scholes", "curve": {"zero": ZERO}, "volatility": 0.2} | market
    table = {"contract": _CLAIMS, "market": market, "engine": {"key_rates": list(KEYS)}}
    table |= {"hedge": [hedge | {"name": "desk", "rebalance": "never"}]}
    ledger = _run(table | {"simulation": {"paths": 1, "horizon": 0.05}}).ledger
    return ledger[ledger.hedge == "desk"].iloc[0]


def conventions():
    """Return the rows that need no outside data."""
    from hedgesim.instruments.swap import SwapLadder
    from hedgesim.pricing.pricer import pricer_for

    found = {}

    class Measuring(hedgesim.Strategy):
        def trades(self):
            futures = [{"kind": "future"}, {"kind": "future", "name": "rich", "spread": 0.004}]
            return [*({"kind": "swap", "maturity": years} for years in DV01S), *futures]

        def target(self, view):
            for years in DV01S:
                found[years] = view.instrument(f"swap_{years}y", *_NAMES)
            amounts = np.append(np.full(7, 0.03), 1.03)[:, None]
            terms = view.securities["swap_10y"].instrument, 7.5, np.arange(8) + 0.5
            seasoned = SwapLadder(*terms, amounts, np.full(1, 1.015))
            found["seasoned"] = seasoned.figures(pricer_for(view.basis).on(view.market), _NAMES)
            return {}

    day = _first_day({"strategy": Measuring}, spot=5000, dividend_yield=0.015)
    rows = []

    def add(case, wanted, ours):
        rows.append(Row(case, None, wanted, float(ours), 1e-6, places=6))

    for years, (rate, *dv01s) in DV01S.items():
        add(f"{years}-year par rate, percent", rate, 100 * day[f"price_swap_{years}y"])
        for key, wanted in zip(KEYS, dv01s, strict=True):
            add(f"Its DV01 at {key}", wanted, 100 * found[years][f"dv01.{key}"][0])
    cases = ["3% receiver with 7.5 years left", *(f"Its DV01 at {key}" for key in KEYS)]
    for case, name, wanted in zip(cases, ["value", *_NAMES], SEASONED, strict=True):
        add(case, wanted, 100 * found["seasoned"][name][0])
    add("Future on 5,000, three months", 5018.785200, day.price_future)
    add("The same with a spread of 0.4%", 5023.806496, day.price_rich)
    swaps = [{"kind": "swap", "maturity": key} for key in KEYS]
    day = _first_day({"strategy": "greeks", "match": ["key_rates"], "instruments": swaps})
    for key, wanted in zip(KEYS, MATCHING, strict=True):
        case = f"{key}-year notional that matches the guarantee"
        rows.append(Row(case, None, wanted, day[f"units_swap_{key}y"], 1e-4, places=6))
    return rows


def _coverage():
    """Return the slope and R² of each hedge's daily `rates` line on the liability's."""
    swaps = [{"kind": "swap", "maturity": years} for years in (2, 5, 10, 20, 30)]
    hedges = [
        {"name": f"A {years}-year bond", "strategy": "delta_rho"}
        | {"bond": {"maturity": years, "roll": 1}}
        for years in (5, 15, 30)
    ]
    matched = {"strategy": "greeks", "match": ["delta", "key_rates"]}
    hedges.append(matched | {"name": "Five swaps", "instruments": ["index", *swaps]})
    equity = {"file": PUBLISHERS_DATA / "market/sp500_daily_yfinance.csv", "dividend_yield": 0.018}
    benefit = {"rate": 0.05, "lifelong": True, "ratchet_years": 1}
    table = {
        "contract": {"kind": "variable_annuity", "age": 65, "rider_fee": 0.0125}
        | {"withdrawal_benefit": benefit},
        "market": {"model": "history", "start": datetime.date(2019, 12, 31), "equity": equity}
        | {"rates": PUBLISHERS_DATA / "desk/ust_par_curve_1990_2026.csv", "volatility": 0.18},
        "mortality": {"model": "table", "embedded": "dav2004r_male65"},
        "hedge": [hedge | {"rebalance": "weekly"} for hedge in hedges],
        "simulation": {"horizon": 3},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        lines = hedgesim.run(table, workers=1).tables["attribution"]
    loss = -lines.rates[lines.side == "liability"].to_numpy()
    for hedge in hedges:
        gain = lines.rates[lines.hedge == hedge["name"]].to_numpy()
        wanted, tolerance = (1, 0.05) if hedge["strategy"] == "greeks" else (None, None)
        slope = gain @ loss / (loss @ loss)
        yield Row(f"{hedge['name']}: rho coverage", None, wanted, slope, tolerance)
        left = np.std(gain - loss) / np.std(loss)
        yield Row(f"{hedge['name']}: share of daily rate risk left", None, None, left, None)


class _ShortOne(hedgesim.Strategy):
    future: dict

    def trades(self):
        return [self.future]

    def target(self, view):
        return {"future": -1.0}


def _e_mini():
    """Hold one short contract from 2010 to 2024, at fair value and at the real settlements."""
    data = pd.read_csv(PUBLISHERS_DATA / "desk/emini_by_contract_2010_2024.csv", parse_dates=[0])
    data = data.set_index("Date")
    paid = (data.dividend_points / data.SPX).rolling(252, min_periods=60).mean().bfill() * 252
    rates = (data.OIS_3M.ffill() / 100 * 365 / 360).to_frame("3M")
    futures = {
        "real": {"front": data.ES1, "second": data.ES2},
        "fair": {},
        "rich": {"spread": 0.0042},
    }
    market = {"model": "history", "start": datetime.date(2010, 1, 4), "volatility": 0.2}
    market["equity"] = {"frame": data.SPX, "dividend_yield": {"frame": paid, "units": "decimal"}}
    market["rates"] = {"frame": rates, "units": "decimal"}
    hedges = [
        {"name": name, "strategy": _ShortOne, "future": {"kind": "future"} | keys}
        | {"rebalance": "never"}
        for name, keys in futures.items()
    ]
    ledger = _run({"contract": _CLAIMS | {"term": 14.9}, "market": market, "hedge": hedges}).ledger
    real, fair, rich = (ledger[ledger.hedge == name].set_index("date") for name in futures)
    gap = 1e4 * (real.price_future / rich.price_future - 1)
    for words, span in (("before", gap[:"2020-10-23"]), ("since", gap["2020-10-26":])):
        case = f"E-mini less fair value {words} 26 October 2020, deviation in bp"
        yield Row(case, None, None, span.std(), None, places=1)
    for words, model, wanted in (("no spread", fair, 42), ("a spread of 42 bp", rich, 0)):
        extra = 1e4 * ((real.gain_future - model.gain_future) / real["index"]).sum() / 14.9
        case = f"A real short's gain over fair value with {words}, bp a year"
        yield Row(case, None, wanted, extra, 10, places=1)


def section():
    text = """
The first rows are on continuous zero rates of 3.0, 3.2, 3.4, 3.7, 3.9, 4.1, 4.4 and 4.3% at 1, 2,
3, 5, 7, 10, 20 and 30 years, for a notional of 100. Their independent values were computed apart
from hedgesim. The seasoned swap's floating leg has grown to 1.015, and the guarantee is a ten-year
floor of 100 with a fee of 2%.

The ladder is ten-year receivers of 100, −30 and 50, traded on an invented curve that moves daily.
Its independent values are those of QuantLib's `OvernightIndexedSwap`, with each day's fixing.

Rho coverage is the slope of a hedge's daily `rates` line on the liability's loss from rates. The
liability is a lifetime withdrawal benefit sold on 31 December 2019 and hedged weekly for three
years on the Treasury's daily curve. Each bond is a zero, rolled yearly. The swaps are of 2, 5, 10,
20 and 30 years, and match key rates.

The E-mini rows hold one short contract from 2010 to 2024. Fair value uses three-month fed funds
swaps and the past year's dividends. The independent 42 bp is the mean spread implied by the rolls.
"""
    rows = conventions() + quantlib_swaps.rows()
    if PUBLISHERS_DATA.is_dir():
        rows += [*_coverage(), *_e_mini()]
    return Section("Swaps and futures", text, rows)
