"""Fit a regime-switching lognormal model to an index history by maximum likelihood.

Each return is normal, with the mean and variance of a hidden Markov chain's state. statsmodels
climbs the likelihood from the best of several starts, and the chain's transition matrix is then
turned into intensities. Tested on simulated histories.
"""

import datetime
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hedgesim.calibration.residuals import criteria, diagnose
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.series import TimeSeries
from hedgesim.data.market.series_files import load_series
from hedgesim.data.sources import SeriesSource
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.arrays import Array, Dates
from hedgesim.state.calendar import DAYS_A_YEAR

_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M"}
_RETURNS_PER_PARAMETER = 10
_FEWEST_EXITS = 3
_STARTS = ((0.98, 2.0), (0.9, 3.0), (0.7, 1.5))  # the chance of staying, and the ratio of extremes
_TRIAL_STEPS = 25  # of expectation-maximisation, from each start
_COLLAPSED = 1e-4  # a regime's variance, as a share of the whole, at which it has shrunk to a point


@dataclass(frozen=True, eq=False)
class RegimeFit:
    model: RegimeSwitching
    """Regimes run from the calmest. It starts in the one that is likeliest on the last date."""
    regimes: pd.DataFrame
    """Each regime's drift, volatility, mean stay in years, and share of the history."""
    comparison: pd.DataFrame
    """The likelihood, criteria and residual tests of each number of regimes up to that asked."""
    chances: pd.DataFrame
    """The chance of each regime on each date, given the returns up to that date."""


class _Chain(NamedTuple):
    likelihood: float
    means: Array
    variances: Array
    transition: Array
    filtered: Array
    """Each state's chance on each date, given the returns so far."""
    shares: Array
    exits: Array
    """The expected number of times that each state ends."""


def fit_regimes(
    source: Any,
    regimes: int = 2,
    *,
    rate: float,
    dividend_yield: float = 0.0,
    every: str = "daily",
    start: datetime.date | None = None,
    end: datetime.date | None = None,
    iterations: int = 5000,
) -> RegimeFit:
    """Fit regimes to an index history.

    Args:
        source: A file, a pandas Series, or the table that a scenario would give for a series.
        regimes: How many to fit.
        rate: The interest rate of every regime, which an index does not show.
        dividend_yield: The yield paid on top of a price index.
        every: Use each `daily` price, or the last `weekly` or `monthly` one.
        start: The first date to use.
        end: The last date to use. A backtest that starts earlier looks ahead.
        iterations: The most steps of the climb.
    """
    if regimes < 1:
        raise InputError(f"regimes is {regimes}, but there must be at least 1")
    series = load_series(
        SeriesSource.model_validate(source), "price", total_return=not dividend_yield
    )
    dates, prices = _sample(series, every, start, end)
    returns = np.diff(np.log(prices))
    if returns.size < (needed := _RETURNS_PER_PARAMETER * regimes * (regimes + 1)):
        raise InputError(
            f"there are {returns.size} returns, but {regimes} regimes need at least {needed}:"
            " use a longer or more frequent history, or fewer regimes"
        )
    if returns.std() < 1e-12:
        raise InputError("the returns never vary, so there are no regimes to find")
    step = (dates[-1] - dates[0]).astype(float) / DAYS_A_YEAR / returns.size
    chains = [_best_chain(returns, count, iterations) for count in range(1, regimes + 1)]
    chain, numbers = chains[-1], np.arange(1, regimes + 1)
    variances, intensities = chain.variances / step, _intensities(chain.transition, step)
    drifts = chain.means / step + variances / 2 + dividend_yield
    if np.abs(drifts).max() >= 1 or variances.max() > 9:
        wild = int(np.argmax(np.abs(drifts) + (variances > 9) * variances))
        raise InputError(
            f"regime {wild + 1} fits a few extreme returns, with a drift of {drifts[wild]:.0%} and"
            f" a volatility of {variances[wild] ** 0.5:.0%} a year: use fewer regimes, weekly or"
            " monthly returns, or a longer history"
        )
    if not (dividend_yield or series.adjusted):
        notes.inform("no dividend yield is given, so each drift is that of the series as it stands")
    notes.warn(
        "the intensities are those of history. Option prices usually imply more time in the"
        " volatile regimes, so guarantees priced with them may be too cheap"
    )
    model = RegimeSwitching(
        rates=[rate] * regimes,
        volatilities=np.sqrt(variances).tolist(),
        intensities=intensities.tolist(),
        regime=int(np.argmax(chain.filtered[-1])) + 1,
        drift=drifts.tolist(),
        dividend_yield=dividend_yield,
    )
    with np.errstate(divide="ignore"):
        stays = 1 / intensities.sum(axis=1)
    shares, exits = chain.shares, chain.exits
    if regimes > 1 and exits.min() < _FEWEST_EXITS:
        notes.warn(
            f"regime {np.argmin(exits) + 1} ends only about {exits.min():.0f} times in this"
            " history, too few to show how long it lasts: use a longer history or fewer regimes"
        )
    columns = {"drift": drifts, "volatility": model.volatilities, "stay": stays, "share": shares}
    return RegimeFit(
        model,
        pd.DataFrame({"regime": numbers, **columns}),
        pd.DataFrame([_judge(returns, chain) for chain in chains]),
        pd.DataFrame(chain.filtered, pd.DatetimeIndex(dates[1:], name="date"), numbers),
    )


