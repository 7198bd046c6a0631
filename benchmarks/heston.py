"""Heston-Hull-White prices, paths and calibration, each beside QuantLib's."""

import math

import numpy as np
import pandas as pd
import QuantLib as ql

import hedgesim
from benchmarks.harness import Ratio, best_times
from hedgesim.calibration.heston import fit_heston
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.state.block import Block

TERM, FEE, VALUE = 15, 0.0474, 84.0387
"""Kang and Ziveyi's contract without surrender, and its value by conditional Monte Carlo."""
MARKET = {
    "model": "heston_hull_white",
    "variance": {"initial": 0.06, "mean": 0.06, "reversion": 0.8, "volatility": 0.4},
    "short_rate": {"initial": 0.02, "mean": 0.02, "reversion": 0.5, "volatility": 0.01},
    "correlation": {"equity_variance": -0.5, "equity_rate": 0.2},
}
CONTRACT = {"kind": "variable_annuity", "term": TERM, "rider_fee": FEE, "maturity_benefit": {}}
DEFAULT_GRID, TUNED_GRID = (50, 100, 40, 20), (5, 50, 20, 31)
"""QuantLib's nodes in time, fund, variance and rate: its own default, and the quickest of 80 grids
tried that comes within 0.01. Finding that one needs the answer."""
TODAY, DAYS = ql.Date(2, 1, 2024), ql.Actual365Fixed()


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _process(rates, dividends, *parameters):
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.HestonProcess(rates, dividends, spot, *(parameters or (0.06, 0.8, 0.06, 0.4, -0.5)))


def quantlib_value(grid):
    """The contract is the account after fees, plus a put on a fund that yields the fee."""
    rates = _flat(-math.log(ql.Vasicek(0.02, 0.5, 0.02, 0.01).discountBond(0, TERM, 0.02)) / TERM)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100.0)
    put = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365 * TERM))
    heston, short_rate = (
        ql.HestonModel(_process(rates, _flat(FEE))),
        ql.HullWhiteProcess(rates, 0.5, 0.01),
    )
    put.setPricingEngine(ql.FdHestonHullWhiteVanillaEngine(heston, short_rate, 0.2, *grid))
    return 100 * math.exp(-FEE * TERM) + put.NPV()


def _price(name, refinement, grid, at_least):
    scenario = {"contract": CONTRACT, "market": MARKET, "engine": {"refinement": refinement}}
    tasks = lambda: hedgesim.price(scenario).contract_value, lambda: quantlib_value(grid)
    errors, (mine, theirs) = [task() - VALUE for task in tasks], best_times(*tasks)
    assert abs(errors[0]) < 0.01
    detail = (
        f"{1e3 * mine:.0f} ms with all Greeks at refinement {refinement}, error {errors[0]:+.4f};"
        f" QuantLib {1e3 * theirs:.0f} ms on {' × '.join(map(str, grid))} nodes, error"
        f" {errors[1]:+.4f}"
    )
    name = f"Heston-Hull-White value: speed over FdHestonHullWhiteVanillaEngine, {name}"
    return Ratio(name, theirs / mine, at_least=at_least, detail=detail)


def _paths(count=8000, steps=520):
    model = HestonHullWhite.model_validate(MARKET)

    def ours():
        paths = model.start(Block(1, 0, count))
        for step in range(1, steps + 1):
            paths.advance(step / 52)

    def quantlib():
        uniforms = ql.UniformRandomSequenceGenerator(2 * steps, ql.UniformRandomGenerator(1))
        normals, times = (
            ql.GaussianRandomSequenceGenerator(uniforms),
            ql.TimeGrid(steps / 52, steps),
        )
        generator = ql.GaussianMultiPathGenerator(_process(_flat(0.02), _flat(0.0)), times, normals)
        for _ in range(count):
            generator.next()

    mine, theirs = (1e9 * seconds / (count * steps) for seconds in best_times(ours, quantlib))
    detail = (
        f"{mine:.0f} ns a step with three factors; QuantLib {theirs:.0f} ns with two, also by QE"
    )
    name = "Heston-Hull-White paths: speed over QuantLib's Heston generator"
    return Ratio(name, theirs / mine, at_least=5, detail=detail)


def _calibration(rate=0.04, dividend_yield=0.015):
    """Both fit 120 volatilities, from a surface that is not Heston's, from the same first guess."""
    days, scores = np.meshgrid([30, 61, 91, 182, 365, 730, 1095, 1825], np.linspace(-2, 1.5, 15))
    years = days.ravel() / 365
    level = 0.21 - 0.06 * np.exp(-years)
    logs = scores.ravel() * level * np.sqrt(years)
    skew = 1.1 * logs / (level * np.sqrt(years)) ** 0.9 / 2
    volatilities = level * np.sqrt((1 - 0.7 * skew + np.sqrt((skew - 0.7) ** 2 + 0.51)) / 2)
    strikes = 100 * np.exp((rate - dividend_yield) * years + logs)
    table = pd.DataFrame({"years": years, "strike": strikes, "implied volatility": volatilities})
    source = {"frame": table, "spot": 100.0, "units": "decimal"}

    def ours():
        fit = fit_heston(source, rate=rate, dividend_yield=dividend_yield)
        assert len(fit.quotes) == len(table)
        return fit.rmse

    def quantlib():
        curves = _flat(rate), _flat(dividend_yield)
        model = ql.HestonModel(
            _process(*curves, level.min() ** 2, 2.0, level.max() ** 2, 0.8, -0.6)
        )
        engine, helpers = ql.AnalyticHestonEngine(model), []
        for term, strike, volatility in zip(days.ravel(), strikes, volatilities, strict=True):
            terms = ql.Period(int(term), ql.Days), ql.NullCalendar(), 100.0, strike
            quote = ql.QuoteHandle(ql.SimpleQuote(volatility))
            error = ql.BlackCalibrationHelper.ImpliedVolError
            helpers.append(ql.HestonModelHelper(*terms, quote, *curves, error))
            helpers[-1].setPricingEngine(engine)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
        return 100 * math.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))

    errors, (mine, theirs) = (ours(), quantlib()), best_times(ours, quantlib)
    times = f"{1e3 * mine:.0f} ms; QuantLib {1e3 * theirs:.0f} ms, on {len(table)} quotes"
    fits = f"{errors[0]:.4f} volatility points; QuantLib {errors[1]:.4f}"
    fit = round(errors[0] / errors[1], 4)
    return [
        Ratio("Heston calibration: speed over QuantLib's", theirs / mine, at_least=3, detail=times),
        Ratio("Heston calibration: error over QuantLib's", fit, at_most=1, detail=fits),
    ]


def measure():
    ql.Settings.instance().evaluationDate = TODAY
    return [
        _price("both at their defaults", 0, DEFAULT_GRID, 25),
        _price("both tuned to an error of 0.01", -1, TUNED_GRID, None),
        _paths(),
        *_calibration(),
    ]
