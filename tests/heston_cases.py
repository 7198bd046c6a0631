"""The two papers' markets, and QuantLib's prices under them."""

import numpy as np
import pandas as pd
import QuantLib as ql

from hedgesim.markets.heston_hull_white import HestonHullWhite

TODAY, DAYS = ql.Date(2, 1, 2024), ql.Actual365Fixed()


def kang(variance=(), rate=(), correlation=(), **keys):
    return {
        "model": "heston_hull_white",
        "variance": {"initial": 0.06, "mean": 0.06, "reversion": 0.8, "volatility": 0.4}
        | dict(variance),
        "short_rate": {"initial": 0.02, "mean": 0.02, "reversion": 0.5, "volatility": 0.01}
        | dict(rate),
        "correlation": {"equity_variance": -0.5, "equity_rate": 0.2} | dict(correlation),
    } | keys


def levendis(variance=(), rate=(), correlation=(), **keys):
    return kang(
        {"initial": 0.04, "mean": 0.05, "reversion": 1, "volatility": 0.38} | dict(variance),
        {"initial": 0.04, "mean": 0.07, "reversion": 0.05, "volatility": 0.02} | dict(rate),
        {"equity_variance": -0.92, "equity_rate": 0.3} | dict(correlation),
        **keys,
    )


def model(table):
    return HestonHullWhite.model_validate(table)


def quantlib_put(table, days, strike, rate=0.0):
    """Return a put on 100 under the table's volatilities, about a flat curve."""
    ql.Settings.instance().evaluationDate = TODAY
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (rate, 0.0)
    )
    v, r, rho = table["variance"], table["short_rate"], table["correlation"]
    parameters = v["initial"], v["reversion"], v["mean"], v["volatility"], rho["equity_variance"]
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    heston = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, *parameters))
    engine = ql.AnalyticHestonEngine(heston, 1e-12, 1_000_000)
    if r["volatility"]:
        assert not rho["equity_rate"]
        short_rate = ql.HullWhite(rates, r["reversion"], r["volatility"])
        engine = ql.AnalyticHestonHullWhiteEngine(heston, short_rate, 1e-12, 1_000_000)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, float(strike))
    put = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    put.setPricingEngine(engine)
    return put.NPV()


def surface(table, rate, date):
    """Return QuantLib's implied volatilities, with no dividends."""
    rows = []
    for days in 91, 365, 1095:
        years = days / 365
        forward, discount = 100 * np.exp(rate * years), np.exp(-rate * years)
        for strike in forward * np.exp(np.linspace(-0.25, 0.15, 5) * years**0.5):
            price = quantlib_put(table, days, strike, rate)
            terms = ql.Option.Put, strike, forward, price, discount, 0.0, 0.2, 1e-12
            volatility = ql.blackFormulaImpliedStdDev(*terms) / years**0.5
            rows.append((date, years, strike / 100, volatility))
    return pd.DataFrame(rows, columns=["date", "years", "moneyness", "implied volatility"])
