"""Fit Heston-Hull-White to an option chain or a volatility surface.

In two stages, as Grzelak and Oosterlee advise: the short rate and its correlations are given, and
the variance is then fitted by least squares in implied volatility. Tested by recovering known
parameters from QuantLib's prices, and against QuantLib's own calibration.
"""

import datetime
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.calibration.smiles import Screen, Smile
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.data.market.option_files import load_options
from hedgesim.data.market.options import OptionQuotes
from hedgesim.data.sources import OptionSource
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.implied import implied_deviation
from hedgesim.pricing.heston.transform import Parameters, correction

BOUNDS = {
    "initial": (1e-6, 3.0),
    "mean": (1e-4, 3.0),
    "reversion": (0.01, 20.0),
    "volatility": (0.01, 5.0),
    "equity_variance": (-0.99, 0.99),
}
"""The parameters that can be fitted, and how far."""
HELD = {"rate_reversion": 0.05, "rate_volatility": 0.0, "equity_rate": 0.0, "variance_rate": 0.0}
"""Those that options on the index cannot pin down, and their values unless they are given."""
_POOR_FIT = 2.0


@dataclass(frozen=True)
class HestonFit:
    """A fitted model. Volatilities and errors are in volatility points: 1 is 1%."""

    model: HestonHullWhite
    """It can be used as the `market` or `assumed.market` of a scenario."""
    quotes: pd.DataFrame
    """Each quote used: `years`, `moneyness` (strike over spot), `market`, `model` and `error`."""
    expiries: pd.DataFrame
    """Each expiry: `years`, `forward` (over spot), `rate`, `quotes`, `rmse` and `worst`."""
    left_out: dict[str, int]
    """How many quotes were not used, by reason."""

    @property
    def rmse(self) -> float:
        return math.sqrt(np.mean(self.quotes["error"] ** 2))

    @property
    def worst(self) -> float:
        return float(self.quotes["error"].abs().max())


def fit_heston(
    source: Any,
    *,
    fixed: Mapping[str, float] | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    as_of: datetime.date | None = None,
    by_forward: bool = False,
    shortest_days: float = Screen.shortest_days,
    longest_years: float = math.inf,
) -> HestonFit:
    """Fit the variance's parameters to the latest quotes in a file or DataFrame, up to `as_of`.

    `fixed` holds any of `initial`, `mean`, `reversion`, `volatility` and `equity_variance`, and
    gives `rate_reversion`, `rate_volatility`, `equity_rate` and `variance_rate`. Forwards come from
    put-call parity; a table of volatilities needs `rate` and `dividend_yield` instead.
    """
    fixed = dict(fixed or {})
    for name in fixed.keys() - BOUNDS.keys() - HELD.keys():
        raise InputError(f"{name!r} is no parameter to fix; {suggest(name, [*BOUNDS, *HELD])}")
    for name, given in ("rate", rate), ("dividend_yield", dividend_yield):
        if given is not None and not abs(given) < 0.5:
            raise InputError(f"{name} is {given:g}: give a decimal, such as 0.03 for 3%")
    quotes = (
        source
        if isinstance(source, OptionQuotes)
        else load_options(OptionSource.model_validate(source))
    )
    quotes = quotes.as_of(as_of or quotes.date[-1])
    curve = None if rate is None else Curve.flat(rate)
    screen = Screen(curve, dividend_yield, by_forward, shortest_days, longest_years)
    smiles, left_out = screen.smiles(quotes)
    start = _starting_model(smiles, fixed, float(quotes.spot[0]))
    free = [name for name in BOUNDS if name not in fixed]
    model = refit(start, smiles, free)
    fit = HestonFit(model, *_tables(model, smiles), left_out)
    if fit.expiries["years"].round(1).nunique() < 3 and {"mean", "reversion"} <= set(free):
        notes.warn("so few expiries cannot separate the mean from the reversion: fix one of them")
    if fit.rmse > _POOR_FIT:
        notes.warn(f"the fit is poor: it misses by {fit.rmse:.1f} volatility points on average")
    return fit


def refit(model: HestonHullWhite, smiles: list[Smile], free: Collection[str]) -> HestonHullWhite:
    """Return `model` with the `free` parameters moved to fit best. They start where they are."""
    from scipy.optimize import least_squares

    market, names = np.concatenate([smile.volatilities for smile in smiles]), list(free)
    if market.size < len(names):
        raise InputError(
            f"{market.size} usable quotes cannot settle {len(names)} parameters: fix some of them"
        )
    if not names:
        return model
    known: dict[str, Any] = Parameters.of(model)._asdict() | {"initial": model.variance.initial}

    def errors(values: Array) -> Array:
        trial = known | dict(zip(names, map(float, values), strict=True))
        variance = trial.pop("initial")
        return volatilities(Parameters(**trial), variance, smiles) - market

    low, high = np.array([_bounds(model, name) for name in names]).T
    start = np.clip([known[name] for name in names], low, high)
    found = least_squares(
        errors, start, bounds=(low, high), x_scale="jac", diff_step=1e-5, ftol=1e-9, max_nfev=200
    )
    if not found.success:
        notes.warn("a fit to option quotes stopped before it had settled: fix a parameter")
    at_limit = np.minimum(found.x - low, high - found.x) < 1e-5 * (high - low)
    for name in np.array(names)[at_limit]:
        notes.warn(
            f"a fit to option quotes took {name} to the end of its range: consider fixing it"
        )
    values = dict(zip(names, map(float, found.x), strict=True))
    rho = {name: values.pop(name) for name in ("equity_variance",) if name in values}
    variance, correlation = (
        model.variance.model_copy(update=values),
        model.correlation.model_copy(update=rho),
    )
    return model.model_copy(update={"variance": variance, "correlation": correlation})