def _sample(
    series: TimeSeries, every: str, start: datetime.date | None, end: datetime.date | None
) -> tuple[Dates, Array]:
    if every not in _PERIODS:
        raise InputError(f"every is {every!r}; choose from {', '.join(_PERIODS)}")
    first, last = np.datetime64(start or series.dates[0]), np.datetime64(end or series.dates[-1])
    within = (series.dates >= first) & (series.dates <= last)
    if not within.any():
        raise InputError(
            f"{series.name} runs from {series.dates[0]} to {series.dates[-1]}, and has no price"
            f" from {first} to {last}"
        )
    dates, prices = series.dates[within], series.values[within]
    series.check_span(series.known[within][0], dates[-1])
    closing = ~pd.DatetimeIndex(dates).to_period(_PERIODS[every]).duplicated(keep="last")
    gaps = np.diff(dates[closing]).astype(float)
    if gaps.size and np.mean(gaps > 6 * np.median(gaps)) > 0.01:
        raise InputError(
            f"{series.name} changes frequency: choose dates over which it is regular, or use"
            " monthly returns"
        )
    notes.inform(f"{series.name}: {gaps.size} returns from {dates[0]} to {dates[-1]}")
    return dates[closing], prices[closing]


def _best_chain(returns: Array, count: int, iterations: int) -> _Chain:
    mean, scale, one = returns.mean(), returns.std(), np.ones(1)
    if count == 1:
        likelihood = -returns.size * (np.log(2 * np.pi * scale**2) + 1) / 2
        certain = np.ones((returns.size, 1))
        return _Chain(likelihood, mean * one, scale**2 * one, np.eye(1), certain, one, 0 * one)
    fit = _climb((returns - mean) / scale, count, iterations)
    if fit is None:
        raise InputError(
            f"the fit of {count} regimes did not converge in {iterations} iterations, or a regime"
            " shrank onto a few equal returns: use fewer regimes, a longer history, or more"
            " iterations"
        )
    means, variances = fit.params[-2 * count :].reshape(2, count)
    order = np.argsort(variances)
    moves = fit.smoothed_joint_probabilities[..., 1:].sum(axis=-1)  # to a row from a column
    return _Chain(
        fit.llf - returns.size * np.log(scale),
        mean + scale * means[order],
        scale**2 * variances[order],
        fit.regime_transition[..., 0].T[np.ix_(order, order)],
        fit.filtered_marginal_probabilities[:, order],
        fit.smoothed_marginal_probabilities.mean(axis=0)[order],
        (moves.sum(axis=0) - np.diag(moves))[order],
    )


def _climb(scores: Array, count: int, iterations: int) -> Any:
    """Return statsmodels' fit to standardised returns, or None if it finds no maximum."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    model = MarkovRegression(scores, count, switching_variance=True)

    def from_start(start: Array, **steps: int) -> Any:
        try:
            fit = model.fit(start, cov_type="none", **steps)
        except (np.linalg.LinAlgError, RuntimeError):  # a state that is never reached
            return None
        return fit if np.isfinite(fit.llf) and fit.params[-count:].min() > _COLLAPSED else None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # whether it converged is checked below
        trials = []
        for stay, ratio in _STARTS:
            transition = stay * np.eye(count) + (1 - stay) / count
            variances = np.geomspace(1 / ratio, ratio, count)
            start = np.concatenate((transition[:-1].ravel(), np.zeros(count), variances))
            trials.append(from_start(start, em_iter=min(_TRIAL_STEPS, iterations), maxiter=0))
        for trial in sorted(filter(None, trials), key=lambda fit: -fit.llf):
            fit = from_start(trial.params, em_iter=0, maxiter=iterations)
            if fit is not None and fit.mle_retvals["converged"]:
                return fit
    return None


def _intensities(transition: Array, step: float) -> Array:
    """Return the switching rates whose chain moves like `transition` over a step."""
    from scipy.linalg import logm

    roots = np.linalg.eigvals(transition)
    if np.any(roots.real <= 1e-6):
        raise InputError(
            "the regimes that fit do not last from one return to the next, so no intensities give"
            " them: use fewer regimes or more frequent returns"
        )
    rates = np.real(logm(transition)) / step * (1 - np.eye(len(transition)))
    if rates.min() < -0.01 * rates.max():
        notes.inform(
            f"an intensity of {rates.min():.2g} is taken as 0: that switch is never direct"
        )
    return np.asarray(np.maximum(rates, 0.0) + 0.0)


def _judge(returns: Array, chain: _Chain) -> dict[str, float]:
    """Each residual is the normal quantile of a return in its own one-step forecast."""
    from scipy.special import ndtr, ndtri

    count = len(chain.means)
    predicted = np.vstack((np.full(count, 1 / count), chain.filtered[:-1])) @ chain.transition
    scores = (returns[:, None] - chain.means) / np.sqrt(chain.variances)
    below, above = ((predicted * ndtr(side * scores)).sum(axis=1) for side in (1, -1))
    residuals = np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return {
        "regimes": count,
        "log_likelihood": chain.likelihood,
        **criteria(chain.likelihood, count * (count + 1), returns.size),
        **diagnose(residuals),
    }
