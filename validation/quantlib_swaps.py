"""A ladder of swaps through a moving history, beside QuantLib's overnight-indexed swaps."""

import datetime
import warnings

import numpy as np
import pandas as pd
import QuantLib as ql

import hedgesim
from validation.harness import Row

TENORS = np.array([1, 2, 5, 10, 20, 30], float)
KEYS = (1, 2, 5, 10, 30)
START, END = datetime.date(2021, 3, 1), datetime.date(2022, 9, 1)
TRADES = {START: 100.0, datetime.date(2021, 8, 2): -30.0, datetime.date(2022, 4, 1): 50.0}
"""The notional of a ten-year receiver that is traded on each date."""
_DAYS, _CALENDAR = ql.Actual36525(), ql.NullCalendar()


def zero_rates():
    """Return an invented curve for every calendar day. It starts below zero, rises and twists."""
    days = pd.date_range("2021-01-01", "2023-12-31")
    level, slope = np.random.default_rng(4).normal(0, 4e-4, (2, days.size)).cumsum(axis=1)
    level += np.linspace(0.005, 0.06, days.size)
    return pd.DataFrame(
        {f"{t:g}Y": level + (0.005 + slope / 4) * np.log(t / 5) for t in TENORS}, days
    )


def ours(rates):
    """Return the par rates, and on the last day the ladder's gain so far and its DV01s."""
    dv01s = {}

    class Trading(hedgesim.Strategy):
        def trades(self):
            return [{"kind": "swap", "maturity": 10, "name": "swap"}]

        def target(self, view):
            if view.date == END:
                dv01s.update(view.holding("swap", *(f"dv01.{key}" for key in KEYS)))
            return {"swap": view.held["swap"] + TRADES.get(view.date, 0.0)}

    index = pd.Series(100 + np.arange(len(rates)) % 2, rates.index)
    market = {"model": "history", "start": START, "volatility": 0.2}
    market["equity"] = {"frame": index, "total_return": True}
    market["rates"] = {"frame": rates, "units": "decimal", "quote": "zero"}
    table = {
        "contract": {"kind": "variable_annuity", "term": 2, "maturity_benefit": {}, "rider_fee": 0},
        "market": market,
        "engine": {"key_rates": list(KEYS)},
        "hedge": [{"name": "desk", "strategy": Trading, "rebalance": "daily"}],
        "simulation": {"attribution": "none"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)
        ledger = hedgesim.run(table, workers=1).ledger
    ledger = ledger[ledger.hedge == "desk"].set_index("date")[: pd.Timestamp(END)]
    par = [ledger.price_swap[pd.Timestamp(day)] for day in TRADES]
    return par, (ledger.gain_swap * ledger.discount).sum(), [x[0] for x in dv01s.values()]


class _Market:
    """QuantLib's view of those curves. The overnight rate is each day's first forward rate."""

    def __init__(self, rates):
        self._rates, self._curve = rates, ql.RelinkableYieldTermStructureHandle()
        self._index = ql.OvernightIndex("cash", 0, ql.USDCurrency(), _CALENDAR, _DAYS, self._curve)
        self._growth = np.exp(rates["1Y"][pd.Timestamp(START) :] / 365.25)

    def move_to(self, day, key=None, bump=0.0):
        today = ql.Settings.instance().evaluationDate = ql.Date.from_date(day)
        self._index.clearFixings()
        for date, growth in self._growth[: pd.Timestamp(day)].iloc[:-1].items():
            self._index.addFixing(ql.Date.from_date(date), (growth - 1) * 365.25)
        years = np.arange(11 * 366) / 365.25
        exponents = np.interp(years, [0, *TENORS], [0, *TENORS * self._rates.loc[str(day)]])
        exponents += bump * years * np.interp(years, KEYS, np.equal(KEYS, key))
        dates = [today + days for days in range(years.size)]
        self._curve.linkTo(ql.DiscountCurve(dates, np.exp(-exponents), _DAYS))

    def receiver(self, day, notional, rate):
        dates = [ql.Date.from_date(day) + ql.Period(years, ql.Years) for years in range(11)]
        schedule = ql.Schedule(dates, _CALENDAR, ql.Unadjusted)
        swap = ql.OvernightIndexedSwap(
            ql.Swap.Receiver, notional, schedule, rate, _DAYS, self._index
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(self._curve))
        return swap

    def discount(self, day):
        return 1 / self._growth[: pd.Timestamp(day)].iloc[:-1].prod()


def theirs(rates):
    """Return the same figures. The gain is the value, and the net coupons paid with interest."""
    market, par, swaps = _Market(rates), [], []
    with ql.SavedSettings():
        for day, notional in TRADES.items():
            market.move_to(day)
            par.append(market.receiver(day, notional, 0.0).fairRate())
            swaps.append(market.receiver(day, notional, par[-1]))

        def value(*bump):
            market.move_to(END, *bump)
            return sum(swap.NPV() for swap in swaps)

        dv01s = [(value(key, -1e-4) - value(key, 1e-4)) / 2 for key in KEYS]
        gain = value() * market.discount(END)
        for swap in swaps:
            for sign, leg in ((1, swap.fixedLeg()), (-1, swap.overnightLeg())):
                paid = [flow for flow in leg if flow.hasOccurred()]
                gain += sign * sum(f.amount() * market.discount(f.date().to_date()) for f in paid)
    return par, gain, dv01s


def rows():
    rates = zero_rates()
    cases = [f"Ladder: par rate on {day.day} {day:%B %Y}, percent" for day in TRADES]
    cases += ["Its gain after 18 months", *(f"Its DV01 at {key}" for key in KEYS)]
    wanted, found = (
        [*100 * np.array(par), gain, *dv01s] for par, gain, dv01s in (theirs(rates), ours(rates))
    )
    return [
        Row(case, None, float(a), float(b), 1e-6, places=6)
        for case, a, b in zip(cases, wanted, found, strict=True)
    ]