def volatilities(model: Parameters, variance: float, smiles: list[Smile]) -> Array:
    """Return the model's implied volatility at every strike of every smile."""
    forwards = [smile.forward / smile.strikes for smile in smiles]
    gaps = [np.empty((1, row.size)) for row in forwards]
    deviations = [
        correction(model, smile.years, variance, np.log(row), gap)
        for smile, row, gap in zip(smiles, forwards, gaps, strict=True)
    ]
    counts, ratios = [row.size for row in forwards], np.concatenate(forwards)
    low, high = np.minimum(ratios, 1.0), np.maximum(ratios, 1.0)
    time_values = black.put(high, low, np.repeat(deviations, counts)).value + np.hstack(gaps)[0]
    # On the way to a fit, a price in the wings can be below the transform's precision.
    implied = implied_deviation(ratios, np.clip(time_values, 1e-12 * low, (1 - 1e-9) * low))
    return np.asarray(implied / np.repeat([math.sqrt(smile.years) for smile in smiles], counts))


def at_the_money(smile: Smile) -> float:
    """Return a smile's variance at the forward."""
    return float(np.interp(smile.forward, smile.strikes, smile.volatilities) ** 2)


def _bounds(model: HestonHullWhite, name: str) -> tuple[float, float]:
    """Keep the correlation matrix valid, too."""
    low, high = BOUNDS[name]
    if name != "equity_variance":
        return low, high
    first, second = model.correlation.equity_rate, model.correlation.variance_rate
    reach = math.sqrt((1 - first**2) * (1 - second**2))
    if not reach:
        raise InputError("a perfect correlation with the rate settles equity_variance: fix it")
    return first * second + low * reach, first * second + high * reach


def _starting_model(smiles: list[Smile], fixed: dict[str, float], spot: float) -> HestonHullWhite:
    """Return a first guess, with the curve and dividend yield that the forwards imply."""
    given = HELD | fixed
    first, second = given["equity_rate"], given["variance_rate"]
    leverage = first * second - 0.6 * math.sqrt(abs((1 - first**2) * (1 - second**2)))
    guess = {"initial": at_the_money(smiles[0]), "mean": at_the_money(smiles[-1])}
    given = guess | {"reversion": 2.0, "volatility": 0.8, "equity_variance": leverage} | given
    knots = [smiles[-1]]  # far apart, as the rate between two close expiries is mostly noise
    for smile in reversed(smiles):
        if 0.2 < smile.years < 0.6 * knots[0].years:
            knots.insert(0, smile)
    years = np.array([smile.years for smile in smiles])
    paid = -np.log([smile.forward * smile.discount for smile in smiles])
    curve = {
        "tenors": [smile.years for smile in knots],
        "rates": [-math.log(smile.discount) / smile.years for smile in knots],
    }
    rate = {"reversion": given["rate_reversion"], "volatility": given["rate_volatility"]}
    table = {
        "variance": {name: given[name] for name in BOUNDS if name != "equity_variance"},
        "short_rate": rate | {"curve": curve},
        "correlation": {n: given[n] for n in ("equity_variance", "equity_rate", "variance_rate")},
        "dividend_yield": float(paid @ years / (years @ years)),
    }
    return HestonHullWhite.model_validate(table | ({"spot": spot} if spot > 0 else {}))


def _tables(model: HestonHullWhite, smiles: list[Smile]) -> tuple[pd.DataFrame, pd.DataFrame]:
    assert model.variance.initial is not None
    counts = [smile.strikes.size for smile in smiles]
    market = 100 * np.concatenate([smile.volatilities for smile in smiles])
    fitted = 100 * volatilities(Parameters.of(model), model.variance.initial, smiles)
    quotes = {
        "years": np.repeat([smile.years for smile in smiles], counts),
        "moneyness": np.concatenate([smile.strikes for smile in smiles]),
        "market": market,
        "model": fitted,
        "error": fitted - market,
    }
    expiries = [
        {
            "years": smile.years,
            "forward": smile.forward,
            "rate": -math.log(smile.discount) / smile.years,
            "quotes": errors.size,
            "rmse": math.sqrt(np.mean(errors**2)),
            "worst": np.abs(errors).max(),
        }
        for smile, errors in zip(
            smiles, np.split(fitted - market, np.cumsum(counts)[:-1]), strict=True
        )
    ]
    return pd.DataFrame(quotes), pd.DataFrame(expiries)
